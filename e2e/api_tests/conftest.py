"""A real API server with the chart installed and no node, so the services run natively with the chart's accounts."""

import uuid
from contextlib import contextmanager

import pytest

from e2e.lab.control_plane import ControlPlane
from e2e.support import accounts, services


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
    def start(component, *arguments, node=None, ends_killed=False):
        directory, login = tmp_path_factory.mktemp(component), accounts.Login(node)
        with services.Service(system, component, directory, *arguments, login=login) as started:
            yield started.wait_ready().fetch
            assert ends_killed or started.stop() == 0

    return start
