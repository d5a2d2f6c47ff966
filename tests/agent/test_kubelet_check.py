import pytest

from memoffload_agent.setup import errors, kubelet

TOLERANT, STRICT = "failSwapOn: false", "failSwapOn: true"


@pytest.fixture
def check(tmp_path):
    def run(command, files=None, is_node=True):
        process = tmp_path / "7"
        for path, text in {"../cmdline": command.replace(" ", "\0") + "\0", **(files or {})}.items():
            (process / "root" / path).parent.mkdir(parents=True, exist_ok=True)
            (process / "root" / path).write_text(text)
        kubelet.require_swap_tolerated(tmp_path, is_node=is_node)
        return True

    return run


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("/usr/bin/kubelet --config=/k.yaml", {"k.yaml": TOLERANT}),
        ("kubelet --config /k.json", {"k.json": '{"failSwapOn": false}'}),
        ("kubelet --config=/k.yaml --fail-swap-on=false", {"k.yaml": STRICT}),
        ("kubelet --config=/k.yaml --config-dir=/d", {"k.yaml": STRICT, "d/10.conf": TOLERANT, "d/20.conf": "a: 1"}),
        ("/usr/local/bin/k3s agent", {}),
    ],
)
def test_a_kubelet_that_tolerates_swap_passes(check, command, files):
    assert check(command, files)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("kubelet", {}, "set failSwapOn: false"),
        ("kubelet --config=/k.yaml", {"k.yaml": "kind: KubeletConfiguration"}, "set failSwapOn: false"),
        ("kubelet --config=/k.yaml", {"k.yaml": 'failSwapOn: "false"'}, "set failSwapOn: false"),
        ("kubelet --config=/k.yaml --config-dir=/d", {"k.yaml": TOLERANT, "d/1.conf": STRICT}, "set failSwapOn"),
        ("kubelet --config=/k.yaml --fail-swap-on", {"k.yaml": TOLERANT}, "runs with --fail-swap-on"),
        ("kubelet --config=/gone.yaml", {}, "cannot read kubelet's configuration"),
        ("k3s server", {"etc/rancher/k3s/config.yaml": "kubelet-arg: [fail-swap-on=true]"}, "k3s would not restart"),
        ("bash", {}, "cannot find kubelet"),
    ],
)
def test_any_doubt_is_a_refusal(check, command, files, words):
    with pytest.raises(errors.SetupError, match=words):
        check(command, files)


def test_a_host_that_is_no_node_needs_no_kubelet(check):
    assert check("bash", is_node=False)
