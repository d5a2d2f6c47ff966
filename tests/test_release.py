import re
from pathlib import Path

import yaml

import memoffload

CHECKOUT = Path(__file__).parent.parent


def test_the_package_the_chart_and_its_image_have_one_version():
    chart = yaml.safe_load((CHECKOUT / "helm/memoffload/Chart.yaml").read_text())
    assert (chart["version"], chart["appVersion"]) == (memoffload.__version__,) * 2


def test_the_changelog_begins_with_that_version():
    versions = re.findall(r"^## ([0-9]\S*)", (CHECKOUT / "CHANGELOG.md").read_text(), re.MULTILINE)
    assert versions[0] == memoffload.__version__
