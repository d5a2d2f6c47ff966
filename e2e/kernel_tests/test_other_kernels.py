"""Where kernels differ in how they age and reclaim pages. `make test-platforms` has the same at the default clocks."""

import signal

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB

COLD_AGE = 10
SCANS = 4  # Each takes about two cold ages.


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
