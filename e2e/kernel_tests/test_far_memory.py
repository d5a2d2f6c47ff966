"""The far-memory tier, on a guest with a second NUMA node that the kernel takes for slow."""

import json
import signal
import time

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB
from e2e.support.guest_run import POPULAR

KDAMONDS = "/sys/kernel/mm/damon/admin/kdamonds"
DEMOTION = "/sys/kernel/mm/numa/demotion_enabled"
QUARTER_USED = "--mib 32 --used 25 --skew 0 --rate 3000"
FAR = {"tiers": ["FarMemory"], "minResident": "0", "maxOffload": "100%"}
ANY_SHARE = {"slo": {"farAccess": "100%", "ioPressure": "50%"}}  # The guest reads programs from a slow file system.
SLOWER = {"tuning": {"coldAge": "20s", "warmup": "0s"}}  # Promoting a region takes 32 accesses in about a cold age.


@pytest.fixture(scope="module")
def guest(pytestconfig):
    options = {"memory_mib": 1024, "far_mib": 256, "cmdline": ["numa_balancing=disable", "damon_stat.enabled=0"]}
    profile = profiles.named(pytestconfig.getoption("--profile"))
    with Guest(**options, profile=profile, ports=[guest_run.METRICS_PORT]) as booted:
        yield booted


def demoted(sandbox, cgroup, mib):
    waiting.until(f"{cgroup} is demoted", lambda: sandbox.in_far_memory(cgroup), lambda size: size > mib * MIB)


def is_home(sandbox, cgroup):
    waiting.until(f"{cgroup} is back in DRAM", lambda: sandbox.in_far_memory(cgroup), lambda size: size < MIB)


def from_dram(process, holds):
    """Waits for a tally, later than any so far, whose share of accesses served from DRAM is as asked."""
    known = len(guest_run.tallies(process.output()))
    return waiting.until(
        "accesses go where they should",
        lambda: [each["dram"] / each["accesses"] for each in guest_run.tallies(process.output())[known + 1 :]],
        lambda shares: shares and holds(shares[-1]),
    )


def test_idle_regions_are_demoted_with_no_swap_popular_ones_are_promoted_and_a_stop_promotes_all(sandbox):
    guest = sandbox.guest
    app = sandbox.spawn("app", f"setpriv --reuid 1000 python -S {POPULAR} --mib 32 --used 12 --skew 0 --rate 4000")
    sandbox.spawn_pages(other="--mib 16 --hot 5")
    waiting.until("it has filled its memory", app.output)
    guest.run("swapoff /dev/vdb")
    try:
        overrides = {"containers": [{"name": "other", "tiers": []}]}
        agent = sandbox.run_agent(policies.quick("far", FAR | ANY_SHARE | SLOWER | overrides), "app other")
        demoted(sandbox, "app", 28)
        from_dram(app, lambda share: share > 0.99)
        waiting.until(
            "the saving is the kernel's count",
            lambda: (sandbox.metrics("app").get("saved_bytes"), sandbox.in_far_memory("app")),
            lambda pair: pair[0] == pytest.approx(pair[1], abs=MIB),
        )
        assert 200 * MIB < sandbox.node_metrics()['tier_bytes{tier="FarMemory"}'] <= 256 * MIB

        app.signal(signal.SIGUSR2)
        waiting.until("some rise", lambda: sandbox.metrics("app")["migrated_bytes_total:DRAM"] > 2 * MIB)
        from_dram(app, lambda share: share > 0.98)
        assert sandbox.in_far_memory("app") > 24 * MIB
        assert sandbox.in_far_memory("other") == 0

        agent.signal(signal.SIGTERM)
        assert agent.wait(120) == 0
        is_home(sandbox, "app")
        assert guest.read(f"{KDAMONDS}/nr_kdamonds") == "0\n"
    finally:
        guest.run("swapon /dev/vdb")


