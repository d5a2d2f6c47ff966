"""The thread of the far-memory tier. In each round one kdamond samples all containers, and then each one migrates."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from memoffload.api import scalars, settings
from memoffload.ratelimit import TokenBucket
from memoffload.states import State
from memoffload.tiering import multiqueue, placer
from memoffload_agent.far import restore
from memoffload_agent.far.container import FarContainer, Shared
from memoffload_agent.far.messages import FarReading, FarRequest
from memoffload_agent.far.migrate import Migrator
from memoffload_agent.far.region_map import RegionMap
from memoffload_agent.kernel import files, numa, tree
from memoffload_agent.kernel.damon import Damon, MonitoringTarget
from memoffload_agent.kernel.host import Paths
from memoffload_agent.state.demoted import DemotedCgroups

log = logging.getLogger(__name__)
_NODE_REGIONS = 2048  # The cost of sampling and ranking grows with the number of regions, whatever their size.
_MIN_CONTAINER_REGIONS = 64
# The rest are seconds.
_RETRY = 5.0
_RESTORE_IN_ROUND = 5.0  # No container is sampled meanwhile.
_RESTORE_AT_STOP = 20.0  # A pod has thirty to stop.
_RESTORE_BACKOFF = 60.0  # After an attempt that promoted nothing.


class _Inputs(NamedTuple):
    requests: Mapping[str, FarRequest]
    topology: numa.Topology
    limits: settings.Limits


class FarMemoryWorker:
    """Other threads use only `submit`, `readings` and `stop`. All mappings here are keyed by the cgroup's path."""

    def __init__(
        self,
        paths: Paths,
        cgroups: tree.Tree,
        state_dir: Path,
        aging_cpu: TokenBucket,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """Page scans spend from `aging_cpu`, as agings do. The loop refills it."""
        self.readings: Mapping[str, FarReading] = {}  # Replaced and never changed, so it needs no lock.
        self._paths, self._cgroups, self._clock = paths, cgroups, clock
        demoted = DemotedCgroups(state_dir, paths.boot_id())
        self._shared = Shared(Damon(paths.damon, paths.proc), demoted, TokenBucket(), aging_cpu)
        self._inputs = _Inputs({}, numa.Topology(), settings.Limits())
        self._containers: dict[str, FarContainer] = {}
        self._restoring: dict[str, RegionMap] = {}
        self._restore_after: dict[str, float] = {}
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._stop_deadline = math.inf
        self._thread = threading.Thread(target=self._run, daemon=True)

    def submit(self, requests: Mapping[str, FarRequest], topology: numa.Topology, limits: settings.Limits) -> None:
        """Replaces all earlier requests. A cgroup that is left out has its pages restored to DRAM."""
        before, self._inputs = self._inputs, _Inputs(requests, topology, limits)
        if self._thread.ident is None:
            self._thread.start()
        elif requests.keys() != before.requests.keys():
            self._wake.set()

    def stop(self) -> None:
        """Restores every container's pages to DRAM, as far as time allows."""
        self._stop_deadline = self._clock() + _RESTORE_AT_STOP
        self._stopping.set()
        self._wake.set()
        self._thread.join(_RESTORE_AT_STOP + _RETRY)
        if left := ", ".join(self._shared.demoted.inodes):
            log.warning("DRAM or time ran out, and pages of %s stay in far memory until the next run", left)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            with self._isolated(*self._inputs.requests):
                self._round(self._inputs)
                continue
            self._stopping.wait(_RETRY)  # This is reached only if the round raised.
        self._shared.damon.release()
        self._update_containers(self._inputs._replace(requests={}))
        self._restore_after = {}
        self._restore_released(self._inputs.topology, self._stop_deadline)

    def _round(self, inputs: _Inputs) -> None:
        self._update_containers(inputs)
        self._restore_released(inputs.topology, self._clock() + _RESTORE_IN_ROUND)
        max_regions, monitored = max(_NODE_REGIONS // max(len(self._containers), 1), _MIN_CONTAINER_REGIONS), {}
        for path, container in self._containers.items():
            with self._isolated(path):
                monitored[path] = container.begin_round(max_regions)
        if not monitored:
            self._shared.damon.release()
            self._wake.wait(_RETRY if self._containers or self._shared.demoted.inodes else None)
            return
        length = min(placer.round_seconds(each.request.targets.cold_age) for each in self._containers.values())
        counts, seconds = self._sample([target for own in monitored.values() for target in own], length)
        hits = {path: [count for _ in own for count in next(counts)] for path, own in monitored.items()}
        self._refill_bandwidth(inputs.limits, length)
        migrator = Migrator(self._paths, inputs.topology, self._stopping.is_set)
        for path in hits:
            # The latest request is read again, so that a pause or an opt-out does not wait for the next round.
            container, request = self._containers[path], self._inputs.requests.get(path)
            if request and request.enforce == container.request.enforce and not self._stopping.is_set():
                with self._isolated(path):
                    reading = container.end_round(hits[path], seconds, migrator, self._shared)
                    self.readings = {**self.readings, path: reading}

    def _sample(self, targets: list[MonitoringTarget], length: float) -> tuple[Iterator[list[int]], float]:
        """Returns the hits in each span of each target, and the seconds over which they were counted."""
        if not targets:
            self._stopping.wait(length)
            return iter(()), length
        self._shared.damon.start_sampling(targets, multiqueue.SAMPLE_INTERVAL)
        started = self._clock()
        self._stopping.wait(length)
        seconds = self._clock() - started + multiqueue.SAMPLE_INTERVAL
        return iter(self._shared.damon.stop_sampling()), seconds

    def _update_containers(self, inputs: _Inputs) -> None:
        previous, self._containers = self._containers, {}
        for path, request in inputs.requests.items():
            if path in previous and previous[path].matches(request, inputs.topology):
                self._containers[path] = previous.pop(path)
                self._containers[path].update(request)
            else:
                self._containers[path] = FarContainer(request, self._paths, inputs.topology, self._clock)
                self.readings = {other: each for other, each in self.readings.items() if other != path}
        self._restoring |= {path: each.region_map for path, each in previous.items()}
        kept = (self._containers.keys() | self._shared.demoted.inodes) - previous.keys()
        self.readings = {path: each for path, each in self.readings.items() if path in kept}

    def _restore_released(self, topology: numa.Topology, deadline: float) -> None:
        """Restores the cgroups that are no longer enforced, and those whose SLO is unknown for lack of samples."""
        demoted, now = self._shared.demoted, self._clock()
        released = [
            path
            for path in demoted.inodes
            if not (path in self._containers and self._containers[path].request.enforce)
            or (path in self.readings and self.readings[path].is_stale(now))
        ]
        self._restoring = {
            path: self._restoring.get(path) or RegionMap(self._paths.proc, topology.far) for path in released
        }
        self._restore_after = {path: until for path, until in self._restore_after.items() if until > now}
        for path, region_map in self._restoring.items():
            if path not in self._restore_after and self._clock() < deadline:
                self._restore_after[path] = now + _RESTORE_BACKOFF
                with self._isolated(path):
                    migrator = Migrator(self._paths, topology, lambda: self._clock() > deadline)
                    if restore.promote_all(path, demoted, self._cgroups, region_map, migrator):
                        del self._restore_after[path]

    def _refill_bandwidth(self, limits: settings.Limits, length: float) -> None:
        rate = scalars.byte_count(limits.migration_rate)
        self._shared.bandwidth.refill(rate, rate * length, self._clock())

    @contextmanager
    def _isolated(self, *paths: str) -> Iterator[None]:
        """Catches any error, and reports it in the readings of these cgroups and of no other."""
        try:
            yield
        except files.GoneError:
            pass  # The agent's loop notices too, and withdraws its request.
        except Exception as error:
            problem = str(error) if isinstance(error, files.KernelError) else repr(error)
            for path in paths:
                earlier = self.readings.get(path) or FarReading(self._clock(), State.WARMING_UP)
                if earlier.problem != problem:
                    expected = isinstance(error, files.KernelError)
                    log.warning("far memory of %s: %s", path, problem, exc_info=None if expected else error)
                self.readings = {**self.readings, path: earlier._replace(problem=problem)}
