"""Puts validation errors into words that name the field and the fix."""

import difflib
from collections.abc import Iterable
from typing import Any

import pydantic
from pydantic_core import ErrorDetails

from memoffload.api import crd, kinds, policy, schema, selectors

_SHAPES = {
    "model_type": "must be a mapping",
    "dict_type": "must be a mapping",
    "list_type": "must be a list, such as [a, b]",
    "string_type": "must be text; put it in quotes",
    "int_type": "must be a whole number",
    "float_type": "must be a number, without quotes or a unit",
    "bool_type": "must be true or false",
}
_PATTERNS = {
    policy.DNS_LABEL: "must be in lower-case letters, digits and dashes; for the cgroup redis.service, write redis",
    policy.CGROUP_PATH: "is not a path below the cgroup root, such as system.slice or system.slice/cron.service",
    selectors.LABEL_KEY: "is not a label's key, such as app or example.com/tier",
    selectors.LABEL_VALUE: "is not a label's value; write one, in letters, digits, dashes, dots and underscores",
}
SPEC_FIELDS = {field.alias for field in policy.ClusterPolicySpec.model_fields.values()}
_LONGEST_VALUE = 60


def describe(error: pydantic.ValidationError, model: type[schema.Model], prefix: str) -> list[str]:
    root = crd.structural_schema(model)
    return [f"{_path(prefix, each['loc'])}: {_explain(each, root)}" for each in error.errors()]


def choices(given: object, allowed: Iterable[str]) -> str:
    """Names the nearest of the allowed words, or all of them."""
    by_folded = {word.casefold(): word for word in allowed}
    if nearest := difflib.get_close_matches(str(given).casefold(), by_folded, n=1):
        return f"did you mean {by_folded[nearest[0]]}?"
    return f"use one of {', '.join(by_folded.values())}"


def _path(prefix: str, location: tuple[int | str, ...]) -> str:
    return (prefix + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)).lstrip(".")


def _schema_at(node: dict[str, Any], location: tuple[int | str, ...]) -> dict[str, Any]:
    for part in location:
        node = node.get("items", {}) if isinstance(part, int) else node.get("properties", {}).get(part, {})
    return node


def _likely_field(given: int | str, parent: dict[str, Any]) -> str:
    fields = parent.get("properties", {})
    holders = [name for name, field in fields.items() if given in field.get("properties", ())]
    return f"put it under {' or '.join(holders)}" if holders else choices(given, fields)


def _explain(error: ErrorDetails, root: dict[str, Any]) -> str:
    location, given = error["loc"], error["input"]
    shown = "" if isinstance(given, dict | list) else f"{repr(given)[:_LONGEST_VALUE]} "
    match error["type"]:
        case "extra_forbidden" if len(location) == 1 and location[0] in SPEC_FIELDS:
            return f"unknown field; only a {kinds.CLUSTER_POLICY.name} has it"
        case "string_pattern_mismatch" if error["ctx"]["pattern"] in _PATTERNS:
            return f"{shown}{_PATTERNS[error['ctx']['pattern']]}"
        case "extra_forbidden":
            return f"unknown field; {_likely_field(location[-1], _schema_at(root, location[:-1]))}"
        case "invalid_key":
            return "is not a field's name"
        case "missing":
            return f"is required. {_schema_at(root, location).get('description', '')}".strip()
        case "enum" | "literal_error":
            return f"{shown}is not allowed; {choices(given, _schema_at(root, location)['enum'])}"
        case "value_error":
            return f"{shown}{error['ctx']['error']}"
        case other:
            return f"{shown}{_SHAPES.get(other) or error['msg'].split(' ', 1)[1]}"
