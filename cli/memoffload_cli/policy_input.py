"""Parses the policy files and the limits that are given on the command line."""

import json
import sys
from pathlib import Path

import pydantic

from memoffload.api import policy_file, problems, settings


def read(file: str) -> list[policy_file.Document]:
    try:
        if file == "-":
            return policy_file.read(sys.stdin.buffer)
        with Path(file).open("rb") as stream:
            return policy_file.read(stream)
    except OSError as error:
        raise policy_file.PolicyFileError(f"{file}: {error.strerror}; give the path of a YAML file") from error
    except policy_file.PolicyFileError as error:
        raise policy_file.PolicyFileError(*(f"{file}: {problem}" for problem in error.problems)) from error


def read_one(file: str) -> policy_file.Document:
    documents = read(file)
    if len(documents) > 1:
        names = ", ".join(document.name for document in documents)
        raise policy_file.PolicyFileError(f"{file}: holds several policies ({names}); give a file with one")
    return documents[0]


def parse_limits(text: str) -> settings.Limits:
    try:
        return settings.Limits.model_validate(json.loads(text), extra="forbid")
    except pydantic.ValidationError as error:
        raise policy_file.PolicyFileError(*problems.describe(error, settings.Limits, "limits")) from error
    except (ValueError, RecursionError) as error:
        raise policy_file.PolicyFileError(f"--limits: not valid JSON: {error}") from error
