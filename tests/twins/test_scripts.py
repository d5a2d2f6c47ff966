import pytest

from e2e.twins import experiment, scripts
from e2e.twins.scripts import Action, Pod, Script, Step

CAMPAIGN = [scripts.generate(seed) for seed in range(200)]


def script_of(actions):
    return Script(0, Pod("zswap", 32), tuple(Step(Action(name)) for name in actions.split()))


def actions_of(some):
    return [step.action for script in some for step in script.steps]


def test_a_seed_always_gives_the_same_script_and_no_other_seed_does():
    assert [scripts.generate(each.seed) for each in CAMPAIGN] == CAMPAIGN
    assert len({each.steps for each in CAMPAIGN}) == len(CAMPAIGN)


@pytest.mark.parametrize("action", Action)
def test_a_tenth_of_the_scripts_have_each_action(action):
    assert sum(action in actions_of([each]) for each in CAMPAIGN) >= 20


@pytest.mark.parametrize("trait", ["limit_is_the_pods", "own_swap", "huge_pages", "has_sidecar"])
def test_every_policy_meets_each_kind_of_pod(trait):
    assert {each.pod.policy for each in CAMPAIGN if getattr(each.pod, trait)} == set(scripts.POLICIES)


def test_few_scripts_are_the_exception_and_few_leak():
    assert 10 <= sum(bool(each.excused) for each in CAMPAIGN) <= 40
    assert 3 <= sum(each.steps[-1].action is Action.ALLOCATE for each in CAMPAIGN) <= 20


def test_every_step_can_be_carried_out_and_all_data_is_read_in_the_end():
    for script in map(scripts.generate, range(2000)):
        blocks, forked, has_file = set(), False, False
        for action, arguments in script.steps:
            match action:
                case Action.ALLOCATE | Action.SIZE:
                    assert (arguments[0] in blocks, arguments[1] > 0) == (False, True), script
                    blocks.add(arguments[0])
                case Action.FREE:
                    blocks.remove(arguments[0])
                case Action.WRITE | Action.LOCK | Action.SCRAMBLE:
                    assert arguments[0] in blocks, script
                case Action.FORK | Action.CHILD_READ | Action.REAP:
                    assert forked == (action is not Action.FORK), script
                    forked = action is not Action.REAP
                case Action.SHARE | Action.READ_SHARED | Action.SIDECAR_READ:
                    assert (script.pod.has_sidecar, has_file) == (True, action is not Action.SHARE), script
                    has_file = True
                case Action.RESTART:
                    blocks, forked = set(), False
        last_read = len(script.steps) - 1 - (script.steps[-1].action is Action.ALLOCATE)
        before_it = {step.action for step in script.steps[last_read - 3 : last_read]}
        assert script.steps[last_read].action is Action.READ, script
        assert Action.CHILD_READ in before_it or not forked, script
        assert {Action.READ_SHARED, Action.SIDECAR_READ} <= before_it or not has_file, script


@pytest.mark.parametrize(
    ("actions", "excused"),
    [
        ("allocate rest size read", []),
        ("allocate rest lock scramble read", []),
        ("allocate lock scramble rest size read", []),
        ("allocate rest size read lock read", [4, 5]),
        ("allocate rest size scramble free read", [3, 4, 5]),
        ("allocate rest fit lock", [3]),
        ("allocate rest resize lock", []),
        ("allocate rest size restart allocate lock read", []),
        ("allocate rest size lock restart allocate read", [3]),
    ],
)
def test_only_what_follows_outgrowing_and_then_locking_or_scrambling_is_excused(actions, excused):
    assert sorted(script_of(actions).excused) == excused


def test_the_gates_seeds_claim_survival_and_cover_every_policy_and_nearly_every_action():
    gate = list(map(scripts.generate, experiment.GATE_SEEDS))
    assert [each.seed for each in gate if each.excused or each.steps[-1].action is not Action.READ] == []
    assert {each.pod.policy for each in gate} == set(scripts.POLICIES)
    assert set(Action) - set(actions_of(gate)) <= {Action.REAP}
