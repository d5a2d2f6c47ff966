"""The programs that run on the host, and the files as each of them sees them."""

from collections.abc import Iterator
from pathlib import Path

from memoffload_agent.kernel import files


def running(proc: Path) -> Iterator[tuple[Path, str, list[str]]]:
    """Each process's directory in /proc, the name of its program, and its arguments."""
    for process in proc.glob("[0-9]*"):
        words = (files.read_if_present(process / "cmdline") or "").rstrip("\0").split("\0")
        words = words[0].split() if len(words) == 1 else words  # k3s overwrites its arguments with one title.
        if words:
            yield process, Path(words[0]).name, words[1:]


def path_in(process: Path, path: str) -> Path:
    """Where we find the file that the process knows by that path. It may have its own root, as kubelet on Talos."""
    return process / "root" / path[1:] if path.startswith("/") else process / "cwd" / path
