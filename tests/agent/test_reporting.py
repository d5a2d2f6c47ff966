"""What the agent says of itself, in its status and its metrics."""

import dataclasses

import pytest

from memoffload.api import policy, settings
from memoffload.control.actions import Outcome
from memoffload.control.observations import Amount
from memoffload.control.slo.rates import SloRates
from memoffload.states import State
from memoffload_agent import exporter, report
from memoffload_agent.assignments import Assignment, Names
from memoffload_agent.cluster import status
from memoffload_agent.kernel import host, usage

MIB = 1 << 20
STEP = report.FinishedStep(0, Outcome(anon_moved=MIB), urgent=False)
SETTINGS = settings.resolve(policy.PolicySpec(selector={}), "app", policy.WorkloadClass.LATENCY_CRITICAL)


def container(load=0.0, refaults=0.0, saved=0, last_step=STEP):
    reading = report.Reading(
        usage.Usage(100 * MIB, *[0] * 8),
        saved * MIB,
        0,
        0,
        120,
        rates=SloRates(0, load / 1000, Amount(0, 0)),
        refault_rate=refaults,
        loads=(0, load, 0),
    )
    assignment = Assignment("app", Names("shop", "web-1", "app", "shop/all"), SETTINGS, workload="Deployment/web")
    return report.ContainerReport(assignment, State.SETTLED, reading=reading, last_step=last_step)


@pytest.fixture
def node(tmp_path):
    empty = report.NodeReport(host.probe(host.Paths(tmp_path, tmp_path / "lru_gen")), 1, {}, 0)
    return lambda *each: dataclasses.replace(empty, containers={one.assignment.where: one for one in each})


def test_harm_takes_a_breach_and_faults_and_memory_given_up():
    assert container(2, 0.001).harmed
    assert not any(each.harmed for each in (container(0.9, 0.001), container(2), container(2, 0.001, last_step=None)))


def test_a_containers_series_end_with_it_and_can_be_turned_off(node):
    hurt = node(container(2, 0.001))
    assert b'workload="Deployment/web"' in exporter.render(hurt)
    assert b"memoffload_container_" not in exporter.render(node())
    brief = exporter.render(hurt, containers=False).decode()
    assert "memoffload_container_" not in brief
    assert {"memoffload_node_harmed_containers 1.0", 'memoffload_node_slo_load_ratio{resource="io"} 2.0'} <= {
        *brief.splitlines()
    }


def test_harm_and_large_moves_are_written_and_drift_waits(node):
    def differs(**later):
        return status.StatusDigest.of(node(container(**later)), None).differs(
            status.StatusDigest.of(node(container(saved=200)), None)
        )

    assert not differs(saved=205, load=0.5)
    assert differs(saved=150)
    assert differs(saved=200, load=2, refaults=0.001)


def test_the_status_has_the_last_step_and_the_harm(node):
    built = status.build(node(container(2, 0.001)), None, [], "system/agent-1:9464")
    (entry,) = built.host_cgroups
    assert (built.harmed_containers, entry.io_pressure, entry.last_step.offloaded_bytes) == (1, 0.002, MIB)
