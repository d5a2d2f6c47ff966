"""Where kernels differ in how they age and reclaim pages. `make test-platforms` has the same at the default clocks."""

import itertools
import shlex
import signal

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB
from memoffload_agent.kernel import parsers

COLD_AGE = 10
SCANS = 4  # Each takes about two cold ages.
SCAN_AFRESH = """
import sys, time
from pathlib import Path
from memoffload_agent.kernel import lru_gen
file = Path("/sys/kernel/debug/lru_gen")
def lruvecs():
    return lru_gen.read(file, whole_tree=True, clock=time.monotonic).lruvecs(sys.argv[1:])
for afresh in True, False, False, True, False, False:
    lru_gen.age(file, lruvecs(), afresh=afresh)
    time.sleep(2)
print(lruvecs()[0].rows[0].anon_pages)
"""
PROBE = """
from memoffload_agent.kernel import aging_probe, host, tree
paths = host.Paths()
print(aging_probe.probe(paths.lru_gen, tree.Tree(paths.cgroup_root), paths.proc).name)
"""


@pytest.fixture
def sandbox(profile):
    with (
        Guest(profile=profiles.named(profile), memory_mib=3072, ports=[guest_run.METRICS_PORT]) as guest,
        guest_run.Sandbox(guest) as made,
    ):
        yield made


@pytest.mark.parametrize("profile", ["zram-6.1", "classic-zbud", "newest-6.18", "newest-7"])
def test_observe_follows_a_hot_set_that_moves_to_pages_that_were_idle(sandbox):
    cold = pytest.approx(0.6 * 128 * MIB, rel=0.15)
    app = sandbox.spawn_pages(app="--mib 128 --hot 40")["app"]
    policy = policies.quick("watch", {"mode": "Observe"})
    sandbox.run_agent(policy, "app", process_access=not sandbox.guest.profile.has_page_ages)

    def cold_after_some_scans():
        start = waiting.until("it is managed", lambda: sandbox.metrics("app").get("managed_seconds"))
        end = start + 2 * SCANS * COLD_AGE
        waiting.until("they are over", lambda: sandbox.metrics("app")["managed_seconds"], lambda now: now > end)
        return waiting.until("it has a figure", lambda: sandbox.metrics("app").get("cold_bytes"))

    assert cold_after_some_scans() == cold
    app.signal(signal.SIGUSR2)
    assert cold_after_some_scans() == cold
    assert sandbox.look("app").stat("pgsteal") == 0
    sandbox.stop_agent()


@pytest.mark.parametrize(
    ("profile", "aging"), [("zram-6.1", "SHOWS_USE"), ("ubuntu", "SHOWS_USE"), ("newest-6.18", "SHOWS_USE_AFRESH")]
)
def test_the_probe_finds_how_the_kernel_ages_and_does_not_fall_back(sandbox, aging):
    probe = sandbox.spawn("probe", f"python -c {shlex.quote(PROBE)}")
    assert (probe.wait(120), probe.output()) == (0, f"{aging}\n")


@pytest.mark.parametrize("profile", ["newest-6.18"])
@pytest.mark.parametrize("agings_into_a_scan", [1, 2])
def test_memory_that_goes_idle_in_the_middle_of_a_scan_is_cold_after_the_next(sandbox, agings_into_a_scan):
    app = sandbox.spawn_pages(app="--mib 128 --hot 40")["app"]
    sandbox.run_agent(policies.quick("watch", {"mode": "Observe"}), "app")

    def youngest():
        _, block = parsers.memcg_blocks(sandbox.guest.read("/sys/kernel/debug/lru_gen"))[f"/{sandbox.name}/app"]
        return parsers.generations(block)[0][-1].sequence

    waiting.until("it has a figure", lambda: sandbox.metrics("app").get("cold_bytes"))
    wanted = youngest() + 1 + agings_into_a_scan  # A scan's first aging makes two generations.
    waiting.until("that aging is done", youngest, lambda now: now >= wanted)
    app.signal(signal.SIGSTOP)
    waiting.until("all is cold", lambda: sandbox.metrics("app")["cold_bytes"], lambda cold: cold > 120 * MIB)
    sandbox.stop_agent()


