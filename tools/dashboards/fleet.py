"""The whole cluster. It needs no per-container series."""

from memoffload import metrics as m
from tools.dashboards import parts
from tools.dashboards.parts import BYTES, COUNT, SECONDS, SHARE, figure, graph

of = parts.selector()
_AMISS = " or ".join(
    (
        of(m.POLICY_CONDITION, 'condition="Ready"', 'status!="True"'),
        of(m.POLICY_CONDITION, 'condition="Degraded"', 'status="True"'),
    )
)


def _glance() -> list[parts.Panel]:
    none = f"0 * count({of(m.OPERATOR_BUILD)})"
    return [
        figure("Saved", "RAM given back, net of compression.", BYTES, f"sum({of(m.NODE_SAVED)})"),
        figure("Saveable", "What more could be: under Observe, all of it.", BYTES, f"sum({of(m.NODE_SAVEABLE)})"),
        figure("Harmed containers", m.HARMED.help, COUNT, f"sum({of(m.NODE_HARMED)})", bad_from=1),
        figure(
            "Policies amiss",
            "Not Ready, or Degraded. `memoffload status -A` says why.",
            COUNT,
            f"count(count by (policy) ({_AMISS})) or {none}",
            bad_from=1,
        ),
        figure(
            "Silent agents",
            "Nodes that have work and no report.",
            COUNT,
            f"count({of(m.SILENT_AGENT)}) or {none}",
            bad_from=1,
        ),
        figure(
            "Slowest loop",
            "The longest time since an agent or the operator turned.",
            SECONDS,
            f"time() - min({of(m.LAST_TICK)} or {of(m.OPERATOR_TICK)})",
            bad_from=300,
        ),
    ]


def _savings() -> list[parts.Panel]:
    sizes = {"saved": f"sum({of(m.NODE_SAVED)})", "saveable": f"sum({of(m.NODE_SAVEABLE)})"}
    by_node = {
        "Saved, by node": ("The ten that save most.", BYTES, of(m.NODE_SAVED)),
        "Harm, by node": ("The ten nearest to an SLO.", SHARE, of(m.NODE_SLO_LOAD)),
    }
    return [
        graph("Saved and saveable", "Across the cluster.", BYTES, sizes, stacked=True),
        graph(
            "Harm, as a share of the SLO",
            m.NODE_SLO_LOAD.help,
            SHARE,
            {"{{resource}}": f"max by (resource) ({of(m.NODE_SLO_LOAD)})"},
            slo=True,
        ),
        graph(
            "Containers by state",
            "`memoffload explain POD` says what a state means for one pod.",
            COUNT,
            {"{{state}}": f"sum by (state) ({of(m.NODE_CONTAINERS)})"},
            stacked=True,
        ),
        *(
            parts.leading_to(
                graph(title, meaning, unit, {"{{node}}": f"topk(10, max by (node) ({series}))"}, slo=unit == SHARE),
                "node",
                node="node",
            )
            for title, (meaning, unit, series) in by_node.items()
        ),
        graph(
            "Saved, by policy",
            "The ten that save most.",
            BYTES,
            {"{{policy}}": f"topk(10, sum by (policy) ({of(m.POLICY_SAVED)}))"},
        ),
    ]


def _capacity() -> list[parts.Panel]:
    capacity = {"offered": f"sum({of(m.ADVERTISED)})", "borrowed": f"sum({of(m.BORROWED)})"}
    evictions = f"sum by (result) (increase({of(m.EVICTIONS)}[$__rate_interval]))"
    return [
        graph("Reclaimed memory", "Empty unless capacity.enabled is set.", BYTES, capacity),
        graph("Evictions", "A disruption budget can refuse one.", COUNT, {"{{result}}": evictions}),
        graph("Nodes short of memory", m.NODE_SHORT.help, COUNT, {"nodes": f"sum({of(m.NODE_SHORT)})"}),
    ]


def _autotuner() -> list[parts.Panel]:
    def by_policy(title: str, metric: m.Metric, unit: str) -> parts.Panel:
        query = f"topk(10, max by (policy) ({of(metric)}))"
        return graph(title, metric.help, unit, {"{{policy}}": query}).span(6)

    reasons = {"{{reason}}": f"sum by (reason) ({of(m.TUNING_STATE)})"}
    return [
        graph("Policies by verdict", "Empty unless the autotuner runs.", COUNT, reasons, stacked=True).span(6),
        by_policy("Rollout stage", m.ROLLOUT_STAGE, COUNT),
        by_policy("Gain on offer", m.EXPECTED_GAIN, BYTES),
        by_policy("Rolled back", m.REJECTED, COUNT),
    ]


def build() -> str:
    rows = {
        "At a glance": _glance(),
        "Savings and harm": _savings(),
        "Capacity": _capacity(),
        "Autotuner": _autotuner(),
    }
    return parts.board("fleet", "How much is saved, who is hurt, and whether it runs.", [], rows)
