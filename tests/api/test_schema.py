from memoffload.api import node


def test_the_released_method_lean_still_gives_a_usable_model():
    first, second = (node.CgroupStatus(revision=each, state="Settled").lean() for each in "ab")
    assert first.model_copy(update={"problem": "x"}).problem == "x"
    assert second.model_fields_set == {"revision", "state"}
    assert second == node.CgroupStatus(revision="b", state="Settled")
