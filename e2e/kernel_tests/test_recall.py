"""Bringing offloaded memory back into RAM with `memoffload run`."""

import signal
import time

from e2e.support import policies, scripted, waiting
from e2e.support.evidence import KUBELETS, MIB

SPEC = {"minResident": "8Mi"}
POLICY = policies.quick("recall", SPEC)
RECALLING = "state:Recalling"
NEXT_TO_NOTHING = 2 * MIB  # memory.stat lags.


def start_offloaded(sandbox, *arguments, process_access=True):
    app = scripted.Container(sandbox, "app")
    app.do("allocate data 48 25")
    sandbox.run_agent(POLICY, *arguments, "app", process_access=process_access)
    sandbox.offloaded("app", 32)
    return app


def follow_the_recall(sandbox):
    history = sandbox.follow_metrics("app", lambda: sandbox.look("app").offloaded < NEXT_TO_NOTHING)
    waiting.until("the recall is over", lambda: sandbox.metrics("app"), lambda seen: seen and RECALLING not in seen)
    return history


def test_recall_on_exit_keeps_to_its_rate_stops_short_of_a_limit_and_leaves_no_major_fault(sandbox_on_kernel):
    sandbox, rate, limit = sandbox_on_kernel, 2 * MIB, 64 * MIB
    roomy, tight = scripted.Container(sandbox, "roomy"), scripted.Container(sandbox, "tight", limit=limit // MIB)
    scripted.all_do([roomy, tight], "allocate data 48 25")
    kubelets = sandbox.look("roomy").knobs
    policy = policies.quick("recall", SPEC | policies.ANY_HARM | {"tiers": ["Zswap", "Swap"]})
    agent = sandbox.run_agent(policy, f"--recall-on-exit --recall-rate {rate} roomy tight", process_access=True)
    for name in ("roomy", "tight"):
        sandbox.until(name, "is mostly in zswap", lambda seen: seen.in_zswap > 32 * MIB)
    tight.do(f"size cache 16 25 {tight.directory}")
    before, started = sandbox.look_at_all(["roomy", "tight"]), time.monotonic()

    def has_exited():
        exited = agent.poll() is not None
        recalled = sum(before[name].offloaded - seen.offloaded for name, seen in sandbox.look_at_all(before).items())
        seconds = time.monotonic() - started
        assert recalled < rate * seconds + 4 * MIB, f"{recalled / MIB:.0f}Mi came back in {seconds:.0f} s"
        return exited

    agent.signal(signal.SIGTERM)
    waiting.until("it has recalled and exited", has_exited)
    assert agent.wait() == 0, agent.output()

    seen = sandbox.look("roomy")
    assert (seen.offloaded < NEXT_TO_NOTHING, seen.knobs) == (True, kubelets), f"{seen}\n{agent.output()}"
    assert roomy.do("read") == 0, "that many major faults"

    seen = sandbox.look("tight")
    assert seen.offloaded < before["tight"].offloaded - 4 * MIB, "what fits must come back"
    assert int(sandbox.get("tight", "memory.peak")) <= 0.95 * limit + MIB / 2  # Each CPU charges 256Ki ahead.
    assert seen.swap_limit > seen.offloaded, "the rest must be allowed to stay out"
    assert tight.do("read") > 0, "reading what is still out takes major faults"


def test_nothing_is_recalled_on_a_node_that_is_under_its_floor(sandbox):
    start_offloaded(sandbox, "--recall-on-exit --min-available 99%")
    sandbox.stop_agent()
    seen = sandbox.look("app")
    assert (seen.offloaded > 32 * MIB, seen.promoted < MIB) == (True, True), seen


def test_observe_recalls_by_itself_and_that_is_no_harm_and_teaches_nothing(sandbox):
    app = start_offloaded(sandbox, process_access=False)
    sandbox.stop_agent(signal.SIGKILL)
    observe = policies.quick("recall", SPEC | {"mode": "Observe"})
    sandbox.run_agent(observe, "--recall-rate 2Mi app", process_access=True)
    history = follow_the_recall(sandbox)
    seen = sandbox.until("app", "is restored", lambda seen: seen.knobs == KUBELETS)
    assert seen.promoted > 24 * MIB, "the kernel counts each page as the container's refault"
    assert {each["harmed"] for each in history if "harmed" in each} == {0}
    assert history[-1]["promoted_bytes_total"] < MIB
    assert history[-1]["cold_age_seconds"] == 10
    assert any(RECALLING in each for each in history)
    assert sandbox.node_metrics()["recalled_bytes_total"] > 24 * MIB
    assert app.do("read") == 0, "that many major faults"


def test_when_zswap_is_switched_off_the_allowance_is_closed_and_the_memory_recalled(sandbox, zswap_switch):
    app = start_offloaded(sandbox)
    sandbox.in_state("app", "MaxOffload", "Settled")  # A write that is under way would go to disk.
    sandbox.until("app", "has its allowance", lambda seen: seen.has_allowance())
    zswap_switch("N")
    sandbox.until("app", "has no allowance", lambda seen: seen.swap_limit == 0)
    follow_the_recall(sandbox)
    assert app.do("read") == 0, "that many major faults"
    assert sandbox.look("app").written == 0


def test_without_the_rights_recall_on_exit_names_them_and_touches_nothing(sandbox):
    scripted.Container(sandbox, "app").do("allocate data 16 25")
    agent = sandbox.run_agent(POLICY, "--recall-on-exit app")
    assert agent.wait(300) == 1, agent.output()
    assert ("CAP_SYS_PTRACE" in agent.output(), "Traceback" in agent.output()) == (True, False), agent.output()
    seen = sandbox.look("app")
    assert (seen.knobs, seen.stat("pgscan")) == (KUBELETS, 0)
