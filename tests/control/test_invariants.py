"""Seeded property tests: whatever the workload or the readings, no step is taken above an SLO or past a bound."""

import dataclasses

from hypothesis import example, given, settings, target
from hypothesis import strategies as st

from bench.simulator.pages import Pages
from bench.simulator.simulation import CONSTRAINTS, MIB, TARGETS, Simulation
from memoffload.control.actions import Age, Reclaim
from memoffload.control.controller import Controller
from memoffload.control.observations import Generation, IdleReadings, Sample, Tick

groups = st.builds(
    Pages,
    mib=st.integers(2, 12),
    period=st.sampled_from([1, 7, 25, 70, float("inf")]),
    gap=st.sampled_from([30, 3000, float("inf")]),
    file=st.booleans(),
)
pressures = st.lists(st.sampled_from([0, 0, 0.0005, 0.002]), min_size=8, max_size=8)


@settings(max_examples=40)
@given(st.lists(groups, max_size=3), pressures, st.booleans(), st.integers(0, 32), st.floats(0.05, 1))
def test_a_simulated_container_stays_inside_its_bounds(mix, pressures, ages, min_resident_mib, max_offload):
    bounds = {"min_resident": min_resident_mib * MIB, "max_offload": max_offload}
    simulation = Simulation(Pages(24), *mix, ages=ages, cold_age=10, warmup=5, **bounds)
    total = sum(group.mib for group in simulation.groups) * MIB
    for simulation.pressure in pressures:
        steps_before = len(simulation.steps)
        for _ in range(20):
            simulation.run(1)
            out = simulation.offloaded + simulation.dropped
            assert out == 0 or total - out >= bounds["min_resident"]
            assert out <= max_offload * total
        assert simulation.pressure < TARGETS.memory_pressure or len(simulation.steps) <= steps_before + 1
    for sample, rates, working_set, _ in simulation.steps:
        assert sample.time > 5
        assert rates.memory_pressure < TARGETS.memory_pressure
        assert sum(rates.refaults) < TARGETS.promotion_rate * working_set
    target(float(len(simulation.steps)))


ticks = st.tuples(st.integers(0, 1 << 32), st.sampled_from([0, 0, 0, 0.004, 0.007]), st.sampled_from([0, 0, 0, MIB]))


def test_wild_readings_get_no_step_above_an_slo_or_past_a_bound():
    steps = {True: 0, False: 0}  # By whether there were page ages.

    @given(st.lists(ticks, min_size=20, max_size=60), st.booleans(), st.integers(0, 1 << 31), st.floats(0, 1))
    @example([(1 << 30, 0, 0)] * 60, True, 0, 1)
    @example([(1 << 30, 0, 0)] * 60, False, 0, 1)
    def check(history, has_ages, min_resident, max_offload):
        bounds = {"min_resident": min_resident, "max_offload": max_offload}
        targets = dataclasses.replace(TARGETS, cold_age=12, warmup=0, **bounds)
        controller, stall, refaulted, agings = Controller(targets), 0, 0, [-100.0] * 3
        for index, (resident, stalled, came_back) in enumerate(history):
            stall, refaulted = stall + stalled, refaulted + came_back
            sample = Sample(6.0 * index, resident, 0, 64 * MIB, None, 0, stall, refaulted, 0)
            sizes = (resident // 2, 0, 0)
            ages = tuple(Generation(end, size, 0, bool(size)) for end, size in zip(agings[-3:], sizes, strict=True))
            tick = Tick(sample, IdleReadings(ages if has_ages else None), CONSTRAINTS._replace(page_ages=has_ages))
            action = controller.decide(tick)[0].action
            if isinstance(action, Age):
                agings.append(sample.time)
            if isinstance(action, Reclaim):
                steps[has_ages] += 1
                assert stalled / 6 < targets.io_pressure
                assert came_back < targets.promotion_rate * max(resident, 16 * MIB)
                assert action.size <= action.ceiling
                assert resident - action.ceiling >= min_resident
                assert sample.offloaded + action.ceiling <= max_offload * (resident + sample.offloaded)

    check()
    assert min(steps.values()) >= 10, "a controller that never acts would pass the checks above"
