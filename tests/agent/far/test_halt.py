"""What far memory is asked to do while `slo.query` halts a policy."""

from types import SimpleNamespace

from memoffload.api import autotune, policy, settings
from memoffload.tiers import Tier
from memoffload_agent.assignments import Assignment, Names
from memoffload_agent.container.far_memory import FarMemoryHandle
from memoffload_agent.kernel.numa import MemoryTier

GIB = 1 << 30


def test_a_halt_stops_demoting_and_promotes_nothing(app):
    spec = policy.PolicySpec(selector={}, mode="Enforce", tiers=["FarMemory"], maxOffload="60%")
    usual = settings.resolve(spec, "app", policy.WorkloadClass.LATENCY_CRITICAL)
    host = SimpleNamespace(memory_tiers=[MemoryTier(Tier.FAR_MEMORY, frozenset([1]), GIB, GIB)])
    node, handle = SimpleNamespace(limits=settings.Limits(), far_readings={}, host=host, now=0), FarMemoryHandle(None)

    def asked(effective):
        handle.update(
            [app], Assignment("app", Names("", "", "app", "test"), effective), node, enforce=True, inside_slo=True
        )
        return handle.request.targets.may_demote, handle.request.targets.max_offload

    assert asked(usual) == (True, 0.6)
    assert asked(autotune.AutotunerOverrides(halted=True).guarded(usual)) == (False, 0.6)
