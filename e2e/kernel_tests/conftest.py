import pytest

from e2e.lab.guest import Guest
from e2e.support import guest_run


@pytest.fixture(scope="package")
def guest():
    with Guest(ports=[guest_run.METRICS_PORT, guest_run.SECOND_METRICS_PORT]) as booted:
        yield booted


@pytest.fixture
def sandbox(guest):
    with guest_run.Sandbox(guest) as made:
        yield made
