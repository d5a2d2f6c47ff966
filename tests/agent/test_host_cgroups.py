import os

import pytest

from memoffload.api import policy, settings
from memoffload_agent.assignments import HostAssignment
from memoffload_agent.node import host_cgroups

SPEC = policy.PolicySpec(selector={}, mode="Enforce", containers=[{"name": "sshd", "mode": "Observe"}])
VITAL = ["kubelet", "containerd", "crio", "docker", "k3s-agent", "rke2-server", "snap.microk8s.daemon-kubelite"]


@pytest.fixture
def cover(cgroups):
    for name in (*VITAL, "cron", "sshd", "system-getty.slice/getty@tty1"):
        cgroups.add(f"system.slice/{name}.service")
    cgroups.add("system.slice/renamed-agent.service", {"cgroup.procs": os.getpid()})
    cgroups.add("system.slice/boot.mount")

    def targets(*paths):
        entries = [HostAssignment(path, f"for-{path}", *settings.resolve_services(SPEC)) for path in paths]
        return {each.where.removeprefix("system.slice/"): each for each in host_cgroups.expand(cgroups, entries)}

    return targets


def test_a_slice_stands_for_its_services_but_the_vital_ones(cover):
    found = {name: each.settings.mode for name, each in cover("system.slice").items()}
    getty = "system-getty.slice/getty@tty1.service"
    assert found == {"cron.service": "Enforce", "sshd.service": "Observe", getty: "Enforce"}


@pytest.mark.parametrize(
    "path",
    ["system.slice/kubelet.service", "system.slice/renamed-agent.service", "kubepods.slice", "system", "init.scope"],
)
def test_naming_a_vital_cgroup_or_its_holder_is_refused_aloud(cover, cgroups, path):
    cgroups.add("system/containerd")
    cgroups.add("kubepods.slice/kubepods-pod1.slice/app.scope")
    (target,) = cover(path).values()
    assert "take it out of hostCgroups" in target.excluded_reason


def test_the_nearer_name_wins(cover):
    found = cover("system.slice/cron.service", "system.slice")
    assert found["cron.service"].names.policy == "for-system.slice/cron.service"
    assert found["sshd.service"].names.policy == "for-system.slice"


def test_a_cgroup_is_never_covered_twice(cover, cgroups):
    cgroups.add("system.slice/cron.service/job")
    assert (
        "already covered" in cover("system.slice", "system.slice/cron.service/job")["cron.service/job"].excluded_reason
    )
