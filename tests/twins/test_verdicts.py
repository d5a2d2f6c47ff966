import pytest

from e2e.lab.errors import LabError
from e2e.support.scripted import Fate
from e2e.twins import __main__ as campaign
from e2e.twins import results, verdicts
from e2e.twins.scripts import Action, Pod, Script, Step
from e2e.twins.verdicts import Trial, Verdict

ORDINARY = Script(0, Pod("zswap", 32), (Step(Action.SIZE), Step(Action.READ), Step(Action.READ)))
EXCEPTION = Script(0, Pod("zswap", 32), (Step(Action.SIZE), Step(Action.READ), Step(Action.LOCK)))


@pytest.mark.parametrize(
    ("script", "step", "unmanaged", "managed", "verdict"),
    [
        (ORDINARY, 3, Fate.LIVES, Fate.LIVES, Verdict.LIVED),
        (ORDINARY, 2, Fate.LIVES, Fate.KILLED, Verdict.HARMED),
        (ORDINARY, 2, Fate.LIVES, Fate.STUCK, Verdict.HARMED),
        (ORDINARY, 2, Fate.LIVES, Fate.CRASHED, Verdict.HARMED),
        (ORDINARY, 2, Fate.LIVES, Fate.CORRUPT, Verdict.CORRUPT),
        (ORDINARY, 2, Fate.KILLED, Fate.KILLED, Verdict.NO_CLAIM),
        (ORDINARY, 2, Fate.KILLED, Fate.LIVES, Verdict.NO_CLAIM),
        (ORDINARY, 2, Fate.KILLED, Fate.CORRUPT, Verdict.CORRUPT),
        (ORDINARY, 2, Fate.CRASHED, Fate.CRASHED, Verdict.BROKEN),
        (ORDINARY, 2, Fate.STUCK, Fate.LIVES, Verdict.BROKEN),
        (EXCEPTION, 3, Fate.LIVES, Fate.LIVES, Verdict.EXCEPTION_LIVED),
        (EXCEPTION, 2, Fate.LIVES, Fate.KILLED, Verdict.EXCEPTION_DIED),
        (EXCEPTION, 2, Fate.LIVES, Fate.STUCK, Verdict.EXCEPTION_DIED),
        (EXCEPTION, 1, Fate.LIVES, Fate.KILLED, Verdict.HARMED),
        (EXCEPTION, 2, Fate.LIVES, Fate.CRASHED, Verdict.HARMED),
        (EXCEPTION, 2, Fate.LIVES, Fate.CORRUPT, Verdict.CORRUPT),
    ],
)
def test_the_verdict(script, step, unmanaged, managed, verdict):
    assert verdicts.judge(script, step, unmanaged=unmanaged, managed=managed) is verdict


@pytest.mark.parametrize("verdict", Verdict)
def test_one_seed_fails_the_experiment_unless_it_lived_or_makes_no_claim(verdict):
    fails = verdict in (Verdict.HARMED, Verdict.CORRUPT, Verdict.BROKEN)
    assert verdicts.problems([Trial(0, Verdict.LIVED, 0.6), Trial(7, verdict, 0.6)]) == [f"seed 7: {verdict}"] * fails


@pytest.mark.parametrize(
    "trials",
    [
        [],
        [Trial(0, Verdict.LIVED, 0.49)],
        [Trial(0, Verdict.LIVED, 0.9), Trial(1, Verdict.LIVED, 0), Trial(2, Verdict.LIVED, 0)],
        [Trial(0, Verdict.NO_CLAIM, 0.9)],
    ],
)
def test_offloading_too_little_is_no_way_to_pass(trials):
    (problem,) = verdicts.problems(trials)
    assert problem.startswith("half of the cold memory was out in only")


def test_a_run_goes_on_where_it_stopped_and_a_lost_guest_is_replaced_and_shown(tmp_path, monkeypatch, capsys):
    results.Results(tmp_path).add(Trial(1, Verdict.HARMED, 0.7, "its log"))
    guests = []

    def run_in_a_guest(_, seeds, on_trial):
        guests.append(seeds)
        for seed in seeds:
            if seed == 3 and len(guests) == 1:
                raise LabError("The machine has stopped.", "read its console")
            on_trial(Trial(seed, Verdict.LIVED, 0.6))

    monkeypatch.setattr(campaign, "run_in_a_guest", run_in_a_guest)
    stored = results.Results(tmp_path)
    campaign.complete("6.1", range(5), stored)
    assert guests == [[0, 2, 3, 4], [3, 4]]
    assert stored.log(1).read_text() == "its log\n"

    assert not campaign.report(range(5), {"6.1": stored})
    printed = capsys.readouterr().out
    for line in ("| seeds | 5 |", "| both lived | 4 |", "seed 1: only the managed twin died", "a guest stopped"):
        assert line in printed


def test_a_run_ends_if_guests_keep_getting_lost(tmp_path, monkeypatch):
    def run_in_a_guest(*_):
        raise LabError("The machine has stopped.", "read its console")

    monkeypatch.setattr(campaign, "run_in_a_guest", run_in_a_guest)
    with pytest.raises(LabError):
        campaign.complete("6.1", range(5), results.Results(tmp_path))


def test_the_results_of_other_code_are_kept_apart(tmp_path):
    (tmp_path / "nodeagent").mkdir()
    (tmp_path / "nodeagent/loop.py").write_text("before")
    before = results.default_directory(tmp_path)
    (tmp_path / "README.md").write_text("no code")
    assert results.default_directory(tmp_path) == before
    (tmp_path / "nodeagent/loop.py").write_text("after")
    assert results.default_directory(tmp_path) != before
