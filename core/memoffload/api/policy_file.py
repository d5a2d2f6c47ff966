"""Reads policies from a YAML or JSON file, as kubectl would."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import pydantic
import yaml

from memoffload import charset
from memoffload.api import kinds, policy, problems, schema

MAX_BYTES = 4 << 20
MAX_DEPTH = 64
MAX_VALUES = 200_000
_SPECS = {kinds.POLICY.name: policy.PolicySpec, kinds.CLUSTER_POLICY.name: policy.ClusterPolicySpec}
_TOP_LEVEL = ("apiVersion", "kind", "metadata", "spec", "status")
_METADATA = (
    *("name", "namespace", "labels", "annotations", "finalizers", "ownerReferences", "generateName", "uid", "selfLink"),
    *("resourceVersion", "generation", "managedFields"),
    *("creationTimestamp", "deletionTimestamp", "deletionGracePeriodSeconds"),
)
_NAME = re.compile(r"(?=.{1,253}$)[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*")


class PolicyFileError(Exception):
    def __init__(self, *found: str) -> None:
        super().__init__("\n".join(found))
        self.problems = found


@dataclass(frozen=True)
class Document:
    kind: str
    name: str
    spec: policy.PolicySpec


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which would silently lose a setting. Dates stay text, as they do for kubectl."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is set twice; keep one", problem_mark=key.start_mark)
            seen.add(key.value)
        return node


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read(stream: BinaryIO) -> list[Document]:
    """Every policy in the file. Objects of other APIs are passed over."""
    documents, found = [], []
    objects = list(_objects(_decode(stream.read(MAX_BYTES + 1))))
    for number, body in enumerate(objects, 1):
        try:
            if document := _document(body):
                documents.append(document)
        except PolicyFileError as error:
            found += [f"object {number}: {each}" if len(objects) > 1 else each for each in error.problems]
    if found or not documents:
        raise PolicyFileError(*found or [f"holds no {' or '.join(_SPECS)}"])
    return documents


def _decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise PolicyFileError(f"is larger than {MAX_BYTES >> 20}Mi; split it")
    encoding = charset.encoding(data)
    if encoding != "utf-16" and b"\0" in data:
        raise PolicyFileError("is binary, or UTF-16 with no byte-order mark; save it as UTF-8")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise PolicyFileError(f"line {line}: is not UTF-8; save the file as UTF-8") from error


def _objects(text: str) -> Iterator[object]:
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not.
    try:
        _refuse_bombs(text)
        bodies = list(yaml.load_all(text, _Loader))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces" if "'\\t'" in (error.problem or "") else ""
        raise PolicyFileError(f"{line}not valid YAML: {error.problem}{hint}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise PolicyFileError(f"not valid YAML: {str(error).splitlines()[0]}") from error
    for body in bodies:
        if isinstance(body, dict) and str(body.get("kind")).endswith("List") and isinstance(body.get("items"), list):
            yield from body["items"]
        elif body is not None:
            yield body


def _refuse_bombs(text: str) -> None:
    """Counts values as they would be with every alias expanded, without expanding any."""
    total = 0
    sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, total))
            sizes[event.anchor] = MAX_VALUES  # An alias from inside it would expand for ever.
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.NodeEvent):
            total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if total > MAX_VALUES or len(open_collections) > MAX_DEPTH:
            raise PolicyFileError(f"expands to over {MAX_VALUES} values or {MAX_DEPTH} levels; use fewer YAML aliases")


def _document(body: object) -> Document | None:
    if not isinstance(body, dict) or not {"apiVersion", "kind"} <= body.keys():
        raise PolicyFileError(f"needs `apiVersion: {schema.API_VERSION}` and `kind: {kinds.POLICY.name}` at the top")
    api_version, kind = str(body["apiVersion"]), str(body["kind"])
    if not api_version.startswith(schema.GROUP) and kind not in _SPECS:
        return None
    if kind not in _SPECS:
        raise PolicyFileError(f"kind: {kind!r} is not a policy; {problems.choices(kind, _SPECS)}")
    found = [f"{key}: unknown field; {_misplaced(key)}" for key in body if key not in _TOP_LEVEL]
    if api_version != schema.API_VERSION:
        found.append(f"apiVersion: {api_version!r} is not served; use {schema.API_VERSION}")
    metadata = body["metadata"] if isinstance(body.get("metadata"), dict) else {}
    found += _metadata_problems(metadata)
    try:
        spec = _SPECS[kind].model_validate(_without_nulls(body.get("spec") or {}))
    except pydantic.ValidationError as error:
        raise PolicyFileError(*found, *problems.describe(error, _SPECS[kind], "spec")) from error
    if found:
        raise PolicyFileError(*found)
    return Document(kind, metadata["name"], spec)


def _metadata_problems(metadata: dict[object, object]) -> Iterator[str]:
    name, namespace = metadata.get("name"), metadata.get("namespace") or "default"
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        yield "metadata.name: must be a name in lower-case letters, digits, dashes and dots"
    if not isinstance(namespace, str) or not re.fullmatch(policy.DNS_LABEL, namespace):
        yield "metadata.namespace: must be a name in lower-case letters, digits and dashes"
    for key in metadata:
        if key not in _METADATA:
            yield f"metadata.{key}: unknown field; {problems.choices(key, _METADATA)}"


def _misplaced(key: object) -> str:
    return "indent it under spec" if key in problems.SPEC_FIELDS else problems.choices(key, _TOP_LEVEL)


def _without_nulls(value: object) -> object:
    """The API server treats an empty field as an absent one. An empty label would widen a selector, so it stays."""
    if isinstance(value, dict):
        present = ((key, each) for key, each in value.items() if each is not None)
        return {key: each if key == "matchLabels" else _without_nulls(each) for key, each in present}
    return [_without_nulls(each) for each in value] if isinstance(value, list) else value
