import json

from e2e.lab.guest import Guest
from tools import generate


def test_a_ready_host_has_every_feature_and_is_warned_of_swap_in_clear(guest):
    found = json.loads(guest.run("memoffload doctor -o json").stdout)
    assert [feature["name"] for feature in found["features"] if not feature["available"]] == ["SwapEncryption"]
    assert found["tiers"] == {"LatencyCritical": ["Zswap"], "BestEffort": ["Swap", "Zswap"]}


def test_a_host_without_psi_swap_or_cgroup_v2_is_told_the_fixes_and_run_refuses_it():
    with Guest(cmdline=["psi=0"], swap_mib=0, memory_mib=1024) as bare:
        doctor = bare.run("memoffload doctor", check=False)
        run = bare.run(f"memoffload run -f {generate.ROOT}/examples/redis.yaml app", check=False)
        bare.run("mkdir /run/v1 && mount -t cgroup -o none,name=systemd cgroup /run/v1")
        on_v1 = bare.run(
            f"memoffload run -f {generate.ROOT}/examples/redis.yaml --cgroup-root /run/v1 app", check=False
        )
    assert (on_v1.returncode, on_v1.stderr.endswith("boot with systemd.unified_cgroup_hierarchy=1\n")) == (1, True)
    assert (doctor.returncode, run.returncode) == (1, 1)
    assert "mkswap and swapon" in doctor.stdout
    assert "boot with psi=1" in doctor.stdout
    assert run.stderr.endswith("boot with psi=1\n")
