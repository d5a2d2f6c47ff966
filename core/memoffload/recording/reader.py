"""Reads a trace file, which may be compressed with gzip."""

import codecs
import gzip
import json
import zlib
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import pydantic

from memoffload.recording import events

_GZIP = b"\x1f\x8b"
_LARGEST = 256 << 20  # The agent writes files of 4 MiB at most.
_COPY_AGAIN = "copy the file again from the directory that was given to --record"
T = TypeVar("T")


class TraceError(Exception):
    """The message names the file, the cause and the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class TraceFile(NamedTuple):
    path: Path
    header: events.Header
    events: list[tuple[int, events.Event]]  # Each with the number of its line.
    cut_short: bool  # The last line is incomplete, because the agent was killed or is still writing it.


def printable(text: str) -> str:
    """A trace may come from someone else, and its text must not control the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def read(path: Path) -> TraceFile:
    text = _text(path)
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if not lines:
        raise TraceError(f"{path} is empty; {_COPY_AGAIN}")
    header = _header(path, *lines[0])
    cut_short = len(lines) > 1 and not text.endswith(("\n", "\r")) and _json(lines[-1][1]) is None
    found = [(number, _parse(_events(), path, number, line)) for number, line in lines[1 : -1 if cut_short else None]]
    if not found or not isinstance(found[0][1], events.Started | events.Continued):
        raise TraceError(f"{path} lacks the start of its controller, after the header; {_COPY_AGAIN}")
    return TraceFile(path, header, found, cut_short)


def _text(path: Path) -> str:
    if path.is_dir():
        raise TraceError(f"{path} is a directory; name the files in it, as in {path}/*.jsonl")
    try:
        with path.open("rb") as stream:
            compressed = stream.peek(len(_GZIP)).startswith(_GZIP)
            data = (gzip.GzipFile(fileobj=stream) if compressed else stream).read(_LARGEST + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise TraceError(f"{path} is damaged ({error}); {_COPY_AGAIN}") from error
    except OSError as error:
        raise TraceError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > _LARGEST:
        raise TraceError(f"{path} is too large to be one trace file; replay the files that --record wrote")
    # Windows PowerShell saves redirected output, such as that of `kubectl exec`, as UTF-16.
    is_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf_16 else "utf-8-sig", errors="replace")


def _header(path: Path, number: int, line: str) -> events.Header:
    first = _json(line)
    if not isinstance(first, dict) or first.get("format") != events.FORMAT:
        raise TraceError(f"{path} is not a trace; give a file that `memoffload run` or `agent` wrote with --record")
    if first.get("version") != events.VERSION:
        problem = f"{path} has version {first.get('version')!r} of the trace format, and this release reads"
        raise TraceError(f"{problem} {events.VERSION}; replay it with memoffload {first.get('release')!r}")
    return _parse(_headers(), path, number, line)


def _parse(adapter: pydantic.TypeAdapter[T], path: Path, number: int, line: str) -> T:
    if (value := _json(line)) is None:
        raise TraceError(f"{path}, line {number}, is not valid JSON; {_COPY_AGAIN}")
    if adapter is _events() and isinstance(value, dict) and "format" in value:
        raise TraceError(f"{path}, line {number}, starts another trace; do not join files, but name them all")
    try:
        return adapter.validate_python(value)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "event"
        raise TraceError(f"{path}, line {number}: {field}: {first['msg']}; {_COPY_AGAIN}") from error


def _json(line: str) -> Any:
    """None if the line is not JSON. NaN and Infinity are not."""

    def refuse(constant: str) -> None:
        raise ValueError(constant)

    try:
        return json.loads(line, parse_constant=refuse)
    except (ValueError, RecursionError):
        return None


@cache
def _headers() -> pydantic.TypeAdapter[events.Header]:
    return pydantic.TypeAdapter(events.Header)


@cache
def _events() -> pydantic.TypeAdapter[events.Event]:
    return pydantic.TypeAdapter(Annotated[events.Event, pydantic.Discriminator("event")])
