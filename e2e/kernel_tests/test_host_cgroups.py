from e2e.support import policies, waiting
from e2e.support.evidence import MIB

SERVICES = [f"system.slice/{name}.service" for name in ("logs", "sshd", "kubelet", "containerd")]


def test_a_slices_services_are_offloaded_but_for_the_vital_and_the_overridden(sandbox):
    sandbox.spawn_pages(**dict.fromkeys(SERVICES, "--mib 32 --hot 5"))
    spec = {
        "hostCgroups": ["system.slice", "system.slice/kubelet.service"],
        "minResident": "8Mi",
        "containers": [{"name": "sshd", "mode": "Observe"}],
    }
    sandbox.run_agent(policies.quick("services", spec, "ClusterMemoryOffloadPolicy"))
    waiting.until("the service is offloaded", lambda: sandbox.look(SERVICES[0]).in_zswap > 20 * MIB)
    for seen in sandbox.look_at_all(SERVICES[1:]).values():
        assert (seen.stat("pgscan"), seen.knobs, seen.low) == (0, ("0", "max", "1"), 0)
    assert "state:Protected" in sandbox.metrics(SERVICES[2])
