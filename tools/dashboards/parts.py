"""What the three dashboards are built from."""

import string
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as enums
from grafana_foundation_sdk.models import dashboard as models

from memoffload import metrics

Panel = stat.Panel | timeseries.Panel
P = TypeVar("P", stat.Panel, timeseries.Panel)
Select = Callable[..., str]
BYTES, SHARE, COUNT, SECONDS, BYTE_RATE = "bytes", "percentunit", "none", "s", "binBps"
_SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")
CLUSTER = 'cluster=~"$cluster"'
_TAG = "memoffload"


def selector(*scope: str) -> Select:
    def select(metric: metrics.Metric, *matchers: str) -> str:
        return f"{metric.name}{{{', '.join((CLUSTER, *scope, *matchers))}}}"

    return select


def rate(series: str) -> str:
    return f"rate({series}[$__rate_interval])"


def figure(title: str, meaning: str, unit: str, query: str, *, bad_from: float | None = None) -> stat.Panel:
    now = common.ReduceDataOptions().calcs(["last"])
    panel = stat.Panel().span(4).height(4).reduce_options(now).graph_mode(enums.BigValueGraphMode.NONE)
    panel.with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
    return _described(panel.no_value("unknown").thresholds(_red_from(bad_from)), title, meaning, unit)


def graph(
    title: str, meaning: str, unit: str, queries: Mapping[str, str], *, slo: bool = False, stacked: bool = False
) -> timeseries.Panel:
    """`queries` are by legend. With `slo`, values are shares of an SLO, and a line is drawn at the whole of it."""
    panel = timeseries.Panel().span(8).height(8).axis_soft_min(0).fill_opacity(40 if stacked else 0)
    panel.show_points(enums.VisibilityMode.NEVER)
    panel.legend(common.VizLegendOptions().show_legend(True).placement(enums.LegendPlacement.BOTTOM))
    panel.tooltip(common.VizTooltipOptions().mode(enums.TooltipDisplayMode.MULTI).sort(enums.SortOrder.DESCENDING))
    for name, (legend, query) in zip(string.ascii_uppercase, queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(name).expr(query).legend_format(legend).range())
    if stacked:
        panel.stacking(common.StackingConfig().mode(enums.StackingMode.NORMAL))
    if slo:
        dashed = common.GraphThresholdsStyleConfig().mode(enums.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_red_from(1)).thresholds_style(dashed).axis_soft_max(1.1)
    return _described(panel, title, meaning, unit)


def with_dashed(panel: timeseries.Panel, legend: str) -> timeseries.Panel:
    style = {"color": {"mode": "fixed", "fixedColor": "red"}, "custom.lineStyle": {"fill": "dash", "dash": [10, 10]}}
    return panel.override_by_name(legend, [models.DynamicConfigValue(name, value) for name, value in style.items()])


def leading_to(panel: timeseries.Panel, name: str, **labels: str) -> timeseries.Panel:
    """A click on a series opens that dashboard, with each variable set from a label."""
    given = "".join(f"&var-{variable}=${{__field.labels.{label}}}" for variable, label in labels.items())
    url = f"/d/{_TAG}-{name}?${{datasource:queryparam}}&${{cluster:queryparam}}&${{__url_time_range}}{given}"
    return panel.data_links([dashboard.DashboardLink(f"Open this {name}").url(url)])


def variable(name: str, series: str, label: str) -> dashboard.QueryVariable:
    made = dashboard.QueryVariable(name).datasource(_SOURCE).query(f"label_values({series}, {label})")
    return made.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(models.VariableSort.ALPHABETICAL_ASC)


def board(
    name: str, meaning: str, variables: Sequence[dashboard.QueryVariable], rows: Mapping[str, Sequence[Panel]]
) -> str:
    made = dashboard.Dashboard(f"memoffload / {name.title()}").uid(f"{_TAG}-{name}").description(meaning).tags([_TAG])
    made.time("now-6h", "now").refresh("1m").tooltip(models.DashboardCursorSync.CROSSHAIR)
    made.link(dashboard.DashboardLink(_TAG).type(models.DashboardLinkType.DASHBOARDS).tags([_TAG]).keep_time(True))
    made.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    # ".*" also matches where there is no such label.
    made.with_variable(variable("cluster", metrics.BUILD_INFO.name, "cluster").include_all(True).all_value(".*"))
    for each in variables:
        made.with_variable(each)
    for title, panels in rows.items():
        made.with_row(dashboard.Row(title))
        for panel in panels:
            made.with_panel(panel)
    built = made.build()
    for number, placed in enumerate(built.panels or (), 1):
        placed.id_val = number
    return JSONEncoder(sort_keys=True, indent=1).encode(built) + "\n"


def _described(panel: P, title: str, meaning: str, unit: str) -> P:
    return panel.title(title).description(meaning).unit(unit).datasource(_SOURCE)


def _red_from(level: float | None) -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(color="green"), *([] if level is None else [models.Threshold(level, "red")])]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)
