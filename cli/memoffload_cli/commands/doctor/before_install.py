"""`doctor` for a cluster with no memoffload: what to expect of each node, and what to do first."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Any

from memoffload import kube
from memoffload.api import kinds
from memoffload_cli import cluster_reader, output
from memoffload_cli.commands.doctor import platforms

_KUBELET_SECONDS = 10
_MOST_KUBELETS_ASKED = 100
_ACCESSED_BITS = "Observe's figures need agent.processAccess=true here, since page ages cannot be used"


def is_installed(cluster: cluster_reader.ClusterReader) -> bool:
    """It asks discovery, which anyone may read. A list would be forbidden whether or not its kind exists."""
    with cluster.explaining_errors(kinds.NODE.plural):
        try:
            cluster.client.call("GET", kinds.NODE.path().rpartition("/")[0])
        except kube.ApiError as error:
            if error.code != HTTPStatus.NOT_FOUND:
                raise
            return False
    return True


def examine(cluster: cluster_reader.ClusterReader, wanted: Sequence[str]) -> list[output.Row]:
    nodes = {each["metadata"]["name"]: each for each in cluster.items("v1", "nodes")}
    for name in wanted:
        if name not in nodes:
            raise cluster_reader.not_found("node", name, nodes)
    names = list(dict.fromkeys(wanted or nodes))
    asked = names[:_MOST_KUBELETS_ASKED]
    with ThreadPoolExecutor(8) as executor:
        settings = dict(zip(asked, executor.map(lambda name: _kubelet_settings(cluster, name), asked), strict=True))
    if unknown := [name for name in names if settings.get(name) is None]:
        output.remark(
            f"kubelet's settings are unknown on {output.some(unknown)}. Reading them takes the right to get "
            f"nodes/proxy, and is done for {_MOST_KUBELETS_ASKED} nodes at most; name the others."
        )
    return [{"name": name} | _findings(nodes[name], settings.get(name)) for name in names]


def print_text(rows: Sequence[output.Row]) -> None:
    print("memoffload is not installed, so this goes by each node's image and kernel version, and not by a probe.\n")
    columns: list[output.Column] = [
        ("NODE", "name", str),
        ("PLATFORM", "platform", str),
        ("KERNEL", "kernel", str),
        ("CAN-OFFLOAD", "supported", lambda supported: "yes" if supported else "NO"),
        ("COMPRESSED-IN", "store", str),
        ("COLD-MEMORY-BY", "idleness", str),
    ]
    print(output.table(columns, rows))
    alike: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    for row in rows:
        alike[tuple(row["steps"])].append(row["name"])
    for steps, names in alike.items():
        print(f"\nFor {output.some(names)}:", *(f"  - {step}" for step in steps), sep="\n")


def _kubelet_settings(cluster: cluster_reader.ClusterReader, name: str) -> Mapping[str, Any] | None:
    try:
        reply = cluster.client.call(
            "GET", f"{kinds.path('v1', 'nodes', '', name)}/proxy/configz", timeout=_KUBELET_SECONDS
        )
    except kube.ApiError:
        return None
    settings = reply.get("kubeletconfig") if isinstance(reply, dict) else None
    return settings if isinstance(settings, dict) else None


def _findings(node: Mapping[str, Any], kubelet: Mapping[str, Any] | None) -> dict[str, object]:
    about = node.get("status", {}).get("nodeInfo", {})
    platform = platforms.find(about.get("osImage", ""), node.get("spec", {}).get("providerID", ""))
    expected = platforms.expect(platform, about.get("kernelVersion", ""), about.get("architecture", ""))
    if about.get("operatingSystem", "linux") != "linux":
        expected = platforms.Expectation(None, "", "it does not run Linux, so the agent leaves it out")
    tolerates_swap = None if kubelet is None else kubelet.get("failSwapOn") is False
    swap = (about.get("swap") or {}).get("capacity")
    has_own_swap = kubelet is not None and (kubelet.get("memorySwap") or {}).get("swapBehavior") == "LimitedSwap"
    steps = [
        platform.tolerate_swap or "Set `failSwapOn: false` again" if tolerates_swap is False else "",
        platform.tolerate_swap if tolerates_swap is None else "",
        *platform.other_steps,
        f"Install the chart with `-f helm/memoffload/platforms/{platform.values}.yaml`",
        _ACCESSED_BITS if expected.idleness == "accessed bits" else "",
        _about_swap(swap, expected, platform),
        "Under LimitedSwap, `tiers` binds only the agent: see docs/safety.md" if has_own_swap else "",
    ]
    return {
        "installed": False,
        "supported": expected.problem is None,
        "lacks": [{"name": "Kernel", "detail": expected.problem}] if expected.problem else [],
        "platform": platform.name,
        "osImage": about.get("osImage"),
        "kernel": about.get("kernelVersion"),
        "toleratesSwap": tolerates_swap,
        "swapBytes": swap,
        "store": expected.store,
        "idleness": expected.idleness or None,
        "steps": [f"Nothing can be offloaded: {expected.problem}"] if expected.problem else list(filter(None, steps)),
    }


def _about_swap(size: int | None, expected: platforms.Expectation, platform: platforms.Platform) -> str:
    if not size:
        return ""
    if platform.has_own_zram:
        return f"Its zram holds {output.size(size)}, which bounds what can be offloaded"
    if expected.store == "zram":
        return f"It has {output.size(size)} of swap. Unless that is zram, latency-critical pods give only file cache"
    return f"It has {output.size(size)} of swap already, so you can set nodeSetup.swapSize=0"
