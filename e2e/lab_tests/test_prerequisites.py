"""What the lab cannot get, it names, with the fix and without a traceback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from e2e.lab import apt, binaries, cache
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


def test_an_unknown_choice_of_kubernetes() -> None:
    assert "set it to prebuilt or newest" in failure_of("setup", "api", MEMOFFLOAD_LAB_KUBERNETES="1.20")


def test_the_prebuilt_kubernetes_needs_micromamba_and_is_the_default_with_it(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def use_prebuilt(choice: str) -> bool:
        monkeypatch.setenv(binaries.CHOICE_VARIABLE, choice)
        return binaries.use_prebuilt()

    monkeypatch.setenv("PATH", str(tmp_path))
    assert not use_prebuilt("")
    with pytest.raises(LabError, match="needs micromamba"):
        use_prebuilt("prebuilt")
    (tmp_path / "micromamba").touch(0o755)
    assert [use_prebuilt(choice) for choice in ("", "prebuilt", "newest")] == [True, True, False]
