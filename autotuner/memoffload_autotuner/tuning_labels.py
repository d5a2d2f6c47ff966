"""The labels by which the agent's `tuning_info` metric reports the settings in force."""

from memoffload.api.autotune import TunedSettings

NAMES = ("cold_age", "percentile", "warmup")


def of(settings: TunedSettings) -> dict[str, str]:
    return dict(zip(NAMES, (settings.cold_age, str(settings.percentile), settings.warmup), strict=True))


def parse(values: tuple[str, ...]) -> TunedSettings:
    """Takes the labels' values in the order of `NAMES`. Raises ValueError if they are not valid settings."""
    cold_age, percentile, warmup = values
    return TunedSettings(cold_age=cold_age, percentile=int(percentile), warmup=warmup)
