"""Runs one kdamond through DAMON's sysfs tree, which the whole host shares.

Writing nr_kdamonds destroys every kdamond there is, so it is written only when there is none, or none but ours.
"""

import errno
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from memoffload_agent.kernel import damon_modules, files

# Our kdamond never updates its regions, so update_us is free to hold a mark by which a later agent recognises it.
_MARK = str(int.from_bytes(b"memof"))
_CONTEXT = "contexts/0"
_INTERVALS = f"{_CONTEXT}/monitoring_attrs/intervals"
_MARK_FILE = f"{_INTERVALS}/update_us"
_HOUR = 3600
_ANY_ACCESS_PATTERN = {f"access_pattern/{name}/max": (1 << 31) - 1 for name in ("nr_accesses", "age")}
_ANY_ACCESS_PATTERN["access_pattern/sz/max"] = 1 << 62
_USUAL_LEAST_REGIONS, _USUAL_MOST_REGIONS = 10, 1000  # DAMON's defaults.
_SCAN_SAMPLE = 0.01  # Seconds.
_SCAN_POLLS = 4
_LONGEST_WINDOW_MS = (1 << 31) - 1  # 24 days.
_BUSY_TRIES, _START_TRIES = 20, 3
_BUSY_WAIT = 0.05  # Seconds.
_IN_USE = "another program uses DAMON, and is left alone; stop it, or have it leave one kdamond with no context"
_unmarked = threading.Lock()  # Held while our kdamond may lack its mark, and would pass for another's.


class MonitoringTarget(NamedTuple):
    pid: int
    spans: tuple[range, ...]  # In rising order.


def problem(root: Path, sys: Path) -> str | None:
    if files.write_error(root / "admin/kdamonds/nr_kdamonds"):
        if not (sys / "kernel/mm/damon/admin").exists():
            return "this kernel has no DAMON to sample accesses with; use one with CONFIG_DAMON_SYSFS and _VADDR"
        return "cannot write to DAMON; run as root, or add FarMemory to the chart value limits.allowedTiers"
    if module := damon_modules.running(sys):
        return f"{module} has DAMON to itself, and is left alone; write N to /sys/module/{module}/parameters/enabled"
    with _unmarked:
        slots = _slots(root / "admin/kdamonds")
        return _IN_USE if slots and _usable(slots) is None else None


def _slots(directory: Path) -> list[Path]:
    return [directory / str(number) for number in range(int(files.read_if_present(directory / "nr_kdamonds") or 0))]


def _is_marked(slot: Path) -> bool:
    return (files.read_if_present(slot / _MARK_FILE) or "").strip() == _MARK


def _usable(slots: Sequence[Path]) -> Path | None:
    """Our kdamond, or else the last empty one, which another program is the least likely to be about to fill."""
    return next((slot for slot in slots if _is_marked(slot)), None) or next(
        (
            slot
            for slot in reversed(slots)
            if not (slot / _CONTEXT).exists() and (files.read_if_present(slot / "state") or "").strip() == "off"
        ),
        None,
    )


