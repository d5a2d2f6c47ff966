"""What every model builds on, and the Kubernetes extensions that JSON Schema lacks."""

import hashlib
import json
from typing import Any, Final, Self

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

GROUP: Final = "memoffload.io"
VERSION: Final = "v1alpha1"
API_VERSION: Final = f"{GROUP}/{VERSION}"


class Model(BaseModel):
    """Written by our own programs. Unknown fields pass, because two releases run side by side during an upgrade."""

    model_config = ConfigDict(
        alias_generator=to_camel,
        validate_by_name=True,
        frozen=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def lean(self) -> Self:
        """Returns the model unchanged. The method remains because it was released."""
        return self


class UserModel(Model):
    """Written by people, so an unknown field is a mistake."""

    model_config = ConfigDict(extra="forbid", validate_by_name=False)


def cel(*rules: tuple[str, str]) -> dict[str, Any]:
    """Pairs of a CEL rule and its message, for the API server to enforce."""
    return {"x-kubernetes-validations": [{"rule": rule, "message": message} for rule, message in rules]}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def keyed_by(key: str) -> dict[str, Any]:
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": [key]}
