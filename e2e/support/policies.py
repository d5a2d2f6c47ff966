"""Policies with short clocks, set as any user could set them."""

from typing import Any

from memoffload.api import schema

QUICK = {"mode": "Enforce", "tuning": {"coldAge": "10s", "warmup": "0s"}}
# The kernel may do its worst, and the agent neither slows down nor recalls.
ANY_HARM = {"slo": {"promotionRate": "100%", "memoryPressure": "100%", "ioPressure": "100%"}}


def quick(name: str, spec: dict[str, Any], kind: str = "MemoryOffloadPolicy") -> dict[str, Any]:
    return manifest(name, QUICK | spec, kind)


def manifest(name: str, spec: dict[str, Any], kind: str = "MemoryOffloadPolicy") -> dict[str, Any]:
    """Whatever the spec leaves out has the shipped default, the clocks included."""
    spec = {"selector": {}} | spec
    return {"apiVersion": schema.API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}
