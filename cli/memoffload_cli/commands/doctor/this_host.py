"""What `doctor` says of this host."""

import typer

from memoffload.api import policy, scalars, settings
from memoffload.control import tiers
from memoffload_agent import placement
from memoffload_agent.kernel import host as host_


def _placements(host: host_.Host) -> dict[policy.WorkloadClass, tiers.Placement]:
    """Where each class's anonymous memory would go with its default tiers."""
    spec = policy.PolicySpec.model_validate({"selector": {}})
    obstacles = placement.node_constraints(host, settings.Limits()).obstacles
    return {
        each: tiers.place(
            settings.resolve(spec, "", each).tiers, obstacles, can_fence_zswap=host.zswap_writeback_control.available
        )
        for each in policy.WorkloadClass
    }


def as_data(host: host_.Host) -> object:
    usable = {} if host.missing_feature else {name: found.tiers for name, found in _placements(host).items()}
    features = [feature._asdict() for feature in host.features]
    memory = [
        {"name": name, "nodes": sorted(nodes), "capacityBytes": size} for name, nodes, size, _ in host.memory_tiers
    ]
    return {"supported": host.missing_feature is None, "features": features, "tiers": usable, "memoryTiers": memory}


def print_text(host: host_.Host) -> None:
    width = max(len(feature.name) for feature in host.features)
    for feature in host.features:
        missing = typer.style("FAIL", "red") if feature.required else typer.style("warn", "yellow")
        verdict = typer.style("ok  ", "green") if feature.available else missing
        typer.echo(f"{verdict}  {feature.name:{width}}  {feature.detail}")
    if host.missing_feature:
        print(f"\nNothing can be offloaded on this host: {host.missing_feature.detail}")
        return
    sizes = ", ".join(f"{scalars.format_size(each.size)} of {each.name}" for each in host.memory_tiers)
    print(f"\nMemory tiers: {sizes or 'DRAM only, and no far memory'}")
    for name, found in _placements(host).items():
        print(f"{name} pods: {found.problem or f'cold memory goes to {found.tiers[0]}'}")
