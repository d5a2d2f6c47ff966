"""A program written against the released `Law`, `Step` and `Decision` gets the recorded decisions."""

import dataclasses
import importlib
import json

import pytest

from tests.recording.test_replay import TRACES

inputs, law, steps, tiers = (
    importlib.import_module(f"memoffload.control.{name}") for name in ("inputs", "law", "steps", "tiers")
)
MIB = 1 << 20


def released_step(action):
    return steps.Step(
        memory=steps.Memory(action["memory"]),
        size=action["size"],
        ceiling=action["ceiling"],
        priced=action["kind"] == "reclaim-idle",
        most_scanned=action.get("max_scanned"),
        most_spared=action.get("max_referenced"),
        pool=action["max_looked_at"],
    )


def play(name):
    _, started, *events = map(json.loads, (TRACES / f"{name}.trace.jsonl").read_text().splitlines())
    subject = law.Law(inputs.Targets(**started["targets"]))
    for event in events:
        if event["event"] == "learnt":
            outcome = {key.replace("referenced", "spared"): value for key, value in event["outcome"].items()}
            subject.record(released_step(event["step"]), steps.Outcome(**outcome), event["time"])
            continue
        sample = inputs.Sample(**{key.replace("refault", "promoted"): each for key, each in event["sample"].items()})
        generations, action = event["readings"]["generations"], event["action"]
        ages = generations and tuple(inputs.Generation(**each) for each in generations)
        permit = inputs.Permit(*list(event["constraints"].values())[:7])
        assert subject.wants_ages(sample.time) == event["wanted_readings"]
        age = action == {"kind": "age"}
        expected = steps.Decision(
            steps.State(event["state"]), released_step(action) if action and not age else None, age
        )
        assert subject.decide(sample, ages, permit) == expected
        assert (subject.latest, subject.next_sample) == (sample, event["next_sample"])
    return subject


@pytest.mark.parametrize("name", ["redis", "periodic", "huge-pages", "no-page-ages", "file-cache"])
def test_it_decides_as_the_released_one_did(name):
    assert play(name).probing == (name == "no-page-ages")


def test_its_figures_are_the_released_ones():
    """The values are those of commit a0a3741 after the same trace."""
    subject = play("redis")
    sample, now = subject.latest, subject.latest.time
    assert (subject.working_set, tuple(subject.cold), subject.saveable()) == (16777216, (99856384, 15093760), 0)
    assert (subject.room(sample, 1 << 40), subject.room(sample, 4096), subject.ceiling(sample)) == (
        91643904,
        4096,
        115646464,
    )
    assert (subject.cold_anon(now), subject.has_more(now), subject.long_idle(now)) == (97734636, False, False)
    assert (subject.inside_slo, subject.long_idle(now + 1000), tuple(subject.harm.promoted)) == (True, True, (0, 0))
    assert (round(subject.foreseen_promotions()), round(subject.started)) == (15495, 293)
    assert subject.slo_loads[2] == subject.promotion_rate / subject.targets.promotion_rate
    subject.retarget(dataclasses.replace(subject.targets, cold_age=20))
    assert (subject.cold, subject.targets.base, law.tick_seconds(subject.targets)) == (None, 20, 1)


def test_an_urgent_step_comes_off_the_cold_memory():
    subject = play("redis")
    before, step = subject.cold.anon, steps.Step(steps.Memory.ANON, MIB, MIB, priced=False, urgent=True)
    subject.record(step, steps.Outcome(MIB, MIB, anon_moved=MIB, freed=MIB), subject.latest.time)
    assert subject.cold.anon == before - MIB


def test_the_small_types_keep_their_calls():
    step = steps.Step(steps.Memory.ANON, MIB, MIB, most_spared=4096)
    assert [step.met_used_pages(steps.Outcome(spared=each)) for each in (None, 4096, 8192)] == [False, False, True]
    outcomes = steps.Outcome(tried=MIB), steps.Outcome(tried=4 * MIB), steps.Outcome(tried=4 * MIB, freed=MIB)
    assert [(each.conclusive, each.poor) for each in outcomes] == [(False, False), (True, True), (True, False)]
    sample = inputs.Sample(0, 4 * MIB, MIB, 0, None, 0, 0, 0, 0, huge=3 * MIB)
    assert (sample.resident, sample.mostly_huge) == (5 * MIB, True)
    placed = tiers.place([tiers.Tier.ZSWAP, tiers.Tier.SWAP], obstacles={tiers.Tier.ZSWAP: "off"}, can_fence_zswap=True)
    assert placed == tiers.Placement((tiers.Tier.SWAP,), "using Swap: off")
