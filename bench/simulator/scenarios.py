"""The simulated workloads by which the controller's rules are judged, and what one run of them shows."""

import math
import statistics
from dataclasses import dataclass, replace
from typing import NamedTuple

from bench.simulator import kernel
from bench.simulator.pages import Pages, hot, zipf_tail
from bench.simulator.simulation import CONSTRAINTS, TARGETS, Simulation
from memoffload.control.parameters import DEFAULTS, Parameters
from memoffload.units import MINUTE, PAGE

_SCALES = (1, 0.5, 2)  # Each seed has a size, so that no rule can be fitted to one.
_EARLY_MINUTE = 20


@dataclass(frozen=True)
class Scenario:
    groups: tuple[Pages, ...]
    minutes: int = 40
    page_ages: bool = True
    process_access: bool = True
    to_disk: bool = False


class Score(NamedTuple):
    early: float  # The share of the container that is out of RAM after twenty minutes.
    mean: float  # The mean of that share over all minutes, so that sooner is better too.
    minutes_outside: float  # Of the refault SLO.
    excess: float  # What refaulted beyond the SLO in those minutes, as a share of the container.


def _table(*, newest_first: bool = False, collected_at: tuple[float, ...] = (), huge: bool = False) -> Scenario:
    """A service whose newest records are read at random, and its others never."""
    old, new = (Pages(112, at=collected_at, huge=huge), Pages(48, gap=240, at=collected_at, huge=huge))
    return Scenario((replace(old, part=newest_first), replace(new, part=not newest_first), hot(16, part=2)))


def _collected_on_a_timer() -> Scenario:
    """As in Go: the collector touches some pages of each huge page every two minutes."""
    walked = (Pages(28, period=120, huge=True), Pages(12, period=120, huge=True, part=1))
    return Scenario((*walked, Pages(84, huge=True), Pages(36, gap=240, huge=True, part=1), hot(16, part=2)))


def _with_strays(scenario: Scenario, part: int) -> Scenario:
    """Now and then, a little of the idle memory is used once, as by an allocator or a rare request."""
    huge = any(each.huge and each.part == part for each in scenario.groups)
    strays = (Pages(2 if huge else 0.5, at=(time,), part=part, huge=huge) for time in (310, 620))
    return replace(scenario, groups=(*scenario.groups, *strays))


def _periodic(seconds: float, minutes: int = 40) -> Scenario:
    return Scenario((hot(48), Pages(48, period=seconds), Pages(64)), minutes)


_STEADY = Scenario((hot(64), Pages(96)))
_FORKING = Scenario((Pages(1, forked=60), Pages(3), Pages(112, part=1), Pages(48, gap=140, part=2)))
_ZIPF = Scenario((hot(24, part=1), *zipf_tail(32, 20, 2000, part=1), Pages(72, gap=100_000)))
ALL = {
    "steady": _STEADY,
    "mostly hot": Scenario((hot(112), Pages(16))),
    "shifting": Scenario(
        (Pages(32, period=1, during=(0, 480)), Pages(32, period=1, during=(480, math.inf)), Pages(64))
    ),
    "rarely read": Scenario((hot(96), Pages(96, gap=4 * 3600))),
    "period of 200 s": _periodic(200),
    "period of 30 min": _periodic(1800, 480),
    "small period": Scenario((hot(96), Pages(4, period=900), Pages(28)), 90),
    "table": _table(),
    "table, newest first": _table(newest_first=True),
    "table, collected early": _table(collected_at=(140,)),
    "table, collected twice": _table(collected_at=(100, 200)),
    "table in huge pages": _table(huge=True),
    "collected on a timer": _collected_on_a_timer(),
    "huge pages": Scenario((hot(64, huge=True), Pages(96, huge=True))),
    "hot huge pages": Scenario((hot(96, huge=True), hot(16, 1, huge=True), Pages(48, huge=True, part=1))),
    "Zipf, by age": _ZIPF,
    "Zipf, mixed": Scenario((hot(24), *zipf_tail(104, 20, 100_000))),
    "snapshots": Scenario((Pages(32, period=1), Pages(96, forked=300)), 150),
    "forked workers": replace(_FORKING, minutes=120),
    "forked workers, strays": _with_strays(_FORKING, part=1),
    "collected on a timer, strays": _with_strays(_collected_on_a_timer(), part=0),
    "collected early, strays": _with_strays(_table(collected_at=(140,)), part=0),
    "incompressible": Scenario((hot(48), Pages(32, compressible=False), Pages(48, part=1))),
    "idle cache": Scenario((hot(8), Pages(96, file=True), Pages(32, period=20, file=True))),
    "warm cache": Scenario((hot(64), Pages(32), Pages(64, gap=1200, file=True))),
    "periodic cache": Scenario((hot(32), Pages(48, period=900, file=True), Pages(32, file=True)), 150),
    "to disk, Zipf": replace(_ZIPF, to_disk=True),
    "accessed bits": replace(_STEADY, page_ages=False),
    "accessed bits, Zipf": replace(_ZIPF, page_ages=False),
    "blind": replace(_STEADY, page_ages=False, process_access=False),
    "blind, Zipf": replace(_ZIPF, page_ages=False, process_access=False),
    "blind, periodic": replace(_periodic(900, 150), page_ages=False, process_access=False),
}


def start(scenario: Scenario, seed: int, parameters: Parameters = DEFAULTS) -> Simulation:
    scale, lag = _SCALES[seed % len(_SCALES)], 47 * seed
    groups = (replace(each, mib=each.mib * scale, phase=lag % each.period) for each in scenario.groups)
    made = Simulation(*groups, ages=scenario.page_ages, seed=seed, parameters=parameters)
    made.constraints = CONSTRAINTS._replace(
        page_ages=scenario.page_ages,
        accessed_bits=scenario.process_access and not scenario.page_ages,
        passing_over=CONSTRAINTS.passing_over and not scenario.to_disk,
        splitting=CONSTRAINTS.splitting and scenario.process_access,
    )
    made.to_disk = scenario.to_disk
    made.stall_a_refault = kernel.SHORT_STALL if seed % 2 else kernel.LONG_STALL
    return made


def score(scenario: Scenario, seed: int, parameters: Parameters = DEFAULTS) -> Score:
    made, out, used = start(scenario, seed, parameters), [], []
    for _ in range(scenario.minutes):
        made.run(MINUTE)
        out.append(float(made.out.mean()))
        used.append(made.working_set(TARGETS.scan_period))
    budget = TARGETS.promotion_rate * statistics.median(used)
    excess = [each - budget for each in made.minutes if each > budget]
    return Score(out[_EARLY_MINUTE - 1], statistics.mean(out), len(excess), sum(excess) / len(made.out) / PAGE)
