"""Whether kubelet would still start on this host if it had swap."""

import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from memoffload_agent.kernel import files, programs
from memoffload_agent.setup.errors import SetupError

_FIX = "set failSwapOn: false in its configuration, and restart it"
_K3S_DROP_INS = "/var/lib/rancher/k3s/agent/etc/kubelet.conf.d"
_STRICT = re.compile(r"""fail[-_]swap[-_]on(?!=["']?[0f])|failSwapOn"?:\s*true""", re.IGNORECASE)
_TRUE = ("", "1", "t", "true")


def require_swap_tolerated(proc: Path, *, is_node: bool) -> None:
    """Files are read as kubelet would read them at its next start. `is_node` is whether there must be a kubelet."""
    found = False
    for process, program, arguments in programs.running(proc):
        if program == "kubelet":
            found = True
            _check_kubelet(process, arguments)
        elif program in ("k3s", "k3s-server", "k3s-agent") and _check_k3s(process, arguments):
            found = True
    if is_node and not found:
        raise SetupError(
            "cannot find kubelet's process, so cannot tell whether it would start with swap; "
            "start it first, or give this node swap in its platform's own way"
        )


def _check_kubelet(process: Path, arguments: Sequence[str]) -> None:
    if flags := [value for name, _, value in map(_flag, arguments) if name == "--fail-swap-on"]:
        if flags[-1].lower() in _TRUE:
            raise SetupError("kubelet would not restart with swap: it runs with --fail-swap-on; set that to false")
        return
    sources = [programs.path_in(process, path) for path in _values(arguments, "--config")[-1:]]
    for directory in _values(arguments, "--config-dir")[-1:]:
        sources += sorted(programs.path_in(process, directory).rglob("*.conf"))
    stated = [value for source in sources if (value := _configuration(source).get("failSwapOn")) is not None]
    if not stated or stated[-1] is not False:
        raise SetupError(f"kubelet would not restart with swap, since failSwapOn is true, as it is by default; {_FIX}")


def _check_k3s(process: Path, arguments: Sequence[str]) -> bool:
    """k3s embeds kubelet, and tolerates swap by default. Returns whether this k3s process runs a kubelet."""
    sources = [
        *programs.path_in(process, "/etc/rancher/k3s").rglob("*.yaml"),
        *programs.path_in(process, _K3S_DROP_INS).glob("*.conf"),
    ]
    if any(map(_STRICT.search, [*arguments, *(files.read_if_present(file) or "" for file in sources)])):
        raise SetupError("k3s would not restart with swap: its configuration turns failSwapOn on; remove that")
    return not arguments or arguments[0] in ("server", "agent")


def _values(arguments: Sequence[str], flag: str) -> list[str]:
    """The flag's values in their order, whether given as --flag=VALUE or as --flag VALUE."""
    pairs = zip(map(_flag, arguments), [*arguments[1:], ""], strict=False)
    return [value if joined else following for (name, joined, value), following in pairs if name == flag]


def _flag(word: str) -> tuple[str, str, str]:
    """kubelet takes underscores in a flag's name for dashes."""
    name, equals, value = word.partition("=")
    return name.replace("_", "-"), equals, value


def _configuration(file: Path) -> dict[str, object]:
    try:
        body = yaml.safe_load(file.read_bytes())
    except Exception as error:  # PyYAML lets Python's own errors out, as for a date that does not exist.
        reason = error.strerror if isinstance(error, OSError) else "it is not valid YAML"
        raise SetupError(f"cannot read kubelet's configuration {file}: {reason}; put that right first") from error
    return body if isinstance(body, dict) else {}
