"""The one table of released Python names that have moved or were renamed.

A row maps the released path to the present one. The old module need not exist any more.
"""

MOVED = {
    "memoffload.api.autotune.Knobs": "memoffload.api.autotune.TunedSettings",
    "memoffload.api.autotune.Reason": "memoffload.api.autotune.TuningReason",
    "memoffload.api.autotune.Stage": "memoffload.api.autotune.RolloutStage",
    "memoffload.api.autotune.Steering": "memoffload.api.autotune.AutotunerOverrides",
    "memoffload.api.autotune.Verdicts": "memoffload.api.autotune.AutotunerStatus",
    "memoffload.api.node.Feature": "memoffload.api.node.FeatureStatus",
    "memoffload.api.node.MemoryTier": "memoffload.api.node.MemoryTierStatus",
    "memoffload.api.node.Step": "memoffload.api.node.LastStep",
    "memoffload.api.rightsizing.Reason": "memoffload.api.rightsizing.AdviceReason",
    "memoffload.api.states.Gloss": "memoffload.api.states.StateHelp",
    "memoffload.control.inputs.Targets": "memoffload.targets.Targets",
    "memoffload.control.steps.State": "memoffload.states.State",
    "memoffload.control.tiers.Tier": "memoffload.tiers.Tier",
}
