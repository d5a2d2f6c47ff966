"""One `memoffload run` over many cgroups at once, the healthy beside the broken, read from the kernel's files."""

import signal
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import ANY

import pytest

from e2e.support import evidence, guest_run, policies, reuse, waiting
from e2e.support.evidence import MIB
from memoffload.recording import events, reader, replay

pytestmark = pytest.mark.gate
HALF_HOT = "--mib 64 --hot 50"
COLD = 32 * MIB
WORKLOADS = {
    "critical": HALF_HOT,
    "batch": HALF_HOT,
    "crun/container": HALF_HOT,
    "huge": "--mib 64 --hot 0 --huge",
    "observed": HALF_HOT,
    "cache-only": HALF_HOT,
    "bystander": HALF_HOT,
    "incompressible": "--mib 128 --hot 0 --random 100",
    "blind": HALF_HOT,
    "vanishing": HALF_HOT,
}
# It holds 48 MiB until it gets SIGUSR1, and then allocates without end, and prints how much it holds.
LEAK = (
    "import itertools, signal, time; signal.signal(signal.SIGUSR1, lambda *_: None); held = [b'x' * (48 << 20)]; "
    "signal.pause(); [held.append(b'y' * (2 << 20)) or print(mib, flush=True) or time.sleep(0.1) "
    "for mib in itertools.count(50, 2)]"
)
MANAGED = [*(name.partition("/")[0] for name in WORKLOADS if name != "bystander"), "leak", "late"]
POLICY = policies.quick(
    "promises",
    {
        "minResident": "8Mi",
        "containers": [
            {"name": "batch", "class": "BestEffort"},
            {"name": "leak", "class": "BestEffort"},
            {"name": "observed", "mode": "Observe"},
            {"name": "cache-only", "tiers": []},
        ],
    },
)


@contextmanager
def start_run(guest):
    with guest_run.Sandbox(guest) as sandbox:
        workloads = sandbox.spawn_pages(**{name: f"{options} --pass-seconds 1" for name, options in WORKLOADS.items()})
        workloads["leak"] = sandbox.spawn("leak", f'python -S -c "{LEAK}"')
        sandbox.set("leak", "memory.max", str(96 * MIB))
        sandbox.spawn("late", "sleep infinity")
        fill = "dd if=/dev/zero of=/scratch/cache bs=1M count=32 conv=fsync"
        assert guest.spawn(fill, cgroup=f"{sandbox.name}/cache-only").wait(120) == 0
        sandbox.set("cache-only", "memory.swap.max", "max")
        sandbox.set("crun", "memory.swap.max", "0")
        sandbox.set("blind", "cgroup.pressure", "0")
        before = sandbox.look_at_all([*WORKLOADS, "crun", "leak", "late", ""])
        record = f"--record {sandbox.state_dir}/traces"
        agent = sandbox.run_agent(POLICY, record, *MANAGED, process_access=not guest.profile.has_page_ages)
        waiting.until("the first pages leave", lambda: sandbox.look("vanishing"), lambda seen: seen.offloaded)
        sandbox.remove("vanishing")
        # This memory is allocated only now, so offloading it shows that the agent works on without that cgroup.
        guest.spawn(f"python -S {guest_run.PAGES} {HALF_HOT} --pass-seconds 1", cgroup=f"{sandbox.name}/late")
        yield SimpleNamespace(sandbox=sandbox, agent=agent, workloads=workloads, before=before)


@pytest.fixture(scope="module")
def runs(guest):
    with reuse.Reusable(lambda: start_run(guest)) as reusable:
        yield reusable


@pytest.fixture
def run(runs):
    return runs.get()


@pytest.fixture
def last_run(runs):
    """For a test that stops the agent."""
    yield runs.get()
    runs.discard()


def offloaded(run, cgroup, least=0.8 * COLD):
    return run.sandbox.offloaded(cgroup, least / MIB)