def test_idle_pages_among_used_ones_are_demoted_within_the_bandwidth_and_the_slo_promotes_them(sandbox):
    app = sandbox.spawn("app", "python -m e2e.workloads.pages --mib 48 --hot 25 --pass-seconds 0.2 --tally 10")
    waiting.until("it has filled its memory", lambda: guest_run.tallies(app.output()))
    slo = {"farAccess": "15%", "ioPressure": "50%"}  # So short a cold age demotes some warm pages too.
    sandbox.run_agent(policies.quick("page-scan", FAR | {"slo": slo}), "--migration-rate 2Mi app")
    demoted(sandbox, "app", 8)
    started, before = time.monotonic(), sandbox.in_far_memory("app")
    demoted(sandbox, "app", 34)
    assert sandbox.in_far_memory("app") - before < (time.monotonic() - started + 4) * 2 * MIB
    from_dram(app, lambda share: share > 0.85)

    app.signal(signal.SIGUSR2)
    waiting.until("the breach is seen", lambda: sandbox.metrics("app").get("far_access_ratio", 0) > 0.15)
    waiting.until("it is mended", lambda: sandbox.metrics("app")["far_access_ratio"], lambda share: share <= 0.15)
    # About a fifth truly stays far: sampling misses an access that the TLB serves, and such pages are promoted last.
    from_dram(app, lambda share: share > 0.7)
    app.signal(signal.SIGUSR1)
    waiting.until("its memory is whole", app.output, lambda output: "intact" in output)


def test_a_budget_goes_to_the_more_popular_of_two(sandbox):
    started = sandbox.spawn_pages(
        POPULAR,
        hot="--mib 32 --used 75 --skew 0 --rate 6000",
        cool="--mib 32 --used 75 --skew 0 --rate 500",
    )
    budget = FAR | ANY_SHARE | {"farMemory": {"dramBudget": "36Mi"}}
    sandbox.run_agent(policies.quick("budget", budget), "hot cool")
    demoted(sandbox, "cool", 24)
    from_dram(started["hot"], lambda share: share > 0.9)
    shares = [sandbox.metrics(name)["dram_budget_bytes"] for name in ("hot", "cool")]
    assert 2 * shares[1] < shares[0] <= 36 * MIB - shares[1]


def test_often_written_regions_stay_in_dram_and_uniform_access_switches_ranking_off(sandbox):
    written = "--mib 16 --used 25 --skew 0 --rate 3000"
    started = sandbox.spawn_pages(POPULAR, reader=written, writer=f"{written} --write")
    sandbox.spawn_pages(even="--mib 32 --hot 100")
    policy = FAR | ANY_SHARE | {"farMemory": {"dramBudget": "0"}}
    sandbox.run_agent(policies.quick("writes", policy), "reader writer even")
    from_dram(started["reader"], lambda share: share < 0.1)
    demoted(sandbox, "writer", 11)
    from_dram(started["writer"], lambda share: share > 0.9)
    sandbox.in_state("even", "NoLocality")


@pytest.mark.long
def test_bad_migrations_switch_it_off(sandbox):
    (app,) = sandbox.spawn_pages(POPULAR, app="--mib 32 --used 16 --skew 0 --rate 6000").values()
    policy = FAR | ANY_SHARE | SLOWER | {"farMemory": {"dramBudget": "16Mi"}}
    sandbox.run_agent(policies.quick("restless", policy), "app")
    demoted(sandbox, "app", 20)
    app.signal(signal.SIGUSR2)
    risen = 0

    def flee():
        """Each time that its hot set has been brought to DRAM, it moves on."""
        nonlocal risen
        seen = sandbox.metrics("app")
        if seen["migrated_bytes_total:DRAM"] > risen + MIB:
            risen = seen["migrated_bytes_total:DRAM"]
            app.signal(signal.SIGUSR2)
        return seen

    seen = waiting.until("it backs off", flee, lambda seen: "state:BackingOff" in seen)
    assert seen["badly_migrated_bytes_total"] > MIB


