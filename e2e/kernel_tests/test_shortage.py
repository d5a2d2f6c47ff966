"""A node that runs short. Nothing is cold enough for the controller, so whatever leaves is the arbiter's doing."""

import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, reuse, waiting
from e2e.support.evidence import KUBELETS, MIB

JOBS = ("lowest", "higher")
POLICY = policies.quick(
    "shortage",
    {
        "minResident": "16Mi",
        "tuning": {"coldAge": "10s", "warmup": "1h"},
        "containers": [{"name": name, "class": "BestEffort"} for name in JOBS],
    },
)
KUBELETS_LOW = 8 * MIB
MILD, SEVERE = 770, 400  # The MiB that the hog leaves available, after its first signal and after its second.


def kswapd_scans(guest):
    return int(guest.read("/proc/vmstat").partition("\npgscan_kswapd ")[2].split()[0])


@pytest.fixture(scope="module")
def guest():
    with Guest(memory_mib=2048, ports=[guest_run.METRICS_PORT]) as booted:
        yield booted


@contextmanager
def start_node(guest):
    """The floor is 40% of 1.9 GiB: about 785 MiB."""
    with guest_run.Sandbox(guest) as sandbox:
        sizes = {"lowest": "--mib 320 --hot 5", "higher": "--mib 192 --hot 5", "pod/cache": "--mib 128 --hot 25"}
        workloads = sandbox.spawn_pages(**{name: f"{size} --pass-seconds 1" for name, size in sizes.items()})
        sandbox.set("pod", "memory.low", str(KUBELETS_LOW))
        hog = sandbox.spawn("hog", f"python -S {guest_run.HOG} {MILD} {SEVERE}")
        agent = sandbox.run_agent(POLICY, "--min-available 40% --priority lowest=-10", *sizes)
        waiting.until("ages are known", lambda: all("cold_bytes" in sandbox.metrics(name) for name in sizes))
        yield SimpleNamespace(guest=guest, sandbox=sandbox, hog=hog, agent=agent, workloads=workloads)


@pytest.fixture(scope="module")
def nodes(guest):
    with reuse.Reusable(lambda: start_node(guest)) as reusable:
        yield reusable


@pytest.fixture
def node(nodes):
    """It has not been short of memory yet."""
    if has_left(nodes.get(), MILD):
        nodes.discard()
    return nodes.get()


@pytest.fixture
def short_node(nodes):
    """It is severely short of memory, and the critical container has given some."""
    node = nodes.get()
    take(node, MILD)
    take(node, SEVERE)
    waiting.until("it has given", lambda: node.sandbox.look("pod/cache"), lambda seen: seen.in_zswap > 64 * MIB)
    return node


@pytest.fixture
def sandbox(guest, nodes):
    """The guest has no agent and no hog. A third of its memory belongs to a workload that nobody manages."""
    nodes.discard()
    with guest_run.Sandbox(guest) as made:
        made.spawn_pages(unmanaged="--mib 640 --hot 5 --pass-seconds 1")
        yield made


def has_left(node, level):
    return f"left {level}" in node.hog.output()


def take(node, level):
    if not has_left(node, level):
        node.hog.signal(signal.SIGUSR1)
        waiting.until("the hog has taken it", lambda: has_left(node, level))


def test_the_working_set_of_a_critical_container_is_protected_all_the_way_up(node):
    seen = waiting.until(
        "memory.low follows the measured working set",
        lambda: node.sandbox.look_at_all(["", "pod", "pod/cache", *JOBS]),
        lambda seen: seen["pod/cache"].low < 64 * MIB,
    )
    assert seen["pod/cache"].low > 32 * MIB
    assert seen[""].low == seen["pod"].low == KUBELETS_LOW + seen["pod/cache"].low
    assert [seen[job].low for job in JOBS] == [0, 0]


def test_the_lowest_priority_gives_first_to_disk_and_ahead_of_kswapd(node):
    assert {seen.offloaded for seen in node.sandbox.look_at_all([*JOBS, "pod/cache"]).values()} == {0}
    scans = kswapd_scans(node.guest)
    take(node, MILD)
    # Until the agent has acted, its metrics may date from before the shortage.
    waiting.until("the lowest gives", lambda: node.sandbox.look("lowest"), lambda seen: seen.written > 16 * MIB)
    waiting.until(
        "the shortage is relieved", node.sandbox.node_metrics, lambda seen: seen["available_bytes"] > 800 * MIB
    )
    lowest, higher, cache = node.sandbox.look_at_all([*JOBS, "pod/cache"]).values()
    assert (lowest.in_zswap, higher.offloaded, cache.offloaded) == (0, 0, 0)
    assert kswapd_scans(node.guest) == scans


def test_a_critical_container_gives_last_only_cold_pages_and_only_to_zswap(short_node):
    seen = short_node.sandbox.look_at_all([*JOBS, "pod/cache"])
    assert seen["lowest"].offloaded > 200 * MIB
    assert seen["pod/cache"].written == 0
    assert seen["pod/cache"].resident > 32 * MIB
    assert seen["pod/cache"].promoted < 2 * MIB


def test_stopping_in_a_shortage_leaves_only_allowances_which_end_once_there_is_room(short_node, nodes, request):
    node = short_node
    request.addfinalizer(nodes.discard)
    node.agent.signal(signal.SIGTERM)
    assert node.agent.wait(120) == 0
    seen = node.sandbox.look_at_all(["", "pod", "pod/cache", *JOBS])
    assert [each.low for each in seen.values()] == [0, KUBELETS_LOW, 0, 0, 0]
    assert [seen[name] for name in node.workloads if seen[name].swap_limit > seen[name].largest_allowance] == []

    node.hog.signal(signal.SIGKILL)
    node.hog.wait(120)
    node.sandbox.run_agent(POLICY, *node.workloads)
    waiting.until("the next agent has started", lambda: node.sandbox.metrics("lowest"))
    node.sandbox.stop_agent()
    assert {each.knobs for each in node.sandbox.look_at_all(node.workloads).values()} == {KUBELETS}
    for workload in node.workloads.values():
        workload.signal(signal.SIGUSR1)
        waiting.until("its data is intact", workload.output, lambda output: "intact" in output)


@pytest.mark.long
def test_a_job_that_outgrows_the_node_is_not_killed(sandbox):
    sandbox.guest.run("mkfifo /tmp/go")
    job = sandbox.spawn("lowest", f"read -r _ </tmp/go; exec python -S {guest_run.PAGES} --mib 1700 --hot 1")
    sandbox.run_agent(POLICY, "lowest")
    waiting.until("it is managed", lambda: "resident_bytes" in sandbox.metrics("lowest"))
    sandbox.guest.write("/tmp/go", "\n")
    waiting.until("it has filled its memory", lambda: job.poll() is not None or "ready" in job.output(), timeout=1200)
    assert job.poll() is None
    assert sandbox.look("lowest").offloaded > 100 * MIB


def test_thrashing_cache_is_a_shortage_although_it_counts_as_available(sandbox):
    sandbox.spawn_pages(lowest="--mib 64 --hot 5")
    sandbox.run_agent(POLICY, "--min-available 1% lowest")
    waiting.until("it is managed", lambda: "resident_bytes" in sandbox.metrics("lowest"))
    sandbox.spawn("reader", "truncate -s 2G /scratch/sparse; while :; do cat /scratch/sparse >/dev/null; done")
    waiting.until("it gives", lambda: sandbox.metrics("lowest")["relief_bytes_total"] > 4 * MIB)
    assert sandbox.node_metrics()["available_bytes"] > 1024 * MIB
