"""kubectl's flags, and the completion of their values."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from memoffload_cli import user_errors

if TYPE_CHECKING:
    from memoffload_cli import cluster_reader

_FLAGS_WITH_A_VALUE = ("--context", "--kubeconfig", "--namespace", "-n", "--output", "-o")
_FLAGS_WITHOUT_A_VALUE = ("--all-namespaces", "-A")


def names_of(plural: str) -> Callable[[typer.Context, str], list[str]]:
    def complete(context: typer.Context, incomplete: str) -> list[str]:
        from memoffload import kube
        from memoffload_cli import cluster_reader

        given = context.params
        try:
            found = cluster_reader.ClusterReader(given.get("kubeconfig"), given.get("context"))
            names = found.names(plural, found.namespace(given.get("namespace")) if plural == "pods" else "")
        except kube.ApiError:
            return []
        return [name for name in names if name.startswith(incomplete)]

    return complete


def checked_namespace(text: str | None) -> str | None:
    from memoffload.api import policy

    if text and not re.fullmatch(policy.DNS_LABEL, text):
        raise typer.BadParameter(f"{text!r} must be one name, in lower-case letters, digits and dashes")
    return text


def _flag(*names: str, **more: Any) -> Any:
    return typer.Option(*names, rich_help_panel="As in kubectl", **more)


Kubeconfig = Annotated[Path | None, _flag(metavar="FILE", show_default="KUBECONFIG", help="The kubeconfig.")]
Context = Annotated[str | None, _flag(metavar="NAME", show_default="the current one", help="Its context.")]
Namespace = Annotated[
    str | None,
    _flag(
        "--namespace",
        "-n",
        metavar="NAME",
        help="The namespace.",
        callback=checked_namespace,
        autocompletion=names_of("namespaces"),
    ),
]
AllNamespaces = Annotated[bool, _flag("--all-namespaces", "-A", help="Every namespace.")]


@contextmanager
def connected(kubeconfig: Path | None, context: str | None) -> Iterator["cluster_reader.ClusterReader"]:
    from memoffload import kube
    from memoffload_cli import cluster_reader

    with user_errors.reporting(kube.ApiError):
        yield cluster_reader.ClusterReader(kubeconfig, context)


def nothing_managed(namespace: str) -> str:
    return f"No policy covers a running pod{f' in {namespace}; try -A' if namespace else ''}."


def command_first(words: list[str]) -> list[str]:
    """Moves flags that precede the command behind it, since kubectl accepts them in both places."""
    end = 0
    while end < len(words) and (
        words[end] in _FLAGS_WITHOUT_A_VALUE or words[end].partition("=")[0] in _FLAGS_WITH_A_VALUE
    ):
        end += 2 if words[end] in _FLAGS_WITH_A_VALUE else 1
    return [*words[end : end + 1], *words[:end], *words[end + 1 :]]
