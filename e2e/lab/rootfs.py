"""Minimal Debian systems, made with mmdebstrap because no image can be assumed to be pullable."""

import platform
import re
from collections.abc import Sequence
from pathlib import Path

from e2e.lab import apt, cache, processes

_WITHOUT_MANUALS = [f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in ("doc", "info", "locale", "man")]


def tarball(name: str, packages: Sequence[str]) -> Path:
    suite = platform.freedesktop_os_release().get("VERSION_CODENAME", "stable")
    options = ["--mode=root", "--variant=apt", f"--include={','.join(packages)}", *_WITHOUT_MANUALS]

    def build(directory: Path, log: Path) -> None:
        argv = ["mmdebstrap", *options, *_host_apt_options(), suite, str(directory / "root.tar"), *_host_mirror(suite)]
        # apt downloads as its own user, which the cache's private directories would lock out.
        argv.insert(1, '--aptopt=APT::Sandbox::User "root"')
        processes.run([*processes.CONTAINED, *argv], log, env={"TMPDIR": str(directory.parent)})

    title = f"bootstrapping Debian for the {name}"
    return cache.entry(f"debian-{name.replace(' ', '-')}", [suite, *options], title, build) / "root.tar"


def extract(archive: Path, tree: Path, log: Path) -> Path:
    tree.mkdir()
    processes.run(["tar", "--extract", "--numeric-owner", "--file", archive, "--directory", tree], log)
    return tree


def _host_mirror(suite: str) -> list[str]:
    """The host's Debian mirror; with none, mmdebstrap uses its default."""
    apt.refresh()
    filters = ["Label: Debian", f"Codename: {suite}", "Created-By: Packages"]
    mirrors = processes.output_of(["apt-get", "indextargets", "--format", "$(REPO_URI)", *filters]).split()
    return [mirror for mirror in mirrors if mirror.startswith("http")][:1]


def _host_apt_options() -> list[str]:
    """What it takes to use that mirror from here."""
    settings = processes.output_of(["apt-config", "dump"])
    found = re.findall(r'^Acquire::(?:Check-Valid-Until|Check-Date|https?::Proxy) ".+";$', settings, re.MULTILINE)
    return [f"--aptopt={setting}" for setting in [*found, 'Acquire::Retries "3";']]
