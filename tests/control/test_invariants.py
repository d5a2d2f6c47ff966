"""Seeded property tests: whatever the workload or the readings, no step is taken above an SLO or past a bound."""

import dataclasses

from hypothesis import given, settings, target
from hypothesis import strategies as st

from memoffload.control import inputs, law
from tests.control.simulation import MIB, PERMIT, TARGETS, Pages, Simulation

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
    for sample, harm, working_set, _ in simulation.steps:
        assert sample.time > 5
        assert harm.memory_pressure < TARGETS.memory_pressure
        assert sum(harm.promoted) < TARGETS.promotion_rate * working_set
    target(float(len(simulation.steps)))


ticks = st.tuples(st.integers(0, 1 << 32), st.sampled_from([0, 0, 0, 0.004, 0.007]), st.sampled_from([0, 0, 0, MIB]))


@given(st.lists(ticks, min_size=20, max_size=60), st.booleans(), st.integers(0, 1 << 31), st.floats(0, 1))
def test_wild_readings_get_no_step_above_an_slo_or_past_a_bound(history, has_ages, min_resident, max_offload):
    targets = dataclasses.replace(TARGETS, cold_age=12, warmup=0, min_resident=min_resident, max_offload=max_offload)
    subject, stall, promoted, agings = law.Law(targets), 0, 0, [-100.0] * 3
    for index, (resident, stalled, came_back) in enumerate(history):
        stall, promoted = stall + stalled, promoted + came_back
        sample = inputs.Sample(6.0 * index, resident, 0, 64 * MIB, None, 0, stall, promoted, 0)
        sizes = (resident // 2, 0, 0)
        ages = tuple(inputs.Generation(end, size, 0, bool(size)) for end, size in zip(agings[-3:], sizes, strict=True))
        decision = subject.decide(sample, ages if has_ages else None, PERMIT._replace(page_ages=has_ages))
        if decision.age:
            agings.append(sample.time)
        if step := decision.step:
            assert stalled / 6 < targets.io_pressure
            assert came_back < targets.promotion_rate * max(resident, 16 * MIB)
            assert step.size <= step.ceiling
            assert resident - step.ceiling >= min_resident
            assert sample.offloaded + step.ceiling <= max_offload * (resident + sample.offloaded)
