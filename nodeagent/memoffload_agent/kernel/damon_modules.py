"""The kernel's own users of DAMON. Each samples all of the node's memory, and Debian starts damon_stat at boot."""

from pathlib import Path

from memoffload_agent.kernel import files

_MODULES = ("damon_reclaim", "damon_lru_sort", "damon_stat")


def running(sys: Path) -> str | None:
    switches = {name: files.read_if_present(sys / f"module/{name}/parameters/enabled") or "" for name in _MODULES}
    return next((name for name, switch in switches.items() if switch.strip() == "Y"), None)
