import json
import shlex
import signal
from pathlib import Path

import pytest

from e2e.support import kube, policies, release, waiting
from e2e.support.evidence import MIB

PRINT_ORIGINS = "import importlib.util, sys; print(*(importlib.util.find_spec(name).origin for name in sys.argv[1:]))"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return release.build_wheel(kube.CHECKOUT, tmp_path_factory.mktemp("wheel"))


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.long
def test_an_installed_copy_offloads_memory_outside_the_checkout(source, wheel, guest, sandbox):
    home = guest.share / f"from-{source}"
    release.install(wheel if source == "wheel" else release.GIT_URL, home)
    (home / "policy.json").write_text(json.dumps(policies.quick("installed", {"minResident": "8Mi"})))

    packages = [package.name for package in release.PACKAGES]
    origins = guest.run(f"cd {home}; bin/python -c {shlex.quote(PRINT_ORIGINS)} {' '.join(packages)}").stdout.split()
    assert [Path(origin).parent.name for origin in origins if Path(origin).is_relative_to(home)] == packages

    sandbox.spawn_pages(app="--mib 64")
    # In a cgroup of the sandbox, so that it goes with it.
    agent = guest.spawn(
        f"cd {home}; exec bin/memoffload run -f policy.json "
        f"--state-dir {sandbox.state_dir} --cgroup-root {sandbox.root} app",
        cgroup=f"{sandbox.name}/agent",
    )

    def offloaded():
        assert agent.poll() is None, agent.output()
        return sandbox.look("app").offloaded

    waiting.until("cold memory has left", offloaded, lambda size: size > 16 * MIB)
    assert guest.read(f"/proc/{agent.pid}/cmdline").split("\0")[0] == str(home / "bin/python")
    agent.signal(signal.SIGTERM)
    assert agent.wait(120) == 0, agent.output()
    assert sandbox.look("app").knobs == ("0", "max", "1")
