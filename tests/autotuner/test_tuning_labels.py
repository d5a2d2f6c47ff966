import pytest

from memoffload import metrics
from memoffload.api.autotune import TunedSettings
from memoffload_autotuner import tuning_labels


def test_the_labels_are_those_that_the_agent_exports():
    assert metrics.TUNING.labels == (*metrics.WORKLOAD, *tuning_labels.NAMES)
    assert len(tuning_labels.NAMES) == len(TunedSettings.model_fields)


def test_settings_are_read_back_from_their_labels():
    settings = TunedSettings(cold_age="4m", percentile=90, warmup="1h")
    labels = tuning_labels.of(settings)
    assert labels == {"cold_age": "4m", "percentile": "90", "warmup": "1h"}
    assert tuning_labels.parse(tuple(labels.values())) == settings


@pytest.mark.parametrize(("values", "problem"), [(("", "90", "1h"), "duration"), (("4m", "", "1h"), "int")])
def test_labels_that_are_no_settings_are_refused(values, problem):
    with pytest.raises(ValueError, match=problem):
        tuning_labels.parse(values)
