"""What one seed shows, and what many show together."""

from collections import Counter
from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

from e2e.support.scripted import Fate
from e2e.twins.scripts import Script


class Verdict(StrEnum):
    LIVED = "both lived"
    NO_CLAIM = "the unmanaged twin was killed"
    EXCEPTION_LIVED = "the exception, and both lived"
    EXCEPTION_DIED = "the exception, and the managed twin died"
    HARMED = "only the managed twin died"
    CORRUPT = "the managed twin's data was corrupt"
    BROKEN = "the unmanaged twin failed with no kill"


FAILURES = (Verdict.HARMED, Verdict.CORRUPT, Verdict.BROKEN)


class Trial(NamedTuple):
    seed: int
    verdict: Verdict
    most_out: float  # The largest share of its cold memory that was out during a rest.
    log: str = ""

    @property
    def had_half_out(self) -> bool:
        """A seed whose unmanaged twin did not live proves nothing, however much was out."""
        return self.most_out >= 0.5 and self.verdict not in (Verdict.NO_CLAIM, Verdict.BROKEN)


def judge(script: Script, last_step: int, *, unmanaged: Fate, managed: Fate) -> Verdict:
    """A script ends at the first step that either twin does not live through. These are their fates at that step."""
    if unmanaged not in (Fate.LIVES, Fate.KILLED):
        return Verdict.BROKEN
    if managed is Fate.CORRUPT:
        return Verdict.CORRUPT
    if unmanaged is Fate.KILLED:
        return Verdict.NO_CLAIM
    if managed is Fate.LIVES:
        return Verdict.EXCEPTION_LIVED if script.excused else Verdict.LIVED
    return Verdict.EXCEPTION_DIED if last_step in script.excused and managed is not Fate.CRASHED else Verdict.HARMED


def problems(trials: Collection[Trial]) -> list[str]:
    """The experiment has passed if there are none."""
    found = [f"seed {each.seed}: {each.verdict}" for each in sorted(trials) if each.verdict in FAILURES]
    half_out = sum(each.had_half_out for each in trials)
    if not half_out or 2 * half_out < len(trials):
        found.append(f"half of the cold memory was out in only {half_out} of {len(trials)} seeds")
    return found


def counts(trials: Collection[Trial]) -> dict[str, int]:
    by_verdict = Counter(each.verdict for each in trials)
    return {
        "seeds": len(trials),
        **{str(verdict): by_verdict[verdict] for verdict in Verdict},
        "half of the cold memory was out": sum(each.had_half_out for each in trials),
    }
