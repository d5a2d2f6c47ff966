"""The thread of the far-memory tier. In each round one kdamond samples every tenant, and then each moves."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from memoffload.api import scalars, settings
from memoffload.ratelimit import TokenBucket
from memoffload.states import State
from memoffload.tiering import multiqueue, placer
from memoffload_agent import report
from memoffload_agent.far import container, migrate, region_map, restore
from memoffload_agent.kernel import damon, files, numa, tree
from memoffload_agent.kernel import host as host_
from memoffload_agent.state.demoted import DemotedCgroups

log = logging.getLogger(__name__)
_REGIONS = 2048  # For the whole node: sampling and ranking cost by the region, whatever its size.
_LEAST_REGIONS = 64
_RETRY = 5.0
_CPU_BURST = 120.0
_HOMECOMING = 5.0  # Seconds in each round. The others are not sampled meanwhile.
_REST_WHEN_STUCK = 60.0
_FAREWELL = 20.0  # Seconds, of the thirty that a pod has to stop.


class _Orders(NamedTuple):
    wishes: Mapping[str, report.FarWish]
    topology: numa.Topology
    limits: settings.Limits


class Keeper:
    def __init__(self, paths: host_.Paths, cgroups: tree.Tree, state_dir: Path) -> None:
        self.readings: Mapping[str, report.FarReading] = {}  # By the cgroup's path. Replaced, never changed.
        self._paths, self._cgroups = paths, cgroups
        demoted = DemotedCgroups(state_dir, paths.boot_id())
        self._means = container.Means(damon.Damon(paths.damon, paths.proc), demoted, TokenBucket(), TokenBucket())
        self._orders = _Orders({}, numa.Topology(), settings.Limits())
        self._tenants: dict[str, container.Tenant] = {}
        self._leaving: dict[str, region_map.Census] = {}
        self._news, self._stopping = threading.Event(), threading.Event()
        self._deadline = math.inf
        self._stuck_until: dict[str, float] = {}
        self._thread = threading.Thread(target=self._run, daemon=True)

    def order(self, wishes: Mapping[str, report.FarWish], topology: numa.Topology, limits: settings.Limits) -> None:
        """A cgroup that is left out has its pages brought back."""
        before, self._orders = self._orders, _Orders(wishes, topology, limits)
        if self._thread.ident is None:
            self._thread.start()
        elif wishes.keys() != before.wishes.keys():
            self._news.set()

    def stop(self) -> None:
        self._deadline = time.monotonic() + _FAREWELL
        self._stopping.set()
        self._news.set()
        self._thread.join(_FAREWELL + _RETRY)
        if left := ", ".join(self._means.demoted.inodes):
            log.warning("DRAM or time ran out, and pages of %s stay in far memory until the next run", left)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._news.clear()
            with self._isolated(*self._orders.wishes):
                self._round(self._orders)
                continue
            self._stopping.wait(_RETRY)
        self._means.damon.release()
        self._admit(self._orders._replace(wishes={}))
        self._stuck_until = {}
        self._bring_home(self._orders.topology, self._deadline)

    def _round(self, orders: _Orders) -> None:
        self._admit(orders)
        self._bring_home(orders.topology, time.monotonic() + _HOMECOMING)
        allowance, targets = max(_REGIONS // max(len(self._tenants), 1), _LEAST_REGIONS), {}
        for path, each in self._tenants.items():
            with self._isolated(path):
                targets[path] = each.begin_round(allowance)
        if not targets:
            self._means.damon.release()
            self._news.wait(_RETRY if self._tenants or self._means.demoted.inodes else None)
            return
        length = min(placer.round_seconds(each.wish.terms.cold_age) for each in self._tenants.values())
        counts, seconds = self._sample([target for own in targets.values() for target in own], length)
        hits = {path: [count for _ in own for count in next(counts)] for path, own in targets.items()}
        self._refill(orders.limits, length)
        moving = migrate.Mover(self._paths, orders.topology, self._stopping.is_set)
        for path in hits:
            wish = self._orders.wishes.get(path)  # A pause or an opt-out does not wait for the next round.
            if wish and wish.enforce == self._tenants[path].wish.enforce and not self._stopping.is_set():
                with self._isolated(path):
                    reading = self._tenants[path].end_round(hits[path], seconds, moving, self._means)
                    self.readings = {**self.readings, path: reading}

    def _sample(self, targets: list[damon.Target], length: float) -> tuple[Iterator[list[int]], float]:
        if not targets:
            self._stopping.wait(length)
            return iter(()), length
        self._means.damon.start_sampling(targets, multiqueue.FILTER)
        started = time.monotonic()
        self._stopping.wait(length)
        seconds = time.monotonic() - started + multiqueue.FILTER
        return iter(self._means.damon.stop_sampling()), seconds

    def _admit(self, orders: _Orders) -> None:
        previous, self._tenants = self._tenants, {}
        for path, wish in orders.wishes.items():
            if path in previous and previous[path].is_of(wish, orders.topology):
                self._tenants[path] = previous.pop(path)
                self._tenants[path].rewish(wish)
            else:
                self._tenants[path] = container.Tenant(wish, self._paths, orders.topology)
                self.readings = {other: each for other, each in self.readings.items() if other != path}
        self._leaving |= {path: each.census for path, each in previous.items()}
        kept = (self._tenants.keys() | self._means.demoted.inodes) - previous.keys()
        self.readings = {path: each for path, each in self.readings.items() if path in kept}

    def _bring_home(self, topology: numa.Topology, deadline: float) -> None:
        """Also those of a tenant that cannot be sampled, since its SLO is then unknown."""
        demoted, now = self._means.demoted, time.monotonic()
        released = [
            path
            for path in demoted.inodes
            if not (path in self._tenants and self._tenants[path].wish.enforce)
            or (path in self.readings and self.readings[path].is_lost(now))
        ]
        self._leaving = {
            path: self._leaving.get(path) or region_map.Census(self._paths.proc, topology.far) for path in released
        }
        self._stuck_until = {path: until for path, until in self._stuck_until.items() if until > now}
        for path, known in self._leaving.items():
            if path not in self._stuck_until and time.monotonic() < deadline:
                self._stuck_until[path] = now + _REST_WHEN_STUCK
                with self._isolated(path):
                    moving = migrate.Mover(self._paths, topology, lambda: time.monotonic() > deadline)
                    if restore.bring_home(path, demoted, self._cgroups, known, moving):
                        del self._stuck_until[path]

    def _refill(self, limits: settings.Limits, length: float) -> None:
        rate, share = scalars.byte_count(limits.migration_rate), scalars.fraction(limits.max_aging_cpu)
        self._means.bandwidth.refill(rate, rate * length, time.monotonic())
        self._means.cpu.refill(share, share * _CPU_BURST, time.monotonic())

    @contextmanager
    def _isolated(self, *paths: str) -> Iterator[None]:
        """Whatever goes wrong becomes the problem of those cgroups, and of no other."""
        try:
            yield
        except files.GoneError:
            pass  # The loop notices too, and withdraws its wish.
        except Exception as error:
            problem = str(error) if isinstance(error, files.KernelError) else repr(error)
            for path in paths:
                earlier = self.readings.get(path) or report.FarReading(time.monotonic(), State.WARMING_UP)
                if earlier.problem != problem:
                    expected = isinstance(error, files.KernelError)
                    log.warning("far memory of %s: %s", path, problem, exc_info=None if expected else error)
                self.readings = {**self.readings, path: earlier._replace(problem=problem)}
