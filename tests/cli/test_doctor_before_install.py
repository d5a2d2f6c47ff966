"""`doctor` on a cluster that has no memoffload."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from e2e.lab import profiles
from memoffload import kube
from memoffload_cli import main
from memoffload_cli.commands.doctor import platforms

VALUES = Path(__file__).parents[2] / "helm/memoffload/platforms"
EKS = ("Amazon Linux 2023.8.20250715", "6.1.141-165.249.amzn2023.x86_64")


@pytest.fixture
def doctor(monkeypatch):
    def run(os_image, kernel, *words, kubelet=None, provider="", **about):
        info = {"osImage": os_image, "kernelVersion": kernel, "operatingSystem": "linux"} | about
        node = {"metadata": {"name": "a"}, "spec": {"providerID": provider}, "status": {"nodeInfo": info}}

        class Client:
            server = "https://cluster"

            def items(self, path, *_, **__):
                if path != "/api/v1/nodes":
                    raise kube.ApiError("forbidden", 403)
                return [node]

            def call(self, method, path, **_):
                if path == "/apis/memoffload.io/v1alpha1":
                    raise kube.ApiError("not found", 404)
                assert (method, path) == ("GET", "/api/v1/nodes/a/proxy/configz")
                if kubelet is None:
                    raise kube.ApiError("refused", 403)
                return {"kubeletconfig": kubelet}

        monkeypatch.setattr(kube, "Client", lambda *_, **__: Client())
        return CliRunner().invoke(main.app, ["doctor", "-A", *words])

    return run


@pytest.mark.parametrize(
    ("os_image", "kernel", "provider", "expected"),
    [
        (*EKS, "aws:///x", ("eks", "zram", "accessed bits")),
        (EKS[0], "6.12.40-63.114.amzn2023.x86_64", "", ("eks", "zswap", "accessed bits")),
        (EKS[0], "6.18.8-9.213.amzn2023.x86_64", "", ("eks", "zswap", "page ages")),
        ("Bottlerocket OS 1.44.0 (aws-k8s-1.33)", "6.12.37", "", ("bottlerocket", "zram", "accessed bits")),
        ("Container-Optimized OS from Google", "6.12.46+", "gce://p/z/n", ("gke", "zram", "page ages")),
        ("Ubuntu 24.04.2 LTS", "6.8.0-1029-azure", "azure:///x", ("aks", "zswap", "page ages")),
        ("Microsoft Azure Linux 3.0", "6.6.96.2-1.azl3", "azure:///x", ("aks", "zram", "page ages")),
        ("Red Hat Enterprise Linux CoreOS 9.6", "5.14.0-570.el9_6.x86_64", "", ("openshift", "zram", "page ages")),
        ("Talos (v1.12.0)", "6.18.1-talos", "", ("talos", "zswap", "page ages")),
        ("Flatcar Container Linux by Kinvolk", "6.12.58-flatcar", "", ("flatcar", "zram", "accessed bits")),
        ("Ubuntu 24.04.2 LTS", "6.8.0-60-generic", "", ("generic", "zswap", "page ages")),
    ],
)
def test_it_names_the_values_file_and_what_to_expect(doctor, os_image, kernel, provider, expected):
    result = doctor(os_image, kernel, "-o", "json", provider=provider, kubelet={})
    (row,) = json.loads(result.stdout)["items"]
    assert (result.exit_code, row["store"], row["idleness"]) == (0, *expected[1:])
    assert f"platforms/{expected[0]}.yaml" in "".join(row["steps"])


@pytest.mark.parametrize(
    ("kernel", "about", "words"),
    [
        ("5.15.0-1051-azure", {}, "no memory.reclaim"),
        ("6.8.0-60-generic-64k", {}, "64Ki pages"),
        ("10.0.20348.2700", {"operatingSystem": "windows"}, "does not run Linux"),
        ("", {}, "cannot be read"),
    ],
)
def test_a_node_that_can_offload_nothing_fails_and_says_why(doctor, kernel, about, words):
    result = doctor("Ubuntu", kernel, kubelet={}, **about)
    assert (result.exit_code, words in result.stdout) == (1, True), result.output


@pytest.mark.parametrize(
    ("kubelet", "is_a_step"), [({"failSwapOn": False}, False), ({"failSwapOn": True}, True), (None, True)]
)
def test_kubelet_is_a_step_unless_it_is_known_to_tolerate_swap(doctor, kubelet, is_a_step):
    result = doctor(*EKS, kubelet=kubelet)
    assert ("failSwapOn: false" in result.stdout, "nodes/proxy" in result.stderr) == (is_a_step, kubelet is None)


def test_swap_that_would_keep_zram_from_serving_is_warned_of(doctor):
    assert "8.0Gi of swap. Unless that is zram" in doctor(*EKS, kubelet={}, swap={"capacity": 8 << 30}).stdout


def test_each_platform_has_its_values_file_and_names_only_profiles_that_exist():
    assert {each.values for each in platforms.ALL} == {file.stem for file in VALUES.iterdir()}
    assert {name for each in platforms.ALL for name in each.profiles} == set(profiles.PROFILES)
