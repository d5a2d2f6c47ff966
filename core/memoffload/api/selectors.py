"""Kubernetes label selectors."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from memoffload.api import schema

_VALUES_HINT = "In and NotIn need at least one entry in values; Exists and DoesNotExist take none"
LabelValue = Annotated[str, Field(max_length=63)]


class Requirement(schema.UserModel):
    """One test of a label."""

    model_config = ConfigDict(
        json_schema_extra=schema.cel(
            ("(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)", _VALUES_HINT)
        )
    )

    key: str = Field(min_length=1, max_length=317)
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

    match_labels: dict[str, LabelValue] | None = Field(None, max_length=64)
    """Labels that must have exactly these values."""
    match_expressions: list[Requirement] | None = Field(None, max_length=64)
    """Tests that must all pass."""

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(key) == value for key, value in (self.match_labels or {}).items()) and all(
            requirement.matches(labels) for requirement in self.match_expressions or ()
        )
