"""Debian 12's own kernel: the classic LRU, no swappiness argument, and no way to keep zswap off the disk."""

from e2e.support import policies, waiting
from e2e.support.evidence import MIB


def test_the_agent_falls_back_to_blind_probing_and_uses_no_tier_that_needs_writeback_disabled(sandbox_on_6_1):
    spec = {"tuning": {"coldAge": "6s", "warmup": "0s"}, "containers": [{"name": "batch", "class": "BestEffort"}]}
    sandbox = sandbox_on_6_1
    sandbox.spawn_pages(batch="--mib 96", critical="--mib 48")
    agent = sandbox.run_agent(policies.quick("classic", spec), "batch", "critical")
    seen = waiting.until(
        "half of the cold memory has left", lambda: sandbox.look("batch"), lambda seen: seen.on_disk > 36 * MIB
    )
    assert seen.promoted < 4 * MIB
    assert sandbox.look("critical").offloaded == 0
    assert "use Linux 6.8 or later" in agent.output()
