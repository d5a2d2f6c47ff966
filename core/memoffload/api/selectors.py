"""Kubernetes label selectors."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from memoffload.api import schema

_VALUES_HINT = "In and NotIn need at least one entry in values; Exists and DoesNotExist take none"
_EMPTY_HINT = "holds no label with a value; give each a value, or leave matchLabels out to select everything"
_WORD = "[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?"
LABEL_KEY = f"^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?{_WORD}$"
LABEL_VALUE = f"^({_WORD})?$"
LabelValue = Annotated[str, Field(max_length=63, pattern=LABEL_VALUE)]


class Requirement(schema.UserModel):
    """One test of a label."""

    model_config = ConfigDict(
        json_schema_extra=schema.cel(
            ("(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)", _VALUES_HINT)
        )
    )

    key: str = Field(max_length=317, pattern=LABEL_KEY)
    """The label's key."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    """How the label is tested. NotIn also passes when the label is absent."""
    values: list[LabelValue] | None = Field(None, max_length=256)
    """The values for In and NotIn."""

    @model_validator(mode="after")
    def _values_suit_operator(self) -> Self:
        if (self.operator in ("In", "NotIn")) != bool(self.values):
            raise ValueError(_VALUES_HINT)
        return self

    def matches(self, labels: Mapping[str, str]) -> bool:
        found = labels.get(self.key) in self.values if self.values else self.key in labels
        return found == (self.operator in ("In", "Exists"))


class Selector(schema.UserModel):
    """Every label and every expression must match."""

    # The API server drops a label that has no value, which would widen the selector to everything.
    match_labels: dict[str, LabelValue] | None = Field(
        None, max_length=64, json_schema_extra=schema.cel(("size(self) > 0", _EMPTY_HINT))
    )
    """Labels that must have exactly these values."""
    match_expressions: list[Requirement] | None = Field(None, max_length=64)
    """Tests that must all pass."""

    @field_validator("match_labels")
    @classmethod
    def _holds_a_label(cls, labels: dict[str, str] | None) -> dict[str, str] | None:
        if labels == {}:
            raise ValueError(_EMPTY_HINT)
        return labels

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(key) == value for key, value in (self.match_labels or {}).items()) and all(
            requirement.matches(labels) for requirement in self.match_expressions or ()
        )
