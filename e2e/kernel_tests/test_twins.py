"""A few seeds of the twin experiment. `make twins` runs them all."""

import pytest

from e2e.twins import experiment, verdicts


@pytest.mark.gate
def test_what_lives_without_memoffload_lives_with_it(guest):
    trials = []
    experiment.run(guest, experiment.GATE_SEEDS, trials.append)
    for trial in sorted(trials):
        print(trial.log if trial.verdict is not verdicts.Verdict.LIVED else trial.log.splitlines()[-1], end="\n\n")
    assert verdicts.problems(trials) == []
    # None of these seeds is an exception or a leak, so any other verdict means that it has tested nothing.
    assert {each.seed: each.verdict for each in trials} == dict.fromkeys(experiment.GATE_SEEDS, verdicts.Verdict.LIVED)
