"""Ways in which offloading could kill a container, hang a node or report harm that was not done.

A control does the same as the managed container with no agent, and must live too, or the case shows nothing.
"""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies, reuse, scripted, waiting
from e2e.support.evidence import MIB

POLICY = policies.quick("harm", {"minResident": "8Mi"})
PAGE_CLUSTER = "/proc/sys/vm/page-cluster"


def twins(sandbox, case, order, **limits):
    """The control comes first, so that a case that is wrong in itself fails there."""
    both = [scripted.Container(sandbox, f"{case}-{role}/app", **limits) for role in ("control", "managed")]
    scripted.all_do(both, order)
    return both


def pod_with_a_file(sandbox, name, mib, sidecar_limit):
    pod = SimpleNamespace(
        writer=scripted.Container(sandbox, f"{name}/writer"),
        sidecar=scripted.Container(sandbox, f"{name}/sidecar", limit=sidecar_limit),
        file=f"{mib} 25 {sandbox.tmpfs}/{name}",
    )
    pod.writer.do(f"share {pod.file}")
    return pod


@contextmanager
def start_cases(guest):
    with guest_run.Sandbox(guest) as sandbox:
        cases = SimpleNamespace(
            sandbox=sandbox,
            sizing=twins(sandbox, "sizing", "allocate data 80 25", limit=100),
            own_swap=twins(sandbox, "own-swap", "allocate data 60 100", limit=100, swap=400),
            sharing=[pod_with_a_file(sandbox, f"tmpfs-{role}", 200, 64) for role in ("control", "managed")],
            bearable=pod_with_a_file(sandbox, "bearable", 100, 400),
        )
        managed = [cases.sizing[1], cases.own_swap[1], cases.sharing[1].writer, cases.bearable.writer]
        sandbox.run_agent(POLICY, *(each.cgroup for each in managed))
        yield cases


@pytest.fixture(scope="module")
def shared_agent(guest):
    with reuse.Reusable(lambda: start_cases(guest)) as reusable:
        yield reusable


@pytest.fixture
def cases(shared_agent):
    return shared_agent.get()


@pytest.fixture
def alone(shared_agent):
    shared_agent.discard()


def test_a_container_that_sizes_itself_by_memory_current_lives(cases):
    _, managed = cases.sizing
    cases.sandbox.offloaded(managed.cgroup, 56)
    for each in cases.sizing:
        each.do(f"size cache 12 25 {each.directory}", "read")
    seen = cases.sandbox.look(managed.cgroup)
    assert seen.footprint > 110 * MIB, "it must have outgrown its limit"
    assert seen.written == 0


def test_a_container_with_swap_of_its_own_can_still_swap_what_does_not_compress(cases):
    _, managed = cases.own_swap
    cases.sandbox.in_state(managed.cgroup, "PoorYield")
    for each in cases.own_swap:
        each.do("allocate more 90 100", "read", timeout=600)
    assert cases.sandbox.look(managed.cgroup).written > 40 * MIB, "it must have needed its swap"


def test_a_sidecar_is_not_killed_for_the_tmpfs_file_of_a_container_that_has_ended(cases):
    sandbox, (_, managed) = cases.sandbox, cases.sharing
    # This also gives the agent the time to take too much from the other.
    sandbox.offloaded(cases.bearable.writer.cgroup, 72)
    last_series = sandbox.in_state(managed.writer.cgroup, "SharedMemory", "MaxOffload", "Settled")
    for pod in (*cases.sharing, cases.bearable):
        sandbox.remove(pod.writer.cgroup)
        pod.sidecar.do(f"read_shared {pod.file}")
    assert "state:SharedMemory" in last_series


def test_a_container_that_forks_for_a_snapshot_lives_on_linux_6_1(alone, sandbox_on_6_1):
    """There zswap keeps its copy of a page that the child reads back. It holds 92Mi in all."""
    sandbox = sandbox_on_6_1
    control, managed = twins(sandbox, "fork", "allocate data 90 50", limit=100)
    sandbox.run_agent(policies.quick("harm", {"minResident": "8Mi", "tiers": ["Zswap", "Swap"]}), managed.cgroup)
    sandbox.until(managed.cgroup, "is mostly in zswap", lambda seen: seen.in_zswap > 56 * MIB)
    for each in control, managed:
        each.do("fork", "child_read", "write data 5", "child_read", "reap", "read")


@pytest.mark.parametrize("tiers", [["Zswap", "Swap"], ["Swap"]], ids=["compressed", "on-disk"])
def test_a_container_that_has_outgrown_its_limit_lives_through_a_fork(alone, sandbox_on_kernel, tiers):
    """Each page that the child reads keeps its slot for the parent, so the allowance alone would soon be used up."""
    sandbox = sandbox_on_kernel
    app = scripted.Container(sandbox, "app", limit=64)
    app.do("allocate data 56 25")
    spec = {"minResident": "8Mi", "maxOffload": "30%", "tiers": tiers, "tuning": {"coldAge": "5s", "warmup": "0s"}}
    sandbox.run_agent(policies.quick("harm", spec | policies.ANY_HARM), "--disk-write-rate 64Mi app")
    sandbox.offloaded("app", 14)
    app.do(f"size cache 2 25 {app.directory}")
    assert sandbox.look("app").footprint > 68 * MIB, "it must have outgrown its limit"
    app.do("fork", "child_read", "child_read", "reap", "read", "free cache", "write data 100")
    sandbox.until("app", "has only its allowance again", lambda seen: seen.swap_limit < 48 * MIB)

    app.do(f"size cache 2 25 {app.directory}", "fork", "child_read")
    app.give("allocate leak 256 25")
    app.wait()
    assert app.fate() is scripted.Fate.KILLED, "a leak must die after a fork too"


