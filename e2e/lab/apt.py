"""Debian packages: tools are installed; kernels and servers are only unpacked, so nothing starts on the host."""

import functools
import os
import platform
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from e2e.lab import cache, processes, progress
from e2e.lab.errors import LabError, failure_in_log

_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def require(packages_by_program: Mapping[str, str]) -> None:
    """Installs the package of each program that is not on PATH."""
    if not _missing(packages_by_program):
        return
    with cache.lock("apt"):
        if missing := _missing(packages_by_program):
            packages = sorted({packages_by_program[program] for program in missing})
            _apt_get_as_root(["install", "--no-install-recommends", *packages], f"{', '.join(missing)} not found")


def search(pattern: str, options: Sequence[str] = ()) -> list[str]:
    """The names of the available packages that match a regular expression in full."""
    refresh()
    names = processes.output_of(["apt-cache", *options, "pkgnames"]).split()
    return [name for name in names if re.fullmatch(pattern, name)]


def other_suite(suite: str, directory: Path, log: Path) -> list[str]:
    """apt's options for one suite of the host's Debian mirror, with lists of its own. The host's stay as they are."""
    refresh()
    targets = processes.output_of(["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]).split()
    if not targets:
        raise LabError(f"apt on this host ({host_release()}) has no Debian mirror.", "run the lab on Debian")
    (directory / "lists/partial").mkdir(parents=True)
    (directory / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {targets[0]} {suite} main\n")
    settings = {
        "Dir::Etc::SourceList": directory / "sources.list",
        "Dir::Etc::SourceParts": os.devnull,
        "Dir::State::Lists": directory / "lists",
        "Dir::Cache": directory,
    }
    options = [f"-o{name}={value}" for name, value in settings.items()]
    processes.run(["apt-get", *options, "-oAPT::Update::Error-Mode=any", "update"], log)
    return options


def with_missing_dependencies(packages: Sequence[str]) -> list[str]:
    """The packages, and whatever else they need that the host lacks."""
    refresh()
    plan = processes.output_of(["apt-get", "install", "--simulate", "--no-install-recommends", *packages])
    return sorted({*packages, *re.findall(r"^Inst (\S+)", plan, re.MULTILINE)})


def unpack(packages: Sequence[str], into: Path, log: Path, options: Sequence[str] = ()) -> None:
    refresh()
    with tempfile.TemporaryDirectory(dir=into.parent) as downloads:
        processes.run(["apt-get", *options, "-oAcquire::Retries=3", "download", *packages], log, cwd=Path(downloads))
        for archive in Path(downloads).glob("*.deb"):
            processes.run(["dpkg-deb", "-x", archive, into], log)


def host_release() -> str:
    return platform.freedesktop_os_release().get("PRETTY_NAME", "unknown")


@functools.cache
def refresh() -> None:
    """Updates the package lists, once: a stale list names versions that the mirror has dropped."""
    if not _which("apt-get"):
        raise LabError("The lab needs Debian packages, and apt-get is not on PATH.", "run it on Debian 12 or 13")
    if (sudo := _as_root()) is not None:
        with progress.step("updating apt's package lists"), (cache.section("logs") / "apt.log").open("ab") as log:
            # One unreachable third-party source fails the command but spoils nothing that the lab needs.
            subprocess.run([*sudo, "apt-get", "update"], stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _apt_get_as_root(arguments: Sequence[str], reason: str) -> None:
    command = f"apt-get {' '.join(arguments)}"
    sudo = _as_root()
    if sudo is None or not _which("apt-get"):
        raise LabError(f"{reason}, and the lab cannot install packages here.", f"as root on Debian, run `{command}`")
    refresh()
    path = cache.section("logs") / "apt.log"
    with progress.step(command), path.open("ab") as log:
        # Not killed with the lab: an interrupted dpkg would leave the host's packages half configured.
        done = subprocess.run(
            [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-yo", "DPkg::Lock::Timeout=300", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=processes.host_env(),
        )
    if done.returncode:
        raise failure_in_log(f"{reason}, and `{command}` failed.", path)


def _as_root() -> list[str] | None:
    """The prefix that makes a command run as root, if there is one. sudo may ask for a password at a terminal."""
    if os.geteuid() == 0:
        return []
    if _which("sudo") and subprocess.run(["sudo", "true"], capture_output=True).returncode == 0:
        return ["sudo"]
    return None


def _missing(programs: Mapping[str, str]) -> list[str]:
    return [program for program in programs if not _which(program)]


def _which(program: str) -> str | None:
    return shutil.which(program, path=processes.host_env()["PATH"])
