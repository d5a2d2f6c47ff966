"""Measures a warm start: how soon a new replica saves what its sibling does, against that sibling's cold start."""

import time

from e2e.lab import progress
from e2e.support import clusters, policies, replicas, waiting
from e2e.support.sample_shop import Shop
from tools.generate import table

_REACHED = 0.9
_SETTLING_SECONDS = 420
_KINDS = {
    "regions": ("FarMemory, whole regions idle", replicas.REGIONS),
    "pages": ("FarMemory, idle pages among used ones", replicas.PAGES),
    "compressed": ("Zswap", replicas.PAGES),
}
Timeline = dict[str, list[tuple[float, int]]]


def tables() -> dict[str, str]:
    with clusters.lab() as target:
        shop = Shop(target)
        shop.install_chart(replicas.FAR_MEMORY)
        shop.choose_node()
        waiting.until("the namespace can hold pods", lambda: shop.kube.get("serviceaccounts")["items"])
        spec = {"class": "LatencyCritical", "tiers": ["FarMemory"], "minResident": "8Mi", "tuning": {}}
        shop.kube.apply(policies.quick("family", spec | {"containers": [{"name": "compressed", "tiers": ["Zswap"]}]}))
        with progress.step("a cold start"):
            pod = replicas.deploy(shop, "web", "web", **{name: program for name, (_, program) in _KINDS.items()})
            cold = _watch_offloading(shop, pod, dict.fromkeys(_KINDS, 1 << 62))
        goals = {name: int(_REACHED * sizes[-1][1]) for name, sizes in cold.items()}
        with progress.step("a new replica"):
            new = _watch_offloading(shop, replicas.add_replica(shop, "web"), goals)
    rows = []
    for name, (kind, _) in _KINDS.items():
        first, second = (
            next((at for at, size in each[name] if size >= goals[name]), float("inf")) for each in (cold, new)
        )
        met = "yes" if second <= first / 2 else "**no**"
        rows.append(
            [kind, f"{goals[name] >> 20} MiB", f"{first:.0f} s", f"{second:.0f} s", f"{second / first:.0%}", met]
        )
    return {"replica": table(("tier", "goal", "cold start", "new replica", "ratio", "half or less"), rows)}


def _watch_offloading(shop: Shop, pod: str, goals: dict[str, int]) -> Timeline:
    """Samples the bytes that have left DRAM, timed from when the pod has filled its memory."""
    started, timeline = time.monotonic(), Timeline({name: [] for name in goals})
    while time.monotonic() < started + _SETTLING_SECONDS:
        for name, sizes in timeline.items():
            sizes.append((time.monotonic() - started, replicas.left_dram(shop, pod, name)))
        if all(sizes[-1][1] >= goals[name] for name, sizes in timeline.items()):
            break
        time.sleep(2)
    return timeline
