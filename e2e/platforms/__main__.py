"""Measures the lab's profiles, and prints their figures. It exits with 1 if any misses a target."""

import argparse
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

from e2e.lab import profiles
from e2e.lab.errors import LabError
from e2e.platforms import measurement, targets


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m e2e.platforms", description=__doc__)
    parser.add_argument("profiles", nargs="*", metavar="PROFILE", help=f"default: {' '.join(profiles.PROFILES)}")
    parser.add_argument("--at-once", type=int, default=2, help="guests (default: %(default)s)")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        chosen = [case for name in arguments.profiles or profiles.PROFILES for case in measurement.cases(name)]
        with ThreadPoolExecutor(arguments.at_once) as pool:
            figures = {case.label: each for case, each in zip(chosen, pool.map(measurement.run, chosen), strict=True)}
    except LabError as error:
        print(f"lab: {error}", file=sys.stderr)
        return 1
    misses = [f"{name}: {miss}" for name, each in figures.items() for miss in targets.misses(each)]
    print(targets.table(figures), *misses or ["Every target is met."], sep="\n")
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