def _least_regions(targets: Sequence[MonitoringTarget]) -> int:
    """Linux 7.3 splits regions, and merges neighbours, at once to about the size of all memory over this number.

    This makes that size the largest span's, so that spans of the usual size stay as they are.
    """
    sizes = [len(span) for target in targets for span in target.spans]
    return max(_USUAL_LEAST_REGIONS, sum(sizes) // max(sizes, default=1))


def _accesses(spans: Sequence[range], regions: Iterator[str]) -> Iterator[int]:
    """For spans that DAMON has split or merged. Each one's count is the mean over the regions that cover it."""
    end = count = 0
    for span in spans:
        weighted, reached = 0, span.start
        while reached < span.stop:
            if end <= reached and (region := next(regions, None)):
                end, count = int(files.read(f"{region}/end")), int(files.read(f"{region}/nr_accesses"))
            if end <= reached:
                raise files.KernelError("DAMON reported other regions than it was given; report this kernel's release")
            weighted, reached = weighted + (min(end, span.stop) - reached) * count, min(end, span.stop)
        yield round(weighted / len(span))


class Damon:
    def __init__(self, root: Path, proc: Path) -> None:
        self._directory, self._proc = root / "admin/kdamonds", proc
        self._slot = self._directory / "0"
        self._lock: files.Lock | None = None
        self._targets: list[MonitoringTarget] = []  # What sysfs holds now.
        self._splits_at_start: bool | None = None  # None until the first page scan has probed it.
        self._filters = "filters"

    def release(self) -> None:
        """Stops and removes our kdamond, or the one that a killed agent left."""
        self._targets = []
        with suppress(OSError):
            self._lock = self._lock or files.Lock(self._directory)
            slots = _slots(self._directory)
            for self._slot in filter(_is_marked, slots):
                self._stop()
                with _unmarked:
                    self._set({"../nr_kdamonds" if len(slots) == 1 else "contexts/nr_contexts": 0})
        self._lock = None

    def start_sampling(self, targets: Sequence[MonitoringTarget], interval: float) -> None:
        """In each interval, the kernel sees whether one random page of each span is accessed."""
        with self._explained():
            # DAMON merges, splits and resets regions when an aggregation ends, so ours is too long ever to end.
            self._prepare("fvaddr", targets, interval, _HOUR, [{"action": "stat"}])
            for tries_left in reversed(range(_START_TRIES)):
                # DAMON refuses to start if a process has exited. Our own PID stands in, and gets no hits there.
                for number, target in enumerate(targets):
                    if not (self._proc / str(target.pid)).exists():
                        self._set({f"{_CONTEXT}/targets/{number}/pid_target": os.getpid()})
                try:
                    self._set({"state": "on"})
                    break
                except OSError as error:
                    if error.errno != errno.EINVAL or not tries_left:
                        raise

    def stop_sampling(self) -> list[list[int]]:
        """Returns, for each span of each target, the number of intervals in which its page was accessed."""
        if not _is_marked(self._slot):
            raise files.KernelError(_IN_USE)
        with self._explained():
            try:
                self._set({"state": "update_schemes_tried_regions"})
            finally:
                self._stop()
            results = f"{self._slot}/{_CONTEXT}/schemes/0/tried_regions"
            numbers = sorted(int(name) for name in os.listdir(results) if name.isdigit())  # noqa: PTH208
            regions = (f"{results}/{number}" for number in numbers)
            given = [each.spans for each in self._targets]
            # Where no span is large enough to be split, the same number of regions means that none was merged.
            if len(numbers) == sum(map(len, given)) and _least_regions(self._targets) > _USUAL_LEAST_REGIONS:
                return [[int(files.read(f"{next(regions)}/nr_accesses")) for _ in spans] for spans in given]
            return [list(_accesses(spans, regions)) for spans in given]

    def scan_pages(self, span: range, cgroups: Sequence[str], node: int | None) -> int:
        """Goes once over physical addresses, and demotes the cgroups' anonymous pages unused since the last call.

        With no NUMA node to demote to, it only marks the pages as idle. Returns the bytes demoted.
        """
        with self._explained():
            once, filters = self._only_once(span)
        schemes = []
        for path in cgroups:
            excluded = [("memcg", "N"), ("anon", "N"), ("young", "Y"), *([("anon", "Y")] if node is None else [])]
            scheme = {"action": "migrate_cold", "target_nid": node or 0, **once, f"{filters}/nr_filters": len(excluded)}
            for number, (kind, matching) in enumerate(excluded):
                scheme |= {f"{filters}/{number}/type": kind, f"{filters}/{number}/matching": matching}
            schemes.append(scheme | {f"{filters}/0/memcg_path": f"/{path}"})
        with self._explained():
            if self._go_over(span, schemes):
                return sum(self._stats("sz_applied", len(schemes)))
        raise files.KernelError("DAMON did not go over the memory exactly once")

    def _only_once(self, span: range) -> tuple[dict[str, object], str]:
        """The settings that allow a scheme one pass, and the name of its directory of page filters.

        A second pass would find every page idle, and must not happen even if the agent is killed. DAMON splits the
        region after the first pass, so a minimum size allows only that one. From Linux 7.2 it splits it before the
        first too, and a quota does the same. Earlier kernels ignore a quota in its first window.
        """
        by_size: dict[str, object] = {"access_pattern/sz/min": len(span)}
        if self._splits_at_start is None:
            self._splits_at_start = not self._go_over(span, [{"action": "stat", **by_size}])
            if (self._slot / _CONTEXT / "schemes/0/ops_filters").exists():
                self._filters = "ops_filters"
        by_quota: dict[str, object] = {"quotas/bytes": len(span), "quotas/reset_interval_ms": _LONGEST_WINDOW_MS}
        return by_quota if self._splits_at_start else by_size, self._filters

    def _go_over(self, span: range, schemes: Sequence[Mapping[str, object]]) -> bool:
        """Returns whether each scheme has tried all of the physical addresses once."""
        self._prepare("paddr", [MonitoringTarget(0, (span,))], _SCAN_SAMPLE, _SCAN_SAMPLE, schemes)
        self._set({"state": "on"})
        try:
            for _ in range(_SCAN_POLLS):  # Each poll is answered between two passes of the kdamond's loop.
                self._set({"state": "update_schemes_stats"})
                if set(self._stats("sz_tried", len(schemes))) == {len(span)}:
                    return True
        finally:
            self._stop()
        return False

    def _stats(self, name: str, schemes: int) -> list[int]:
        return [int(files.read(f"{self._slot}/{_CONTEXT}/schemes/{each}/stats/{name}")) for each in range(schemes)]

    def _claim(self) -> None:
        try:
            self._lock = self._lock or files.Lock(self._directory)
        except BlockingIOError:
            raise files.KernelError("another memoffload uses DAMON; give all far-memory cgroups to one") from None
        if not _slots(self._directory):
            files.write_once(self._directory / "nr_kdamonds", "1")
        if (slot := _usable(_slots(self._directory))) is None:
            raise files.KernelError(_IN_USE)
        self._slot = slot
        if _is_marked(slot):
            self._stop()
        else:
            self._targets = []
            with _unmarked:
                self._set({"contexts/nr_contexts": 1, _MARK_FILE: _MARK})

    def _prepare(
        self,
        operations: str,
        targets: Sequence[MonitoringTarget],
        interval: float,
        aggregation: float,
        schemes: Sequence[Mapping[str, object]],
    ) -> None:
        self._claim()
        self._set({f"{_CONTEXT}/operations": operations, f"{_CONTEXT}/schemes/nr_schemes": len(schemes)})
        self._set({"sample_us": round(interval * 1e6), "aggr_us": round(aggregation * 1e6)}, _INTERVALS)
        least = _least_regions(targets)
        self._set({"min": least, "max": max(least, _USUAL_MOST_REGIONS)}, f"{_CONTEXT}/monitoring_attrs/nr_regions")
        for number, scheme in enumerate(schemes):
            self._set(
                {**_ANY_ACCESS_PATTERN, "apply_interval_us": round(interval * 1e6), **scheme},
                f"{_CONTEXT}/schemes/{number}",
            )
        written, self._targets = self._targets, []
        if len(written) != len(targets):
            written = [MonitoringTarget(0, ())] * len(targets)
            self._set({f"{_CONTEXT}/targets/nr_targets": len(targets)})
        for number, (old, new) in enumerate(zip(written, targets, strict=True)):
            values: dict[str, object] = {"pid_target": new.pid}
            if old.spans != new.spans:
                values["regions/nr_regions"] = len(new.spans)
                for index, span in enumerate(new.spans):
                    values |= {f"regions/{index}/start": span.start, f"regions/{index}/end": span.stop}
            self._set(values, f"{_CONTEXT}/targets/{number}")
        self._targets = list(targets)

    def _stop(self) -> None:
        """A kdamond also stops by itself, once all its processes have exited."""
        if _is_marked(self._slot) and files.read(self._slot / "state").strip() == "on":
            self._set({"state": "off"})

    def _set(self, values: Mapping[str, object], below: str = ".") -> None:
        """Retries, because one kernel lock guards the whole tree and a write fails while another program holds it."""
        directory = f"{self._slot}/{below}"
        for name, value in values.items():
            for tries_left in reversed(range(_BUSY_TRIES)):
                try:
                    files.write_once(os.path.normpath(f"{directory}/{name}"), str(value))
                    break
                except OSError as error:
                    if error.errno != errno.EBUSY or not tries_left:
                        raise
                    time.sleep(_BUSY_WAIT)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise files.KernelError(f"DAMON refused {error.filename}: {error.strerror}") from error
