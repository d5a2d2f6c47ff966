"""`doctor` for the host that it runs on."""

import typer

from memoffload.api import policy, scalars, settings
from memoffload.arbiter import usable_tiers
from memoffload_agent.container import tier_plan
from memoffload_agent.kernel import host


def _usable_tiers(probed: host.Host) -> dict[policy.WorkloadClass, usable_tiers.UsableTiers]:
    """Where each class's anonymous memory would go with its default tiers."""
    spec = policy.PolicySpec.model_validate({"selector": {}})
    constraints = tier_plan.node_constraints(probed, settings.Limits())
    return {
        each: tier_plan.usable_among(settings.resolve(spec, "", each).tiers, constraints, probed)
        for each in policy.WorkloadClass
    }


def as_data(probed: host.Host) -> object:
    """These keys are public, so they are spelt out and do not follow the names of Python fields."""
    usable = {} if probed.missing_feature else {name: found.tiers for name, found in _usable_tiers(probed).items()}
    features = [
        {"name": each.name, "available": each.available, "detail": each.detail, "required": each.required}
        for each in probed.features
    ]
    memory = [
        {"name": each.name, "nodes": sorted(each.nodes), "capacityBytes": each.size} for each in probed.memory_tiers
    ]
    return {"supported": probed.missing_feature is None, "features": features, "tiers": usable, "memoryTiers": memory}


def print_text(probed: host.Host) -> None:
    width = max(len(feature.name) for feature in probed.features)
    for feature in probed.features:
        missing = typer.style("FAIL", "red") if feature.required else typer.style("warn", "yellow")
        verdict = typer.style("ok  ", "green") if feature.available else missing
        typer.echo(f"{verdict}  {feature.name:{width}}  {feature.detail}")
    if probed.missing_feature:
        print(f"\nNothing can be offloaded on this host: {probed.missing_feature.detail}")
        return
    sizes = ", ".join(f"{scalars.format_size(each.size)} of {each.name}" for each in probed.memory_tiers)
    print(f"\nMemory tiers: {sizes or 'DRAM only, and no far memory'}")
    for name, found in _usable_tiers(probed).items():
        print(f"{name} pods: {found.problem or f'cold memory goes to {found.tiers[0]}'}")
