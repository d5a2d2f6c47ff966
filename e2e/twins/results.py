"""The trials of a long run on disk, so that it can be taken up again."""

import json
from pathlib import Path

from e2e.lab import cache
from e2e.twins.verdicts import Trial, Verdict

_SOURCES = ("core", "nodeagent", "cli", "e2e/twins", "e2e/support", "e2e/workloads")


def default_directory(checkout: Path = cache.CHECKOUT) -> Path:
    """It is named after the code under test, so that the counts never mix two versions."""
    files = sorted(file for source in _SOURCES for file in (checkout / source).rglob("*.py"))
    return checkout / "build/twins" / cache.digest(file.read_bytes() for file in files)


class Results:
    """Those of one kernel."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        directory.mkdir(parents=True, exist_ok=True)

    def add(self, trial: Trial) -> None:
        self.log(trial.seed).write_text(f"{trial.log}\n")
        unfinished = self._directory / f"{trial.seed}.part"
        unfinished.write_text(json.dumps({"verdict": trial.verdict.name, "mostOut": trial.most_out}))
        unfinished.rename(unfinished.with_suffix(".json"))

    def trials(self, seeds: range) -> list[Trial]:
        files = {seed: self._directory / f"{seed}.json" for seed in seeds}
        stored = {seed: json.loads(file.read_text()) for seed, file in files.items() if file.exists()}
        return [Trial(seed, Verdict[each["verdict"]], each["mostOut"]) for seed, each in stored.items()]

    def missing(self, seeds: range) -> list[int]:
        return sorted(set(seeds) - {each.seed for each in self.trials(seeds)})

    def log(self, seed: int) -> Path:
        return self._directory / f"{seed}.log"

    def note_lost_guest(self, why: str) -> None:
        (self._directory / f"lost-guest-{len(self.lost_guests)}.log").write_text(f"{why}\n")

    @property
    def lost_guests(self) -> list[Path]:
        return sorted(self._directory.glob("lost-guest-*.log"))
