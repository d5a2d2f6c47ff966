import os

from e2e.lab import profiles


def pytest_addoption(parser):
    parser.addoption("--profile", help="of the lab, for the shared guest and the cluster's node")
    group = parser.getgroup("cluster tests")
    clusters = ["lab", "kind", "lab-kind", "existing"]
    group.addoption("--cluster", choices=clusters, default="lab", help="existing uses KUBECONFIG")
    group.addoption("--image", default=os.environ.get("MEMOFFLOAD_IMAGE"), help="REPOSITORY:TAG, for existing")
    group.addoption("--workload-image", default=os.environ.get("MEMOFFLOAD_WORKLOAD_IMAGE"), help="for existing")


def pytest_configure(config):
    config.addinivalue_line("markers", "gate: `make test` runs it, and must stay under 15 minutes")
    config.addinivalue_line("markers", "lab_node: changes the node itself, so it belongs to --cluster=lab alone")
    config.addinivalue_line("markers", "far_memory: needs DAMON's migration, which a profile on Linux 6.1 lacks")
    config.addinivalue_line("markers", "rollouts: whole rollouts on a real node, which `make test-rollouts` runs")
    config.addinivalue_line("markers", "outages: long faults of a node or API server, which `make test-outages` runs")
    config.addinivalue_line("markers", "long: among the slowest of its tier; `make test-long` runs these alone")


def pytest_collection_modifyitems(config, items):
    lacks = {
        "lab_node": config.getoption("--cluster") != "lab",
        "far_memory": profiles.named(config.getoption("--profile")).kernel == "6.1",
    }
    if elsewhere := [item for item in items if any(lacks.get(each.name) for each in item.iter_markers())]:
        items[:] = [item for item in items if item not in elsewhere]
        config.hook.pytest_deselected(items=elsewhere)
