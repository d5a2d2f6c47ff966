import json

from e2e.lab.guest import Guest
from tools import generate


def test_a_ready_host_has_every_feature_and_is_warned_of_swap_in_clear(guest):
    found = json.loads(guest.run("memoffload doctor -o json").stdout)
    assert [feature["name"] for feature in found["features"] if not feature["available"]] == ["SwapEncryption"]
    assert found["tiers"] == {"LatencyCritical": ["Zswap"], "BestEffort": ["Swap", "Zswap"]}


def test_a_host_without_psi_or_swap_is_told_the_fixes_and_run_refuses_it():
    with Guest(cmdline=["psi=0"], swap_mib=0, memory_mib=1024) as bare:
        doctor = bare.run("memoffload doctor", check=False)
        run = bare.run(f"memoffload run -f {generate.ROOT}/examples/redis.yaml app", check=False)
    assert (doctor.returncode, run.returncode) == (1, 1)
    assert "mkswap and swapon" in doctor.stdout
    assert "boot with psi=1" in doctor.stdout
    assert run.stderr.endswith("boot with psi=1\n")
