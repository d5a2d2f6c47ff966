"""The one function that gives a cgroup its settings, between steps and during a job."""

import pytest

from memoffload.tiers import Tier
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.container.wanted_settings import Write
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup
from memoffload_agent.kernel.usage import Usage

MIB = 1 << 20
ZSWAP, SWAP = Tier.ZSWAP, Tier.SWAP
BOTH = TierPlan((ZSWAP, SWAP), None, 1 << 30, disk_allowed=True)
ZSWAP_ALONE = TierPlan((ZSWAP,), None, 1 << 30, disk_allowed=False)
FOUR_OUT = Usage(0, 0, 0, 4 * MIB, 0, 4 * MIB, 2 * MIB, 0, 0)


def knobs(cgroup):
    return tuple(cgroup.knob(name) for name in (SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK))


@pytest.fixture
def settings(open_journal, app):
    app.write("memory.swap.current", str(4 * MIB))
    with open_journal() as journal:
        yield CgroupSettings(app, journal)


@pytest.mark.parametrize(
    ("route", "zswap_knobs"), [((ZSWAP, SWAP), ("max", "1")), ((ZSWAP,), ("max", "0")), ((SWAP,), ("0", "1"))]
)
def test_a_write_opens_swap_for_its_route_and_sets_it_back_even_if_it_fails(settings, app, route, zswap_knobs):
    settings.hold([app], BOTH, BOTH.tiers)
    seen = []

    def fail():
        with settings.during_write(Write(MIB, route)):
            seen.append(knobs(app))
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    assert (seen, knobs(app)) == ([(str(5 * MIB), *zswap_knobs)], ("0", "max", "1"))


@pytest.mark.parametrize(("may_lower", "during"), [(True, 5), (False, 10)])
def test_an_allowance_is_lowered_for_a_write_only_if_the_container_can_do_without(settings, app, may_lower, during):
    settings.hold([app], BOTH, BOTH.tiers)
    settings.grant(4 * MIB, 0, FOUR_OUT)
    with settings.during_write(Write(MIB, BOTH.tiers, may_lower)):
        assert app.knob(SWAP_MAX) == str(during * MIB)
    assert app.knob(SWAP_MAX) == str(10 * MIB)


@pytest.mark.parametrize(("own", "with_allowance"), [("max", "max"), (str(400 * MIB), str(410 * MIB))])
def test_swap_of_its_own_is_never_lowered_and_is_fenced_only_for_a_write(settings, app, own, with_allowance):
    app.write(SWAP_MAX, own)
    settings.hold([app], ZSWAP_ALONE, (ZSWAP,))
    assert knobs(app) == (own, "max", "1")
    with settings.during_write(Write(MIB, (ZSWAP,))):
        assert knobs(app) == (own, "max", "0")
        settings.grant(4 * MIB, 0, FOUR_OUT)
    assert knobs(app) == (with_allowance, "max", "1")


def test_swap_that_is_open_for_a_shortage_outlasts_steps_and_is_topped_up_only_when_booked(settings, app):
    settings.hold([app], BOTH, BOTH.tiers)
    settings.keep_swap_open(100 * MIB)
    with settings.during_write(Write(MIB, (ZSWAP,), may_lower=False)):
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


def test_what_the_kernel_took_in_a_shortage_may_stay_out(settings, app):
    settings.hold([app], BOTH, BOTH.tiers)
    settings.keep_swap_open(100 * MIB)
    settings.cover(FOUR_OUT)
    settings.keep_swap_open(0)
    assert app.knob(SWAP_MAX) == str(10 * MIB)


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
    with settings.during_write(Write(MIB, (ZSWAP,))):
        settings.hold(members, None)
    assert seen == {(False, False), (True, False), (False, True)}
    assert settings.take_repairs() == 1


def test_a_job_that_ends_after_its_container_was_released_sets_nothing_again(settings, app):
    settings.hold([app], ZSWAP_ALONE, (ZSWAP,))
    with settings.during_write(Write(MIB, (ZSWAP,))):
        settings.stop_offloading()
    with settings.during_write(Write(MIB, (ZSWAP,))):
        assert (knobs(app), settings.inodes) == (("0", "max", "1"), set())