def test_latency_critical_memory_is_compressed_and_never_to_disk(run):
    seen = offloaded(run, "critical")
    assert (seen.compressed > 0.75 * COLD, seen.written) == (True, 0)
    assert seen.charged < run.before["critical"].charged - 0.4 * COLD


def test_best_effort_memory_goes_to_the_swap_device(run):
    seen = offloaded(run, "batch")
    assert seen.zram_device or seen.written > 0.75 * COLD
    assert seen.stat("zswpout") == 0


def test_hot_memory_stays(run):
    for name in ("critical", "batch"):
        assert offloaded(run, name).promoted < MIB
        assert run.sandbox.look(name).resident > 32 * MIB


@pytest.mark.parametrize(("cgroup", "fences"), [("critical", ("max", "0")), ("batch", ("0", "1"))])
def test_between_steps_swap_is_open_for_what_was_offloaded_and_only_to_its_tier(run, cgroup, fences):
    offloaded(run, cgroup)
    seen = run.sandbox.until(cgroup, "has just its allowance", lambda seen: seen.has_allowance())
    assert seen.has_knobs((ANY, *fences))
    waiting.until(
        "it is reported",
        lambda: (run.sandbox.metrics(cgroup).get("swap_allowance_bytes"), run.sandbox.look(cgroup).swap_limit),
        lambda pair: pair[0] == pair[1],
    )


def test_a_container_with_a_child_cgroup_is_offloaded(run):
    assert offloaded(run, "crun").written == 0


def test_cold_huge_pages_reach_zswap(run):
    assert run.before["huge"].stat("anon_thp") > 48 * MIB
    assert offloaded(run, "huge", 32 * MIB).written == 0


def test_no_tiers_drops_file_cache_only_although_swap_is_open(run, guest):
    if guest.profile.kernel == "6.1" and not guest.profile.has_page_ages:
        # This kernel can be aimed at cache only by closing swap, and a container's own swap is never closed.
        offloaded(run, "critical")
        run.sandbox.in_state("cache-only", "Settled")
        assert run.sandbox.look("cache-only").stat("pgscan") == 0
        run.sandbox.set("cache-only", "memory.swap.max", "0")
        run.before["cache-only"].files["memory.swap.max"] = "0"  # That is what the agent must now leave behind.
    seen = waiting.until(
        "cache is dropped", lambda: run.sandbox.look("cache-only"), lambda s: s.stat("file") < 20 * MIB
    )
    assert int(seen.files["memory.swap.current"]) == 0
    waiting.until("it is reported", lambda: run.sandbox.metrics("cache-only")["dropped_cache_bytes"] > 6 * MIB)


def test_observe_reports_the_cold_memory_and_changes_nothing(run):
    waiting.until(
        "cold memory is measured",
        lambda: run.sandbox.metrics("observed").get("cold_bytes", 0),
        lambda cold: COLD <= cold < COLD + 8 * MIB,
    )
    seen = run.sandbox.look("observed")
    assert (seen.knobs, seen.stat("pgscan")) == (run.before["observed"].knobs, 0)


def test_neither_a_sibling_nor_the_parent_is_touched(run):
    offloaded(run, "critical")
    seen = run.sandbox.look("bystander")
    assert (seen.knobs, seen.stat("pgscan")) == (run.before["bystander"].knobs, 0)
    assert run.sandbox.look("").knobs == run.before[""].knobs


def test_memory_that_does_not_compress_is_given_up_on(run):
    # zram shows only the average of the steps that overlap. test_zram.py has such a container alone.
    most = (48 if run.before["incompressible"].zram_device else 16) * MIB
    assert run.sandbox.in_state("incompressible", "PoorYield")["reclaim_requested_bytes_total"] < most
    assert run.sandbox.look("incompressible").written == 0


def test_without_psi_nothing_is_reclaimed_and_no_figure_is_invented(run):
    series = run.sandbox.in_state("blind", "Failed")
    assert not {"pressure_ratio:memory", "saved_bytes"} & series.keys()
    assert "nothing is offloaded without PSI" in run.agent.output()
    assert "pgscan 0\n" in run.sandbox.guest.read(f"{run.sandbox.root}/blind/memory.stat")


