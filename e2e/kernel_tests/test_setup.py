"""`memoffload setup` on a host that has no swap, no zswap and the classic LRU."""

import json
import signal

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB

FILE = "/scratch/memoffload/swap"
SETTINGS = [f"/sys/module/zswap/parameters/{name}" for name in ("enabled", "compressor", "max_pool_percent")]
SETTINGS += ["/sys/kernel/mm/lru_gen/enabled"]
STATE = "--state-dir /scratch/state"
APPLY = f"memoffload setup apply {STATE} --swap-file {FILE} --swap-size 64Mi --compressor zstd --pool-percent 25"


@pytest.fixture(scope="module")
def bare():
    with Guest(swap_mib=0, memory_mib=1024, cmdline=["zswap.enabled=0"], ports=[guest_run.METRICS_PORT]) as guest:
        guest.write(SETTINGS[-1], "n")
        yield guest


def everything(guest):
    """The settings, the swap areas, and the files and block devices that set-up could leave."""
    leftovers = "ls /scratch/memoffload/* /scratch/state/*.json /sys/block/*/{dm/name,loop/backing_file} 2>/dev/null; :"
    swaps = [line.split()[:3] for line in guest.read("/proc/swaps").splitlines()[1:]]
    return [text.strip() for text in guest.read_many(SETTINGS).values()], swaps, guest.run(leftovers).stdout


def holds_its_text(guest, path):
    return guest.run(f"dd if={path} bs=1M iflag=direct | grep -qa 'order shipped'", check=False).returncode == 0


UNTOUCHED = (["N", "lz4", "20", "0x0000"], [], "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--swap-size 7Gi", "too small"),
        ("--compressor zlib9", "such as lzo or lz4"),
        ("--no-encrypt --swap-size 32Mi --swap-file /tmp/swap", "ext4 or xfs"),
        ("--swap-file /etc/passwd", "not memoffload's"),
    ],
)
def test_a_refusal_gives_the_reason_and_leaves_nothing(bare, options, words):
    refused = bare.run(f"{APPLY} {options}", check=False)
    assert (refused.returncode, words in refused.stderr) == (1, True), refused.stderr
    assert everything(bare) == UNTOUCHED


def test_it_refuses_where_kubelet_would_not_restart(bare):
    bare.write("/tmp/kubelet.yaml", "kind: KubeletConfiguration\n")
    with guest_run.Sandbox(bare) as sandbox:
        kubelet = sandbox.spawn("kubelet", "exec -a kubelet bash -c 'echo up; sleep inf; :' --config=/tmp/kubelet.yaml")
        waiting.until("it runs", kubelet.output)
        assert "failSwapOn: false" in bare.run(APPLY, check=False).stderr
    assert everything(bare) == UNTOUCHED


@pytest.mark.parametrize("encrypt", [True, False])
@pytest.mark.long
def test_apply_is_idempotent_and_revert_brings_everything_back(bare, encrypt):
    command = f"{APPLY} {'--encrypt' if encrypt else '--no-encrypt'}"
    bare.run(command)
    applied = everything(bare)
    assert (applied[0], len(applied[1])) == (["Y", "zstd", "25", "0x0007"], 1)
    features = json.loads(bare.run("memoffload doctor -o json").stdout)["features"]
    assert [each["name"] for each in features if not each["available"]] == ([] if encrypt else ["SwapEncryption"])

    with guest_run.Sandbox(bare) as sandbox:
        app = sandbox.spawn_pages(app="--mib 64 --hot 5")["app"]
        agent = sandbox.run_agent(policies.quick("setup", {"class": "BestEffort"}), "app")
        waiting.until("it is on disk", lambda: sandbox.look("app").on_disk > 24 * MIB)
        agent.signal(signal.SIGTERM)
        assert agent.wait(60) == 0
        if encrypt:
            assert [holds_its_text(bare, path) for path in (applied[1][0][0], FILE)] == [True, False]

        bare.run(command)
        assert "revert first" in bare.run(f"{command} --swap-size 128Mi", check=False).stderr
        assert everything(bare) == applied

        bare.run(f"memoffload setup revert {STATE}")
        assert everything(bare) == UNTOUCHED
        app.signal(signal.SIGUSR1)
        waiting.until("its data is intact", app.output, lambda output: "intact" in output)


def default_tiers(guest):
    return json.loads(guest.run("memoffload doctor -o json").stdout)["tiers"]["LatencyCritical"]


@pytest.mark.long
def test_where_zswap_cannot_be_kept_off_the_disk_it_picks_zram():
    with Guest(kernel="6.1", swap_mib=0, memory_mib=1024, cmdline=["zswap.enabled=0"]) as guest:
        before, command = everything(guest), f"memoffload setup apply {STATE} --swap-file {FILE}"
        guest.run(command)
        applied = everything(guest)
        assert ([each[0] for each in applied[1]], applied[0][0], FILE in applied[2]) == (["/dev/zram0"], "N", False)
        assert ("[lz4]" in guest.read("/sys/block/zram0/comp_algorithm"), default_tiers(guest)) == (True, ["Zswap"])
        assert guest.run(command).stderr.count("\n") == 1, "a second run has only its last line to log"
        assert "revert first" in guest.run(f"{command} --store zswap", check=False).stderr
        assert everything(guest) == applied
        guest.run(f"memoffload setup revert {STATE}")
        assert (everything(guest), guest.read_many(["/sys/block/zram0/dev"])) == (before, {})

        guest.run("dd if=/dev/zero of=/scratch/own bs=1M count=16 && mkswap /scratch/own && swapon /scratch/own")
        guest.run(f"{command} --swap-size 32Mi")
        assert "zram" not in guest.read("/proc/swaps"), "beside a disk, zram cannot serve the tier"


@pytest.mark.long
def test_it_puts_no_zswap_in_front_of_a_platforms_own_zram():
    with Guest(profile=profiles.named("locked-zram"), memory_mib=1024) as guest:
        guest.run(f"memoffload setup apply {STATE} --swap-size 0")
        assert (guest.read("/sys/module/zswap/parameters/enabled"), default_tiers(guest)) == ("N\n", ["Zswap"])


@pytest.mark.long
def test_it_picks_zsmalloc_and_a_compressor_that_the_kernel_has_and_a_second_run_changes_nothing():
    names = [f"/sys/module/zswap/parameters/{name}" for name in ("zpool", "compressor", "shrinker_enabled")]
    with Guest(profile=profiles.named("ubuntu"), swap_mib=0, memory_mib=1024, cmdline=["zswap.enabled=0"]) as guest:
        before, command = guest.read_many(names), f"memoffload setup apply {STATE} --swap-file {FILE} --swap-size 64Mi"
        guest.run(command)
        assert [text.strip() for text in guest.read_many(names).values()] == ["zsmalloc", "lzo-rle", "N"]
        assert (guest.run(command).stderr.count("\n"), default_tiers(guest)) == (1, ["Zswap"])
        guest.run(f"memoffload setup revert {STATE}")
        assert guest.read_many(names) == before
