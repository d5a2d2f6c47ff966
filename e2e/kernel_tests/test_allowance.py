"""The swap allowance: what the agent took out may stay out, and nothing more. One agent serves the first tests."""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from e2e.support import guest_run, policies, reuse, scripted, waiting
from e2e.support.evidence import KUBELETS, MIB
from e2e.support.scripted import Fate

SPEC = policies.ANY_HARM | {"minResident": "8Mi"}
POLICY = policies.quick("allowance", SPEC)
LIMIT = 64
LIMITS = {"own-limit": LIMIT, "pods-limit": None, "lowered": 2 * LIMIT, "roomy": 2 * LIMIT, "leak": LIMIT}
OUTGROWN = ("own-limit", "pods-limit", "lowered")


@contextmanager
def start_run(guest):
    """Each pod holds 48Mi, most of it offloaded. Three then hold more than their limit, each in its own way."""
    with guest_run.Sandbox(guest) as sandbox:
        apps = {pod: scripted.Container(sandbox, f"{pod}/app", limit=limit) for pod, limit in LIMITS.items()}
        sandbox.set("pods-limit", "memory.max", str(LIMIT * MIB))
        scripted.all_do(apps.values(), "allocate data 48 25")
        sandbox.run_agent(POLICY, *(app.cgroup for app in apps.values()))
        for app in apps.values():
            sandbox.offloaded(app.cgroup, 32)
        apps["own-limit"].do(f"size cache 8 25 {apps['own-limit'].directory}")
        apps["pods-limit"].do(f"size cache 8 25 {sandbox.root}/pods-limit")
        # In a resize, the runtime writes the swap limit again too.
        sandbox.set("lowered/app", "memory.max", str(sandbox.look("lowered/app").charged + 8 * MIB))
        sandbox.reset("lowered/app", "memory.swap.max", "0")
        yield SimpleNamespace(sandbox=sandbox, apps=apps)


@pytest.fixture(scope="module")
def runs(guest):
    with reuse.Reusable(lambda: start_run(guest)) as reusable:
        yield reusable


@pytest.fixture
def alone(runs):
    runs.discard()


@pytest.mark.parametrize("pod", OUTGROWN)
def test_beyond_any_limit_that_binds_it_a_container_is_offloaded_no_further_and_lives(runs, pod):
    run = runs.get()
    app = run.apps[pod]
    run.sandbox.in_state(app.cgroup, "MemoryLimit")
    assert app.do("read", "read") > 0, "it cannot hold everything at once, so it must have been swapping"
    assert run.sandbox.look(app.cgroup).written == 0


def test_a_slow_leak_dies_at_its_limit_plus_the_allowance(runs):
    sandbox, leak = runs.get().sandbox, runs.get().apps["leak"]
    held = 48
    while leak.fate() is Fate.LIVES:
        assert held < 2 * LIMIT, f"it is still alive: {sandbox.look(leak.cgroup)}"
        sandbox.follow_metrics(leak.cgroup)  # The agent gets every chance to raise the allowance.
        allowance = sandbox.look(leak.cgroup).swap_limit / MIB
        assert held < LIMIT + allowance
        leak.give(f"allocate leak{held} 8 25")
        leak.wait()
        held += 8
    assert leak.fate() is Fate.KILLED, leak.last_words()


def test_sigterm_keeps_only_the_allowances_that_are_needed_and_the_next_agent_ends_them(runs, request):
    request.addfinalizer(runs.discard)
    sandbox, apps = runs.get().sandbox, runs.get().apps
    earlier_lines = {pod: len(sandbox.agent_lines(pod)) for pod in OUTGROWN}
    sandbox.stop_agent()
    assert sandbox.look("roomy/app").knobs == KUBELETS
    for pod in OUTGROWN:
        seen = sandbox.look(f"{pod}/app")
        assert (seen.swap_limit >= seen.offloaded > 8 * MIB, seen.knobs[2]) == (True, "0"), f"{pod}: {seen}"
        assert "allowance" in "".join(sandbox.agent_lines(pod)[earlier_lines[pod] :])
    scripted.all_do([apps[pod] for pod in (*OUTGROWN, "roomy")], "read")

    for limited in ("own-limit/app", "pods-limit"):
        sandbox.set(limited, "memory.max", str(2 * LIMIT * MIB))
    sandbox.run_agent(POLICY, "roomy/app")
    for cgroup in ("own-limit/app", "pods-limit/app"):
        sandbox.until(cgroup, "is restored, now that it has room", lambda seen: seen.knobs == KUBELETS)
    assert sandbox.look("lowered/app").swap_limit > 0
    apps["lowered"].do("read")


def test_swap_of_its_own_is_never_lowered_and_is_fenced_only_during_a_write(alone, kernel, sandbox_on_kernel):
    sandbox, own = sandbox_on_kernel, 400 * MIB
    app = scripted.Container(sandbox, "app", limit=128, swap=own // MIB)
    app.do("allocate data 48 25", f"share 16 25 /scratch/{sandbox.name}")  # That file is cache.
    sandbox.guest.run("sync")
    before, swap_limits = sandbox.look("app"), sandbox.watch("app", "memory.swap.max")
    # Linux 6.1 has only the fence that keeps pages out of zswap.
    sandbox.run_agent(policies.quick("own-swap", SPEC | ({"class": "BestEffort"} if kernel == "6.1" else {})), "app")
    sandbox.offloaded("app", 32)
    sandbox.until("app", "has an allowance on top of its own", lambda seen: seen.has_allowance(own))
    seen = sandbox.until("app", "has no fence", lambda seen: seen.knobs[1:] == before.knobs[1:])
    in_the_other_tier = seen.in_zswap if kernel == "6.1" else seen.written - before.written
    assert in_the_other_tier < MIB, "the fence was down during a write"
    sandbox.stop_agent()
    waiting.until("its own limit is back", swap_limits, lambda values: values[-1] == str(own))
    assert min(map(int, swap_limits())) == own


def test_without_override_swap_limit_no_swap_limit_is_ever_raised(alone, sandbox):
    own = {"closed": 0, "open": 128}
    apps = [scripted.Container(sandbox, name, swap=swap) for name, swap in own.items()]
    scripted.all_do(apps, "allocate data 48 25")
    swap_limits = {name: sandbox.watch(name, "memory.swap.max") for name in own}
    sandbox.run_agent(POLICY, "--no-override-swap-limit", *own)
    sandbox.offloaded("open", 32)
    sandbox.follow_metrics("open")
    assert {name: values() for name, values in swap_limits.items()} == {name: [str(own[name] * MIB)] for name in own}
    assert sandbox.look("closed").swap_used == 0
    assert "overrideSwapLimit" in "".join(sandbox.agent_lines("closed"))
