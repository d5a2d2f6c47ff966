"""Policies with short clocks, set as any user could set them."""

from typing import Any

from memoffload.api import schema

QUICK = {"mode": "Enforce", "tuning": {"coldAge": "10s", "warmup": "0s"}}


def quick(name: str, spec: dict[str, Any], kind: str = "MemoryOffloadPolicy") -> dict[str, Any]:
    return manifest(name, QUICK | spec, kind)


def manifest(name: str, spec: dict[str, Any], kind: str = "MemoryOffloadPolicy") -> dict[str, Any]:
    """Whatever the spec leaves out has the shipped default, the clocks included."""
    spec = {"selector": {}} | spec
    return {"apiVersion": schema.API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}
