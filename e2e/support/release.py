"""The project built and installed as its users would. pip fetches the build backend, and nothing else."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

from e2e.support import kube

GIT_URL = f"git+{kube.CHECKOUT.resolve().as_uri()}"
_PROJECT = tomllib.loads((kube.CHECKOUT / "pyproject.toml").read_text())
PACKAGES = [kube.CHECKOUT / each for each in _PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]


def build_wheel(source: Path, directory: Path) -> Path:
    _pip("wheel", "--no-deps", "--wheel-dir", directory, source)
    (wheel,) = directory.glob("*.whl")
    return wheel


def build_sdist(directory: Path) -> Path:
    """pip cannot build one, so this asks the backend."""
    python = _empty_environment(directory / "backend")
    _pip("--python", python, "install", "--no-compile", *_PROJECT["build-system"]["requires"])
    subprocess.run([python, "-m", "hatchling", "build", "-t", "sdist", "-d", directory], cwd=kube.CHECKOUT, check=True)
    (sdist,) = directory.glob("*.tar.gz")
    return sdist


def install(requirement: str | Path, directory: Path) -> None:
    """Makes a virtual environment there, which borrows its dependencies from ours."""
    _pip("--python", _empty_environment(directory), "install", "--no-deps", requirement)
    # A directory that a .pth file names has its own .pth files ignored, so the editable install stays out of reach.
    (site_packages,) = directory.glob("lib/python*/site-packages")
    (site_packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))


def _empty_environment(directory: Path) -> Path:
    venv.create(directory, symlinks=True)
    return directory / "bin/python"


def _pip(*arguments: str | Path) -> None:
    # pip makes a partial clone. Of a shallow checkout, git 2.39 would then start fetch inside fetch without end.
    environment = os.environ | {"GIT_NO_LAZY_FETCH": "1"}
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    subprocess.run([*command, *arguments], env=environment, check=True)
