"""Reads policies from a YAML or JSON file, as kubectl would."""

import codecs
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
MAX_EXPANDED_TEXT = 16 << 20
_TOO_DEEP = f"is nested over {MAX_DEPTH} levels deep; flatten it, and use fewer YAML aliases"
_TOO_LARGE = (
    f"expands to over {MAX_VALUES} values or {MAX_EXPANDED_TEXT >> 20}Mi of text; split it, or use fewer YAML aliases"
)
_EXPONENTIAL = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?[eE][-+]?[0-9]+$")
_TEXT_FIELDS = ("matchLabels", "key", "values", "name", "hostCgroups", "expression")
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


class _Unquoted(str):
    """A scalar such as 1e-3, which is text to PyYAML and a number to kubectl."""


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

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            value = super().construct_object(node, deep)
            if isinstance(value, int):
                str(value)  # Python cannot print thousands of digits, so no message could show it.
        except (ValueError, LookupError, OverflowError) as error:
            problem = f"this is no {node.tag.rpartition(':')[2]}; if it is text, put it in quotes and with no tag"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from error
        return value


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
_Loader.add_constructor("!exponential", lambda _, node: _Unquoted(node.value))
_Loader.add_implicit_resolver("!exponential", _EXPONENTIAL, "-+0123456789")


def read(stream: BinaryIO) -> list[Document]:
    """Returns every policy in the file, and skips the objects of other APIs."""
    try:
        return _documents(list(_objects(_decode(stream.read(MAX_BYTES + 1)))))
    except RecursionError:
        raise PolicyFileError(_TOO_DEEP) from None  # Aliases can nest what the text does not.


def _documents(objects: list[object]) -> list[Document]:
    documents, found = [], []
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
    if (encoding != "utf-16" and b"\0" in data) or data.startswith(codecs.BOM_UTF32_LE):
        raise PolicyFileError("is binary, UTF-32, or UTF-16 with no byte-order mark; save it as UTF-8")
    try:
        return data.decode(encoding).replace("\n\ufeff", "\n")  # Joined files each have a byte-order mark.
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        name = encoding.removesuffix("-sig").upper()
        raise PolicyFileError(f"line {line}: is not {name}; save the file as UTF-8") from error


def _objects(text: str) -> Iterator[object]:
    if text.lstrip().startswith("{"):
        text = text.replace("\t", " ")  # JSON may be indented with tabs, and YAML may not.
        text = re.sub(r"(\}\s*\n)\{", r"\1--- {", text)  # jq prints several objects with no separator.
    try:
        _refuse_bombs(text)
        bodies = list(yaml.load_all(text, _Loader))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "; indent with spaces" if "'\\t'" in (error.problem or "") else ""
        raise PolicyFileError(f"{line}not valid YAML: {error.problem}{hint}") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise PolicyFileError(f"not valid YAML: {str(error).splitlines()[0]}") from error
    for body in bodies:
        if isinstance(body, dict) and str(body.get("kind")).endswith("List") and isinstance(body.get("items"), list):
            yield from body["items"]
        elif body is not None:
            yield body


def _refuse_bombs(text: str) -> None:
    """Counts values and characters as they would be with every alias expanded, without expanding any."""
    values = characters = 0
    sizes: dict[str | None, tuple[int, int]] = {}
    open_collections: list[tuple[str | None, int, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values, characters))
            sizes[event.anchor] = MAX_VALUES, 0  # An alias from inside it would expand for ever.
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before = open_collections.pop()
            sizes[anchor] = values - values_before, characters - characters_before
        elif isinstance(event, yaml.NodeEvent):
            if isinstance(event, yaml.ScalarEvent):
                sizes[event.anchor] = 1, len(event.value)
            more_values, more_characters = sizes.get(event.anchor, (1, 0))
            values, characters = values + more_values, characters + more_characters
        if len(open_collections) > MAX_DEPTH:
            raise PolicyFileError(_TOO_DEEP)
        if values > MAX_VALUES or characters > MAX_EXPANDED_TEXT:
            raise PolicyFileError(_TOO_LARGE)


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
        spec = _SPECS[kind].model_validate(_with_numbers(_without_nulls(body.get("spec") or {})))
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


def _with_numbers(value: object) -> object:
    """kubectl sends 1e9 and 95.0 as whole numbers."""
    if isinstance(value, dict):
        return {key: each if key in _TEXT_FIELDS else _with_numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_numbers(each) for each in value]
    if isinstance(value, float) or (isinstance(value, _Unquoted) and _EXPONENTIAL.match(value)):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 1 << 53 else number
    return value


def _without_nulls(value: object) -> object:
    """The API server treats an empty field as an absent one. An empty label would widen a selector, so it stays."""
    if isinstance(value, dict):
        present = ((key, each) for key, each in value.items() if each is not None)
        return {key: each if key == "matchLabels" else _without_nulls(each) for key, each in present}
    return [_without_nulls(each) for each in value] if isinstance(value, list) else value
