"""Run in the guest: an agent for one cgroup that starts from a sibling's profile, as only an operator can arrange."""

import sys
from pathlib import Path

from memoffload.api import policy, settings
from memoffload.profiles import SiblingProfile
from memoffload.recording.writer import DirectoryRecorder
from memoffload_agent.assignments import Assignment, Assignments, Names
from memoffload_agent.kernel.host import Paths
from memoffload_agent.loop import Loop

if __name__ == "__main__":
    cgroup, state_dir, traces = sys.argv[1:]
    spec = policy.PolicySpec.model_validate({"selector": {}, "mode": "Enforce"})
    resolved = settings.resolve(spec, "", policy.WorkloadClass.LATENCY_CRITICAL)
    sibling = SiblingProfile(cold_age=120, offloaded=0.6, idle=0.7)
    assignment = Assignment(cgroup, Names("", "", cgroup, "default"), resolved, sibling=sibling)
    loop = Loop(Paths(), Path(state_dir), recorder=DirectoryRecorder(Path(traces), 256 << 20))
    loop.assign(Assignments((assignment,), settings.Limits(min_available="0%")))
    loop.run(lambda _: None)
