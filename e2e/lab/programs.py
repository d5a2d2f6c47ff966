"""Debian programs for the guest's PATH, unpacked into the cache and never installed."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from e2e.lab import apt, cache

DEFAULT_PACKAGES = ("redis-server", "redis-tools")

_PROGRAM_DIRECTORIES = ("usr/bin", "usr/sbin", "bin", "sbin")
_LIBRARY_DIRECTORIES = ("usr/lib/x86_64-linux-gnu", "lib/x86_64-linux-gnu", "usr/lib")


def unpacked(packages: Sequence[str]) -> Path:
    """A tree with the packages and the libraries that they need and the host lacks."""
    names = sorted(packages)

    def build(tree: Path, log: Path) -> None:
        apt.unpack(apt.with_missing_dependencies(names), tree, log)

    return cache.entry(f"programs-{'+'.join(names)}", [apt.host_release()], f"unpacking {', '.join(names)}", build)


def library_path(tree: Path) -> str:
    return ":".join(str(tree / name) for name in _LIBRARY_DIRECTORIES if (tree / name).is_dir())


def write_launchers(tree: Path, directory: Path) -> None:
    """Writes a script per program, so that the tree's libraries are seen by its own programs only."""
    libraries = shlex.quote(library_path(tree))
    for name in _PROGRAM_DIRECTORIES:
        for program in (tree / name).glob("*"):
            write_script(directory / program.name, f'LD_LIBRARY_PATH={libraries} exec {shlex.quote(str(program))} "$@"')


def write_script(path: Path, body: str) -> None:
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
