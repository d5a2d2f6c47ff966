"""The far-memory worker on its own thread, against a made-up node and clock. The kernel tests are the real check."""

import shutil

import pytest

from memoffload.api import settings
from memoffload.ratelimit import TokenBucket
from memoffload.states import State
from memoffload.tiering.regions import FarTargets
from memoffload_agent.far import worker as far_worker
from memoffload_agent.far.messages import FarRequest
from memoffload_agent.kernel import files
from memoffload_agent.state.demoted import DemotedCgroups
from tests.agent.far.clock import SteppedClock
from tests.agent.far.node import BOOT_ID, DRAM, FAR, MIB, TOPOLOGY, TieredNode

COLD_AGE, ROUND = 10, 2
TARGETS = FarTargets(far_access=1, cold_age=COLD_AGE, warmup=0, min_resident=0, max_offload=1, may_scan_pages=False)
COLD = 3 * MIB  # Of each container's 4Mi.


@pytest.fixture
def clock():
    return SteppedClock()


@pytest.fixture
def node(tmp_path, cgroups, clock, monkeypatch):
    return TieredNode(tmp_path, cgroups, clock, monkeypatch)


@pytest.fixture
def app(node):
    return node.add("app")


@pytest.fixture
def aging_cpu(clock):
    """The loop refills it, and agings spend from it too."""
    bucket = TokenBucket()
    bucket.refill(1, 60, clock.now)
    return bucket


@pytest.fixture
def new_worker(tmp_path, node, aging_cpu, clock, monkeypatch):
    monkeypatch.setattr(far_worker, "threading", clock)
    monkeypatch.setattr(far_worker, "Damon", lambda *_: node)
    return lambda: far_worker.FarMemoryWorker(node.paths, node.cgroups, tmp_path, aging_cpu, clock)


@pytest.fixture
def worker(new_worker):
    running = new_worker()
    yield running
    running.stop()


@pytest.fixture
def recorded(tmp_path):
    return lambda: list(DemotedCgroups(tmp_path, BOOT_ID).inodes)


@pytest.fixture
def demoted(worker, app, clock):
    submit(worker, app)
    clock.advance(COLD_AGE + ROUND)
    assert app.far == COLD


def submit(worker, *apps, enforce=True, limits=None, **targets):
    requests = {
        each.name: FarRequest(each.name, [each.cgroup], TARGETS._replace(**targets), enforce, False, None)
        for each in apps
    }
    worker.submit(requests, TOPOLOGY, limits or settings.Limits())


def test_idle_memory_is_demoted_after_the_cold_age(worker, app, clock):
    submit(worker, app)
    clock.advance(COLD_AGE - ROUND)
    assert (app.far, worker.readings["app"].state) == (0, State.WARMING_UP)
    clock.advance(2 * ROUND)
    reading = worker.readings["app"]
    assert (app.far, app.hot_in_dram) == (COLD, True)
    assert (reading.state, reading.demoted, reading.time) == (State.SETTLED, COLD, clock.now)


def test_a_cgroup_is_recorded_before_its_first_page_moves(worker, app, clock, recorded):
    seen = []
    app.before_move = lambda: seen.append(recorded())
    submit(worker, app)
    clock.advance(COLD_AGE + ROUND)
    assert seen == [["app"]]


def test_observe_moves_nothing_and_says_what_it_would_save(worker, app, clock, recorded):
    submit(worker, app, enforce=False)
    clock.advance(COLD_AGE + ROUND)
    assert (app.far, worker.readings["app"].saveable, recorded()) == (0, COLD, [])


def test_the_containers_share_the_migration_rate(worker, node, clock):
    apps = node.add("a"), node.add("b")
    submit(worker, *apps, limits=settings.Limits(migration_rate="256Ki"))
    clock.advance(COLD_AGE + ROUND)
    assert sum(each.far for each in apps) == 2 * ROUND * (256 << 10)


def test_nothing_is_demoted_to_a_full_node(worker, app, node, clock):
    node.set_full(FAR)
    submit(worker, app)
    clock.advance(COLD_AGE + ROUND)
    assert (app.far, worker.readings["app"].state) == (0, State.FAR_MEMORY_FULL)


def test_a_page_scan_demotes_idle_pages_that_lie_among_used_ones(worker, node, clock):
    app = node.add("app", 8 * MIB)
    app.hot = range(0, len(app.pages), 2)
    submit(worker, app, may_scan_pages=True)
    clock.advance(COLD_AGE + ROUND)
    assert (app.far, worker.readings["app"].scanning_pages) == (0, True)
    clock.advance(COLD_AGE)
    assert (app.far, app.hot_in_dram, worker.readings["app"].demoted) == (4 * MIB, True, 4 * MIB)


