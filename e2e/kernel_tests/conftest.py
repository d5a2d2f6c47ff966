import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import guest_run

ZSWAP_ENABLED = "/sys/module/zswap/parameters/enabled"


@pytest.fixture(scope="package")
def guest(pytestconfig):
    profile = profiles.named(pytestconfig.getoption("--profile"))
    with Guest(profile=profile, ports=[guest_run.METRICS_PORT, guest_run.SECOND_METRICS_PORT]) as booted:
        yield booted


@pytest.fixture(scope="package")
def guest_on_6_1():
    with Guest(kernel="6.1", memory_mib=2048, ports=[guest_run.METRICS_PORT]) as booted:
        yield booted


@pytest.fixture
def sandbox(guest):
    with guest_run.Sandbox(guest) as made:
        yield made


@pytest.fixture
def sandbox_on_6_1(guest_on_6_1):
    with guest_run.Sandbox(guest_on_6_1) as made:
        yield made


@pytest.fixture(params=["6.12", "6.1"])
def kernel(request):
    return request.param


@pytest.fixture
def sandbox_on_kernel(kernel, request):
    return request.getfixturevalue("sandbox_on_6_1" if kernel == "6.1" else "sandbox")


@pytest.fixture
def zswap_switch(guest):
    yield lambda value: guest.write(ZSWAP_ENABLED, value)
    guest.write(ZSWAP_ENABLED, "Y")
