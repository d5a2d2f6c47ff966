"""What the wheel and the sdist hold. These tests need no lab, but pip fetches the build backend."""

import zipfile

import pytest

from e2e.support import kube, release


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return release.build_wheel(kube.CHECKOUT, tmp_path_factory.mktemp("wheel"))


def names_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return set(archive.namelist())


@pytest.mark.gate
def test_the_wheel_holds_every_file_of_every_package(wheel):
    files = {
        str(file.relative_to(package.parent))
        for package in kube.CHECKOUT.glob("*/memoffload*")
        if (package / "__init__.py").exists()
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert "memoffload_cli/commands/report/report.html.jinja" in files
    assert {name for name in names_in(wheel) if ".dist-info/" not in name} == files


def test_the_sdist_builds_a_wheel_of_the_same_files(wheel, tmp_path):
    assert names_in(release.build_wheel(release.build_sdist(tmp_path), tmp_path)) == names_in(wheel)