def test_a_container_that_has_outgrown_its_limit_lives_although_zswap_refuses_half_of_its_pages(alone, sandbox):
    """Each refused page keeps a slot, which the pages that do compress then lack."""
    app = scripted.Container(sandbox, "app", limit=64)
    app.do("allocate data 32 10")
    sandbox.run_agent(policies.quick("harm", {"minResident": "8Mi"} | policies.ANY_HARM), "app")
    sandbox.offloaded("app", 20)
    app.do("allocate images 28 100", f"size cache 6 10 {app.directory}")
    assert sandbox.look("app").footprint > 68 * MIB, "it must have outgrown its limit"
    app.do("read", "read")
    assert sandbox.look("app").written == 0


@pytest.fixture
def long_readahead(guest):
    """At the default of 8 pages, it is a matter of chance whether a read reaches a neighbour's."""
    default = guest.read(PAGE_CLUSTER)
    guest.write(PAGE_CLUSTER, "8")
    yield
    guest.write(PAGE_CLUSTER, default)


def test_a_frozen_container_is_not_reported_as_harmed_when_its_neighbour_reads(alone, long_readahead, sandbox):
    reader, frozen = (scripted.Container(sandbox, name) for name in ("reader", "frozen"))
    scripted.all_do([reader, frozen], "allocate data 96 25")
    sandbox.run_agent(POLICY, "reader frozen")
    for name in ("reader", "frozen"):
        sandbox.offloaded(name, 64)
    sandbox.set("frozen", "cgroup.freeze", "1")
    waiting.until("it is frozen", lambda: "frozen 1" in sandbox.get("frozen", "cgroup.events"))
    before = sandbox.look("frozen")

    reader.give("read")
    history = sandbox.follow_metrics("frozen", lambda: reader.is_idle)
    reader.survive()
    assert sandbox.metrics("reader")["harmed"] == 1, "the harm to the reader itself is real"
    read_ahead = sandbox.look("frozen").promoted - before.promoted
    assert read_ahead > MIB / 4, "readahead must have brought in pages of the frozen container, far beyond its SLO"
    assert [each for each in history if each.get("harmed") != 0 or "state:PromotionRate" in each] == []


def fill_node(sandbox):
    """A fifth container takes all but 14% of the node."""
    fifth = scripted.Container(sandbox, "fifth/app")
    fifth.survive()
    total, available = (evidence.meminfo(sandbox.guest.read, key) for key in ("MemTotal", "MemAvailable"))
    fifth.do(f"allocate data {int(available - 0.14 * total) // MIB} 25")
    return fifth


def start_four(sandbox):
    four = [scripted.Container(sandbox, f"pod{number}/app") for number in range(4)]
    scripted.all_do(four, "allocate data 170 25")
    return four


@pytest.mark.long
@pytest.mark.parametrize("profile", [None, "locked-zram"])
def test_when_all_return_to_a_full_node_nothing_is_killed_and_it_does_not_hang(alone, profile):
    with Guest(profile=profiles.named(profile), memory_mib=1400, ports=[guest_run.METRICS_PORT]) as guest:
        with guest_run.Sandbox(guest) as control:
            scripted.all_do([*start_four(control), fill_node(control)], "read")

        with guest_run.Sandbox(guest) as sandbox:
            four = start_four(sandbox)
            cgroups = [each.cgroup for each in four]
            sandbox.run_agent(POLICY, *cgroups)
            for cgroup in cgroups:
                sandbox.offloaded(cgroup, 120)
            assert sandbox.node_metrics()["shortfall_bytes"] == 0

            fifth = fill_node(sandbox)
            seen = sandbox.look_at_all(cgroups).values()
            missing = sum(each.saved for each in seen) - evidence.meminfo(guest.read, "MemAvailable")
            assert missing > 64 * MIB, "what is out must not fit any more"
            shortfall = waiting.until(
                f"the shortfall of {missing / MIB:.0f}Mi is reported",
                lambda: sandbox.node_metrics()["shortfall_bytes"],
                lambda size: size > missing - 48 * MIB,
            )
            assert shortfall <= sum(each.offloaded for each in sandbox.look_at_all(cgroups).values())

            scripted.all_do([*four, fifth], "read", timeout=900)
            assert "\noom_kill 0\n" in guest.read("/proc/vmstat")
            assert [each.written for each in sandbox.look_at_all([*cgroups, fifth.cgroup]).values()] == [0] * 5

            sandbox.stop_agent(timeout=300)
            knobs = [each.knobs for each in sandbox.look_at_all(cgroups).values() if each.offloaded > 8 * MIB]
            assert {(swap_max != "0", writeback) for swap_max, _, writeback in knobs} == {
                (True, "1" if profile else "0")
            }, knobs
