"""The one table of released Python names that have moved or were renamed.

A row maps the released path to the present one. The old module need not exist any more.
"""

MOVED = {
    "memoffload.api.states.Gloss": "memoffload.api.states.StateHelp",
    "memoffload.control.inputs.Targets": "memoffload.targets.Targets",
    "memoffload.control.steps.State": "memoffload.states.State",
    "memoffload.control.tiers.Tier": "memoffload.tiers.Tier",
}
