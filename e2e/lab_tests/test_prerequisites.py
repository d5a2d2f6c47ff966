"""What the lab cannot get, it names, with the fix and without a traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from e2e.lab import apt, cache
from e2e.lab.errors import LabError


def failure_of(*arguments: str, **env: str) -> str:
    done = subprocess.run(
        [sys.executable, "-m", "e2e.lab", *arguments],
        cwd=cache.CHECKOUT,
        env={**os.environ, **env},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "\nFix: " in done.stderr
    return done.stderr


def test_a_kernel_that_apt_lacks(tmp_path: Path) -> None:
    message = failure_of("guest", "--kernel", "2.6", "--", "true", MEMOFFLOAD_LAB_CACHE=str(tmp_path))
    assert "no Debian kernel of the 2.6 series" in message


def test_a_cache_that_cannot_be_created(tmp_path: Path) -> None:
    (tmp_path / "file").touch()
    assert "set MEMOFFLOAD_LAB_CACHE" in failure_of("setup", "guest", MEMOFFLOAD_LAB_CACHE=str(tmp_path / "file/cache"))


def test_a_program_on_a_host_without_apt(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("MEMOFFLOAD_LAB_CACHE", str(tmp_path))
    with pytest.raises(LabError, match=r"(?s)qemu-system-x86_64 not found.*apt-get install .*qemu-system-x86"):
        apt.require({"qemu-system-x86_64": "qemu-system-x86"})
