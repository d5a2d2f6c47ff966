"""A controller's whole state as JSON, so that a file from the middle of a trace replays without the earlier ones.

A checkpoint would not do, because it leaves out what a new agent can afford to lose, such as the ramp. A dump follows
the controller's private attributes, so only a release with the same attributes can load it. Loading makes objects of
the controller's own classes and calls none of their code.
"""

import dataclasses
import math
import sys
from collections import Counter, deque
from enum import Enum
from functools import cache
from typing import Any

from memoffload.control.controller import Controller
from memoffload.control.parameters import DEFAULTS, Parameters
from memoffload.profiles import SiblingProfile
from memoffload.targets import Targets

_MODULES = ("memoffload.control.", "memoffload.profiles", "memoffload.ratelimit", "memoffload.targets")
_SEQUENCES: dict[str, Any] = {"tuple": tuple, "list": list, "deque": deque}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}


class LayoutError(Exception):
    """The dump has a class or an attribute that this release does not have, or lacks one."""


def dump(controller: Controller) -> Any:
    return _Encoder().encode(controller)


def load(dumped: Any, parameters: Parameters = DEFAULTS) -> Controller:
    try:
        controller = _Decoder(parameters).decode(dumped)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise LayoutError(repr(error)) from error
    if not isinstance(controller, Controller):
        raise LayoutError("it holds no controller")
    return controller


class _Encoder:
    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}  # By id, since the controller's parts share some objects.
        self.attributes: dict[str, set[str]] = {}  # By class.

    def encode(self, value: Any) -> Any:
        kind = type(value).__name__
        if isinstance(value, Parameters):
            return {"type": "Parameters"}  # A replay always uses the parameters of the release that runs it.
        if isinstance(value, Enum):
            return {"type": kind, "value": value.value}
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if kind in _SEQUENCES:
            return {"type": kind, "items": [self.encode(each) for each in value]}
        if kind in _MAPPINGS:
            return {"type": kind, "items": [[self.encode(key), self.encode(each)] for key, each in value.items()]}
        if isinstance(value, tuple):
            return {"type": kind, "fields": {name: self.encode(getattr(value, name)) for name in _names(value)}}
        if id(value) in self._numbers:
            return {"type": "same", "as": self._numbers[id(value)]}
        self._numbers[id(value)] = len(self._numbers)
        self.attributes[kind] = set(_names(value))
        return {"type": kind, "fields": {name: self.encode(getattr(value, name)) for name in _names(value)}}


class _Decoder:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._objects: list[Any] = []

    def decode(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        kind = value["type"]
        if kind == "Parameters":
            return self._parameters
        if kind == "float":
            return float(value["value"])
        if kind == "same":
            return self._objects[value["as"]]
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](map(self.decode, value["items"]))
        if kind in _MAPPINGS:
            return _MAPPINGS[kind]({self.decode(key): self.decode(each) for key, each in value["items"]})
        cls = _classes()[kind]
        if issubclass(cls, Enum):
            return cls(value["value"])
        if issubclass(cls, tuple):
            return cls(**{name: self.decode(each) for name, each in value["fields"].items()})
        made: Any = object.__new__(cls)
        expected = set(_names(made)) if dataclasses.is_dataclass(cls) else _attributes()[kind]
        if different := expected ^ value["fields"].keys():
            raise LayoutError(f"{kind} differs in {', '.join(sorted(different))}")
        self._objects.append(made)
        for name, each in value["fields"].items():
            object.__setattr__(made, name, self.decode(each))
        return made


def _names(value: Any) -> list[str]:
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return list(getattr(value, "_fields", None) or vars(value))


@cache
def _classes() -> dict[str, type]:
    modules = {name: module for name, module in sys.modules.items() if name.startswith(_MODULES)}
    return {
        each.__name__: each
        for name, module in modules.items()
        for each in vars(module).values()
        if isinstance(each, type) and each.__module__ == name
    }


@cache
def _attributes() -> dict[str, set[str]]:
    """The attributes that each part of a new controller has in this release."""
    encoder = _Encoder()
    targets = Targets(1, 1, 1, 0, 1, cold_age=1, percentile=1, warmup=0)
    encoder.encode(Controller(targets, sibling=SiblingProfile(cold_age=1)))
    return encoder.attributes