@pytest.mark.long
def test_far_memory_fills_first_and_then_passes_its_coldest_on(sandbox):
    sandbox.spawn_pages(POPULAR, app="--mib 256 --used 2 --skew 0 --rate 3000")
    slo = {"promotionRate": "20%", "memoryPressure": "20%", "ioPressure": "50%"}
    sandbox.run_agent(policies.quick("hierarchy", FAR | {"tiers": ["FarMemory", "Zswap", "Swap"], "slo": slo}), "app")
    waiting.until("zswap is in use", lambda: sandbox.look("app").offloaded)
    assert sandbox.in_far_memory("app") > 128 * MIB
    waiting.until(
        "DRAM holds little more than what is used",
        lambda: sandbox.look("app").stat("anon") - sandbox.in_far_memory("app"),
        lambda size: size < 32 * MIB,
    )
    waiting.until("the coldest is passed on", lambda: sandbox.look("app").offloaded, lambda size: size > 32 * MIB)
    assert sandbox.look("app").in_zswap > 0
    assert sandbox.in_far_memory("app") > 64 * MIB


def test_the_next_agent_clears_up_after_a_kill_and_another_user_of_damon_is_left_alone(sandbox):
    guest = sandbox.guest
    sandbox.spawn_pages(POPULAR, app=QUARTER_USED)
    theirs = f"{KDAMONDS}/0"
    start_theirs = (
        f"cd {theirs}; echo 1 >contexts/nr_contexts; echo 1 >contexts/0/targets/nr_targets; "
        "echo 1000000 >contexts/0/monitoring_attrs/intervals/sample_us; "
        "echo 1000000 >contexts/0/monitoring_attrs/intervals/aggr_us; "
        "echo 1 >contexts/0/targets/0/pid_target; echo on >state; cat pid"
    )
    guest.write(f"{KDAMONDS}/nr_kdamonds", "1")
    try:
        guest.run(start_theirs)
        feature = json.loads(guest.run("memoffload doctor -o json").stdout)["features"][-1]
        assert (feature["name"], feature["available"]) == ("FarMemory", False)
        assert "another program uses DAMON" in feature["detail"]

        pid = guest.run(f"echo off >{theirs}/state; echo 2 >{KDAMONDS}/nr_kdamonds; {start_theirs}").stdout
        agent = sandbox.run_agent(policies.quick("far", FAR), "app")
        demoted(sandbox, "app", 22)
        agent.signal(signal.SIGKILL)
        agent.wait(120)
        agent = sandbox.run_agent(policies.quick("observe", FAR | {"mode": "Observe"}), "app")
        is_home(sandbox, "app")
        waiting.until(
            "it tells what could be demoted", lambda: sandbox.metrics("app").get("saveable_bytes", 0) > 22 * MIB
        )
        assert sandbox.in_far_memory("app") < MIB
        agent.signal(signal.SIGTERM)
        agent.wait(120)
        assert guest.read(f"{theirs}/pid") == pid
        assert guest.read(f"{KDAMONDS}/1/contexts/nr_contexts") == "0\n"
    finally:
        guest.run(f"cd {KDAMONDS}; for each in */state; do echo off >$each; done; echo 0 >nr_kdamonds", check=False)


def test_where_reclaim_would_demote_a_container_without_the_tier_is_not_reclaimed(sandbox):
    sandbox.spawn_pages(POPULAR, allowed=QUARTER_USED)
    sandbox.spawn_pages(plain="--mib 32 --hot 5")
    sandbox.guest.write(DEMOTION, "true")
    try:
        policy = FAR | {
            "containers": [{"name": "plain", "tiers": ["Zswap"]}],
        }
        agent = sandbox.run_agent(policies.quick("demotion", policy), "allowed plain")
        demoted(sandbox, "allowed", 22)
        sandbox.in_state("plain", "Unsupported")
        assert "demotion_enabled" in agent.output()
        assert sandbox.look("plain").stat("pgscan") == 0
    finally:
        sandbox.guest.write(DEMOTION, "false")
    waiting.until("zswap takes it", lambda: sandbox.look("plain").in_zswap > 16 * MIB)
    assert sandbox.in_far_memory("plain") == 0