@pytest.mark.parametrize("profile", ["zram-6.1", "ubuntu"])
def test_a_scan_can_start_afresh_on_older_kernels_too_as_it_does_when_the_probe_fails(sandbox):
    """Both run on one CPU, because a page that stays in an otherwise idle CPU's TLB gets no new accessed bit."""
    app = sandbox.spawn("app", f"taskset -c 0 python -S {guest_run.PAGES} --mib 64 --hot 25 --pass-seconds 0.1")
    waiting.until("it has filled its memory", app.output)
    script = sandbox.guest.share / "scan.py"
    script.write_text(SCAN_AFRESH)
    idle = sandbox.guest.run(f"taskset -c 0 python {script} {sandbox.name}/app", timeout=300).stdout
    assert int(idle) * 4096 == pytest.approx(52 * MIB, rel=0.1)  # The interpreter has about 4Mi of its own.


@pytest.mark.long
@pytest.mark.parametrize("profile", ["zram-6.1"])
def test_where_reclaim_overshoots_in_a_large_container_its_steps_keep_their_size_and_spare_its_cache(sandbox):
    """Before a fix of 2026, memory.reclaim takes a 4096th of the cgroup at least, and Linux 6.1 takes cache first."""
    sandbox.spawn_pages(app="--mib 2048 --hot 2 --pass-seconds 2")
    reader = "head -c 64M /dev/zero >/scratch/file; sync; while cat /scratch/file >/dev/null; do echo; sleep 2; done"
    waiting.until("its file is cached", sandbox.spawn("app", reader).output)
    before = sandbox.look("app")
    sandbox.run_agent(policies.quick("large", {"maxOffload": "15%"}), "app")
    sandbox.in_state("app", "MaxOffload")
    seen = sandbox.look("app")
    assert seen.offloaded == pytest.approx(0.15 * 2048 * MIB, rel=0.1)
    assert seen.promoted - before.promoted < 2 * MIB


def test_a_second_numa_node_that_holds_only_hot_memory_is_left_alone():
    options = {"memory_mib": 1024, "cmdline": ["numa=fake=2"], "packages": ["numactl"]}
    with Guest(**options, ports=[guest_run.METRICS_PORT]) as guest, guest_run.Sandbox(guest) as sandbox:
        for node, workload in enumerate(["--mib 96 --hot 20", "--mib 8 --hot 100"]):
            command = f"numactl --membind={node} python -S {guest_run.PAGES} {workload} --pass-seconds 2"
            waiting.until("it has filled its memory", sandbox.spawn("app", command).output)
        sandbox.run_agent(policies.quick("sockets", {"minResident": "8Mi"}), "app")
        history = sandbox.follow_metrics("app", lambda: sandbox.look("app").offloaded > 0.8 * 77 * MIB)
        assert sandbox.look("app").stat("workingset_refault_anon") < 64
        measured = itertools.dropwhile(lambda series: "cold_bytes" not in series, history)
        assert {"cold_bytes" in series for series in measured} == {True}, "it must not fall back on blind probing"


@pytest.mark.parametrize("profile", [None, "newest-7"])
def test_smaller_huge_pages_leave_even_where_zswap_takes_none_whole(sandbox):
    sandbox.guest.write("/sys/kernel/mm/transparent_hugepage/hugepages-2048kB/enabled", "never")
    sandbox.guest.write("/sys/kernel/mm/transparent_hugepage/hugepages-64kB/enabled", "madvise")
    sandbox.spawn_pages(app="--mib 64 --hot 0 --huge")
    assert int(sandbox.guest.read("/sys/kernel/mm/transparent_hugepage/hugepages-64kB/stats/nr_anon")) > 1000
    sandbox.run_agent(policies.quick("folios", {"minResident": "8Mi", "maxOffload": "50%"}), "app")
    sandbox.in_state("app", "MaxOffload")
    assert sandbox.look("app").written == 0