def test_a_cgroup_that_vanishes_holds_nobody_up(run):
    run.sandbox.in_state("vanishing", "NotFound")
    offloaded(run, "late")


def test_reported_savings_are_what_the_node_gains(run):
    offloaded(run, "critical")
    managed = [name for name in MANAGED if name not in ("vanishing", "blind")]

    def reported_and_gained():
        out = sum(seen.offloaded for seen in run.sandbox.look_at_all(managed).values())
        reported = sum(run.sandbox.metrics(name).get("saved_bytes", 0) for name in managed)
        return reported, out - evidence.compressed_ram(run.sandbox.guest.read_many)

    waiting.until("the report has caught up", reported_and_gained, lambda pair: abs(pair[0] - pair[1]) < 2 * MIB)
    assert run.sandbox.metrics("critical")["saved_bytes"] < 0.8 * run.sandbox.look("critical").offloaded


def test_knobs_reset_from_outside_are_repaired(run):
    for name in ("critical", "batch"):
        offloaded(run, name)
    fence, reset = ("zswap.max", "max") if run.before["critical"].zram_device else ("zswap.writeback", "1")
    run.sandbox.set("critical", f"memory.{fence}", reset)
    run.sandbox.set("batch", "memory.zswap.max", "max")
    waiting.until("its fence is up", lambda: run.sandbox.get("critical", f"memory.{fence}") == "0")
    waiting.until("zswap is disabled", lambda: run.sandbox.look("batch").knobs[1] == "0")
    waiting.until("it is counted", lambda: run.sandbox.metrics("critical")["setting_repairs_total"] == 1)


def test_what_the_agent_recorded_replays_to_the_same_decisions_and_to_the_kernels_figure(run, tmp_path):
    least = offloaded(run, "critical").offloaded
    guest, copy = run.sandbox.guest, tmp_path / "critical.trace.jsonl"

    def replayed():
        copy.write_text(guest.run(f"cat {run.sandbox.state_dir}/traces/*_critical.*").stdout)
        return list(replay.run(reader.read(copy)))

    def moved(found):
        return sum(each.event.outcome.anon_moved for each in found if isinstance(each.event, events.Learnt))

    found = waiting.until("the last step is recorded", replayed, lambda found: moved(found) > 0.95 * least)
    assert [each for each in found if each.differences] == []


def test_a_leak_still_dies(run):
    offloaded(run, "leak", 8 * MIB)
    run.workloads["leak"].signal(signal.SIGUSR1)
    assert run.workloads["leak"].wait(300) == -signal.SIGKILL
    assert "oom_kill 1" in run.sandbox.guest.read(f"{run.sandbox.root}/leak/memory.events")
    # Its limit is 96Mi, and its allowance 58Mi at most. The rest is for the time that the emulated agent takes.
    assert int(run.workloads["leak"].output().split()[-1]) < 96 + 58 + 16


def test_sigterm_restores_everything_where_all_would_fit_and_the_data_is_intact(last_run):
    run = last_run
    for name in ("critical", "batch", "huge"):
        offloaded(run, name)
    run.agent.signal(signal.SIGTERM)
    assert run.agent.wait(60) == 0, run.agent.output()
    alive = {name: before for name, before in run.before.items() if name != "vanishing"}
    after = run.sandbox.look_at_all(alive)
    assert {name: after[name].knobs for name in alive} == {name: alive[name].knobs for name in alive}
    assert run.sandbox.guest.run(f"ls {run.sandbox.state_dir}/journal").stdout == ""
    for name in ("critical", "batch", "huge"):
        run.workloads[name].signal(signal.SIGUSR1)
        assert waiting.until("it has read itself back", lambda: run.workloads[name].output().split()[1:]) == ["intact"]  # noqa: B023
