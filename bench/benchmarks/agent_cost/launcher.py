"""Runs `memoffload` on the fake node in the working directory, where lru_gen's reads and writes have separate files."""

from functools import partial
from pathlib import Path

from memoffload_agent.kernel import aging_probe, host, lru_gen
from memoffload_cli import main

if __name__ == "__main__":
    read, age = lru_gen.read, lru_gen.age
    vars(host)["Paths"] = partial(host.Paths, proc=Path("proc"), sys=Path("sys"))
    vars(lru_gen)["read"] = lambda _, **options: read(Path("ages"), **options)
    vars(lru_gen)["age"] = lambda _, lruvecs, **options: age(Path(f"agings/{lruvecs[0].memcg}"), lruvecs, **options)
    vars(aging_probe)["probe"] = lambda *_: aging_probe.Aging.SHOWS_USE  # As on the guest that the files are from.
    main.main()
