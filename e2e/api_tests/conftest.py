"""A real API server with the chart installed and no node, so the services run natively with the chart's accounts."""

import signal
import subprocess
import urllib.request
import uuid
from contextlib import contextmanager

import pytest

from e2e.lab.control_plane import ControlPlane
from e2e.lab.ports import free_ports
from e2e.support import accounts, kube, waiting


@pytest.fixture(scope="package")
def system():
    with ControlPlane() as plane:
        yield accounts.install_chart(plane)


@pytest.fixture
def tenant(system):
    name = f"test-{uuid.uuid4().hex[:8]}"
    system.kubectl("create", "namespace", name)
    system.within(name).kubectl("create", "serviceaccount", "default")
    return system.within(name)


@pytest.fixture
def node(tenant):
    tenant.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": tenant.namespace}})
    return tenant.namespace


@pytest.fixture(scope="package")
def service(system, tmp_path_factory):
    """Starts one of the three services, waits until it is ready, and expects a clean stop."""

    @contextmanager
    def start(component, *arguments):
        directory = tmp_path_factory.mktemp(component)
        environment = accounts.write_credentials(system, component, directory)
        if component == "agent":
            arguments += ("--credentials", directory, "--state-dir", directory / "state")
        address = f"127.0.0.1:{free_ports(1)[0]}"
        command = [kube.MEMOFFLOAD, component, "--listen", address, *arguments]
        with subprocess.Popen(command, env=environment) as process:

            def fetch(path):
                assert process.poll() is None, f"the {component} has exited"
                try:
                    with urllib.request.urlopen(f"http://{address}{path}", timeout=10) as reply:
                        return reply.read().decode()
                except OSError:
                    return ""

            try:
                waiting.until(f"the {component} is ready", lambda: fetch("/readyz"))
                yield fetch
                process.send_signal(signal.SIGTERM)
                assert process.wait(60) == 0
            finally:
                process.kill()

    return start
