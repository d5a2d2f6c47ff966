"""`python -m bench`: parses the options, and runs the chosen benchmarks."""

import argparse
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from bench.benchmarks import (
    agent_cost,
    aging_cost,
    comparison,
    far_memory,
    light_load,
    node_limits,
    operator_scale,
    overcommit,
    warm_start,
)
from bench.benchmarks.autotuner import model_error, replay_cost, search_quality
from bench.harness import controllers, run_file, side_by_side
from e2e.lab import progress
from e2e.lab.errors import LabError
from tools import generate

_MIN_MINUTES = 10


def kept_runs(
    name: str, compared: Sequence[controllers.ControllerUnderTest], arguments: argparse.Namespace, minutes: int = 0
) -> list[run_file.RunRecord]:
    runs = []
    for seed in range(arguments.runs):
        file = arguments.results / f"{name}-{seed}.json"
        if file.exists():
            progress.say(f"keeping {file}; delete it to measure again")
        else:
            draft = file.with_suffix(".draft")
            draft.write_text(side_by_side.run(compared, minutes or arguments.minutes, seed, draft).model_dump_json())
            draft.replace(file)
        runs.append(run_file.RunRecord.model_validate_json(file.read_bytes()))
    return runs


def main() -> None:
    parts: dict[str, Callable[[], dict[str, str]]] = {
        "contest": lambda: comparison.tables(
            kept_runs("run", controllers.ALL, arguments),
            generate.ROOT / "docs" if arguments.docs else arguments.results,
        ),
        "light": lambda: light_load.tables(kept_runs("light", light_load.COMPARED, arguments, light_load.MINUTES)),
        "overcommit": lambda: overcommit.tables(arguments.runs),
        "reflexes": node_limits.tables,
        "far": lambda: far_memory.tables(arguments.runs),
        "replica": warm_start.tables,
        "agent": agent_cost.tables,
        "scale": operator_scale.tables,
        "aging": aging_cost.tables,
        "model": lambda: model_error.tables(kept_runs("twins", model_error.COMPARED, arguments)),
        "tuning": search_quality.tables,
        "replay": replay_cost.tables,
    }
    parser = argparse.ArgumentParser(prog="python -m bench", description="docs/benchmarks.md has the method.")
    parser.add_argument("--only", choices=parts, help="default: all, one after another")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--results", type=Path, default=Path("build/bench"), help="finished runs are kept here")
    parser.add_argument("--docs", action="store_true", help="write the tables and the plot into docs/")
    arguments = parser.parse_args()
    if arguments.runs < 1 or arguments.minutes < _MIN_MINUTES:
        parser.error(f"the targets need at least one run of {_MIN_MINUTES} minutes")
    arguments.results.mkdir(parents=True, exist_ok=True)
    for part in [arguments.only] if arguments.only else parts:
        measured = parts[part]()
        print(*(f"## {name}\n\n{rows}" for name, rows in measured.items()), sep="\n", flush=True)
        if arguments.docs:
            page, text = generate.with_tables("benchmarks.md", **measured)
            page.write_text(text)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        main()
    except (LabError, TimeoutError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
