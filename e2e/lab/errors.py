"""The one way the lab fails."""

from pathlib import Path


class LabError(Exception):
    """Something the lab needs is missing or broken. The message has the cause and the fix."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(f"{cause}\nFix: {fix}")


def failure_in_log(cause: str, log: Path) -> LabError:
    """An error that quotes the end of a log and says where the rest is."""
    lines = log.read_text(errors="replace").splitlines()[-15:] if log.exists() else []
    quoted = "".join(f"\n  | {line[:300]}" for line in lines)
    return LabError(f"{cause}{quoted}", f"read {log.name} and the other logs in {log.parent}")
