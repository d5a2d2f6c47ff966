from memoffload.api import node


def test_lean_models_share_their_field_names_and_a_copy_disturbs_none():
    first, second = (node.CgroupStatus(revision=each, state="Settled").lean() for each in "ab")
    assert first.model_fields_set is second.model_fields_set
    assert first.model_copy(update={"problem": "x"}).problem == "x"
    assert second.model_fields_set == {"revision", "state"}
    assert second == node.CgroupStatus(revision="b", state="Settled")
