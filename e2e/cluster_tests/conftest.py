import pytest

from e2e.support import clusters, kube, sample_shop


@pytest.fixture(scope="package")
def target(pytestconfig):
    images = pytestconfig.getoption("--image"), pytestconfig.getoption("--workload-image")
    providers = {
        "lab": lambda: clusters.lab(pytestconfig.getoption("--profile")),
        "kind": clusters.kind,
        "lab-kind": clusters.kind_in_the_lab,
        "existing": lambda: clusters.existing(*images),
    }
    with providers[pytestconfig.getoption("--cluster")]() as found:
        yield found


@pytest.fixture(scope="package")
def shop(target, pytestconfig):
    made = sample_shop.Shop(target)
    if "memoffload.io" in made.kube.kubectl("get", "crds", "-o", "name"):
        pytest.fail("this cluster has memoffload's CRDs, and the tests would replace them; use one that has not")
    try:
        made.install_chart()
        made.choose_node()
        made.start_pods()
        yield made
    finally:
        if pytestconfig.getoption("--cluster") == "existing":
            made.uninstall_chart()
            made.kube.kubectl(
                "delete", "--ignore-not-found", "namespace", sample_shop.NAMESPACE, sample_shop.SYSTEM_NAMESPACE
            )
            made.kube.kubectl("delete", "--ignore-not-found", "-f", str(kube.CHECKOUT / "crds"))
