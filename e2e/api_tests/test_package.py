import pytest

import memoffload
from e2e.support import kube

EVERY_PART = (
    "nodeSetup.mode=Apply,capacity.enabled=true,autotuner.prometheus.url=http://prometheus:9090,"
    "monitoring.podMonitor.enabled=true,monitoring.rules.enabled=true"
)


@pytest.mark.parametrize("options", [(), ("--set", EVERY_PART)], ids=["defaults", "every part"])
def test_the_packaged_chart_renders_as_its_directory_does(system, tmp_path, options):
    system.helm("package", str(kube.CHART), "--destination", str(tmp_path))
    archive = tmp_path / f"memoffload-{memoffload.__version__}.tgz"
    rendered = system.helm("template", "x", str(archive), *options)
    assert rendered == system.helm("template", "x", str(kube.CHART), *options)
    assert "kind: CustomResourceDefinition" in rendered
    assert f'image: "memoffload:{memoffload.__version__}"' in rendered
