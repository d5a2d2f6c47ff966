"""The one function that gives a cgroup its settings, between steps and during a job."""

import pytest

from memoffload.tiers import Tier
from memoffload_agent.container.cgroup_settings import CgroupSettings, Write
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup

MIB = 1 << 20
ZSWAP, SWAP = Tier.ZSWAP, Tier.SWAP
BOTH = TierPlan((ZSWAP, SWAP), None, 1 << 30, disk_allowed=True)
ZSWAP_ALONE = TierPlan((ZSWAP,), None, 1 << 30, disk_allowed=False)


def knobs(cgroup):
    return tuple(cgroup.knob(name) for name in (SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK))


@pytest.fixture
def settings(open_journal, app):
    app.write("memory.swap.current", str(4 * MIB))
    with open_journal() as journal:
        yield CgroupSettings(journal)


@pytest.mark.parametrize(
    ("route", "zswap_knobs"), [((ZSWAP, SWAP), ("max", "1")), ((ZSWAP,), ("max", "0")), ((SWAP,), ("0", "1"))]
)
def test_a_write_opens_swap_for_its_route_and_closes_it_even_if_it_fails(settings, app, route, zswap_knobs):
    settings.hold([app], BOTH, BOTH.tiers)
    seen = []

    def fail():
        with settings.during_write(Write(MIB), BOTH, route):
            seen.append(knobs(app))
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    assert (seen, knobs(app)) == ([(str(5 * MIB), *zswap_knobs)], ("0", *zswap_knobs))
    settings.hold([app], BOTH, BOTH.tiers)
    assert knobs(app) == ("0", "max", "1")


@pytest.mark.parametrize(("may_lower", "during"), [(True, str(5 * MIB)), (False, "max")])
def test_a_containers_own_swap_is_lowered_only_if_it_can_do_without(settings, app, may_lower, during):
    app.write(SWAP_MAX, "max")
    settings.hold([app], BOTH, BOTH.tiers)
    with settings.during_write(Write(MIB, may_lower), BOTH, BOTH.tiers):
        assert app.knob(SWAP_MAX) == during
    assert app.knob(SWAP_MAX) == "max"


def test_swap_that_is_open_for_a_shortage_outlasts_steps_and_is_topped_up_only_when_booked(settings, app):
    settings.hold([app], BOTH, BOTH.tiers)
    settings.keep_swap_open(100 * MIB)
    with settings.during_write(Write(MIB, may_lower=False), BOTH, (ZSWAP,)):
        assert knobs(app) == (str(104 * MIB), "max", "1")
    app.write("memory.swap.current", str(40 * MIB))
    settings.keep_swap_open(100 * MIB)
    app.write("memory.swap.current", str(60 * MIB))
    settings.hold([app], BOTH, BOTH.tiers)
    assert app.knob(SWAP_MAX) == str(104 * MIB)
    settings.keep_swap_open(100 * MIB)
    assert app.knob(SWAP_MAX) == str(160 * MIB)
    settings.keep_swap_open(0)
    assert app.knob(SWAP_MAX) == "0"


def test_swap_is_never_open_while_a_forbidden_tier_is(settings, app, cgroups, monkeypatch):
    members, write, seen = [app, cgroups.add("app/child", {SWAP_MAX: "0"})], Cgroup.write, set()

    def watched(*arguments):
        write(*arguments)
        is_open, reaches_disk = (
            any(each.knob(knob) != "0" for each in members) for knob in (SWAP_MAX, ZSWAP_WRITEBACK)
        )
        seen.add((is_open, reaches_disk))

    settings.hold(members, ZSWAP_ALONE, (ZSWAP,))
    members[1].write(ZSWAP_WRITEBACK, "1")
    monkeypatch.setattr(Cgroup, "write", watched)
    with settings.during_write(Write(MIB), ZSWAP_ALONE, (ZSWAP,)):
        settings.hold(members, None, ())
    assert seen == {(False, False), (True, False), (False, True)}
    assert settings.take_repairs() == 1


def test_a_job_that_ends_after_its_container_was_released_sets_nothing_again(settings, app):
    settings.hold([app], ZSWAP_ALONE, (ZSWAP,))
    with settings.during_write(Write(MIB), ZSWAP_ALONE, (ZSWAP,)):
        settings.release()
        app.write(ZSWAP_WRITEBACK, "1")
    assert (app.knob(ZSWAP_WRITEBACK), settings.inodes) == ("1", set())