def test_no_page_is_scanned_once_agings_have_spent_the_nodes_cpu_budget(worker, node, aging_cpu, clock):
    app = node.add("app", 8 * MIB)
    app.hot = range(0, len(app.pages), 2)
    aging_cpu.spend(120)
    submit(worker, app, may_scan_pages=True)
    clock.advance(3 * COLD_AGE)
    assert app.far == 0


@pytest.mark.usefixtures("demoted")
class TestOnceDemoted:
    def test_far_memory_that_comes_into_use_is_promoted(self, worker, app, clock):
        app.hot = range(2 * len(app.hot))
        submit(worker, app, far_access=0.01)
        clock.advance(2 * ROUND)
        assert (app.far, app.hot_in_dram, worker.readings["app"].promoted) == (COLD - MIB, True, MIB)

    def test_a_released_container_is_restored_and_damon_is_given_up(self, worker, app, node, clock, recorded):
        submit(worker)
        clock.advance(ROUND)
        assert (app.far, recorded(), worker.readings, node.holds_damon) == (0, [], {}, False)

    def test_observe_restores_it_too(self, worker, app, clock, recorded):
        submit(worker, app, enforce=False)
        clock.advance(ROUND)
        assert (app.far, recorded()) == (0, [])

    def test_with_dram_full_restoring_is_tried_again_a_minute_later(self, worker, app, node, clock, recorded):
        node.set_full(DRAM)
        submit(worker)
        clock.advance(ROUND)
        node.set_full()
        clock.advance(55)
        assert (app.far, recorded()) == (COLD, ["app"])
        clock.advance(10)
        assert (app.far, recorded()) == (0, [])

    @pytest.mark.parametrize("error", [files.KernelError("DAMON refused"), ValueError("a bug")])
    def test_failing_rounds_are_logged_once_and_soon_restore_it(self, worker, app, node, clock, caplog, error):
        node.damon_error = error
        clock.advance(25)
        assert (app.far, str(error) in worker.readings["app"].problem) == (COLD, True)
        clock.advance(15)
        assert (app.far, len(caplog.records)) == (0, 1)
        node.damon_error = None
        clock.advance(10)
        assert worker.readings["app"].problem is None

    def test_a_cgroup_that_vanishes_is_no_problem_and_is_forgotten(self, worker, node, clock, recorded, caplog):
        shutil.rmtree(node.cgroups.mount / "app")
        clock.advance(2 * ROUND)
        assert worker.readings["app"].problem is None
        submit(worker)
        clock.advance(ROUND)
        assert (recorded(), worker.readings, caplog.text) == ([], {}, "")

    def test_a_new_cgroup_at_the_same_path_starts_afresh(self, worker, node, clock):
        shutil.rmtree(node.cgroups.mount / "app")
        successor = node.add("app")
        submit(worker, successor)
        clock.advance(2 * ROUND)
        assert (successor.far, worker.readings["app"].demoted) == (0, 0)

    def test_stopping_restores_it_and_gives_up_damon(self, worker, app, node, recorded, caplog):
        worker.stop()
        assert (app.far, recorded(), node.holds_damon, caplog.text) == (0, [], False, "")

    def test_what_stopping_leaves_is_restored_by_the_next_agent(self, worker, new_worker, app, node, recorded, caplog):
        node.set_full(DRAM)
        worker.stop()
        assert (app.far, recorded()) == (COLD, ["app"])
        assert "pages of app stay in far memory" in caplog.text
        node.set_full()
        successor = new_worker()
        submit(successor)
        assert (app.far, recorded()) == (0, [])
        successor.stop()


@pytest.mark.parametrize("change", [{"enforce": False}, None], ids=["observe", "released"])
def test_a_request_that_is_withdrawn_during_a_round_demotes_nothing(worker, app, clock, change):
    moves = []
    app.before_move = lambda: moves.append(clock.now)
    submit(worker, app)
    clock.advance(COLD_AGE - 1)
    submit(worker, *([app] if change else []), **(change or {}))
    clock.advance(2 * ROUND)
    assert moves == []


def test_a_container_that_fails_does_not_stop_another(worker, app, node, clock):
    confined = node.add("confined")
    (confined.directory / "status").write_text("Mems_allowed_list:\t0\n")
    submit(worker, confined, app)
    clock.advance(COLD_AGE + ROUND)
    assert "cpuset.mems has no far-memory node" in worker.readings["confined"].problem
    assert (confined.far, app.far, worker.readings["app"].problem) == (0, COLD, None)


def test_a_migration_that_never_returns_makes_the_reading_stale_and_does_not_block_stopping(worker, app, clock, caplog):
    unstuck = clock.Event()
    app.before_move = unstuck.wait
    submit(worker, app)
    clock.advance(COLD_AGE + 60)
    assert not worker.readings["app"].is_stale(clock.now)
    clock.advance(300)
    assert worker.readings["app"].is_stale(clock.now)
    began = clock.now
    worker.stop()
    assert clock.now - began < 30
    assert "pages of app stay in far memory" in caplog.text
    unstuck.set()
