"""The flags that say where the kernel's files and the agent's state are."""

from pathlib import Path
from typing import Annotated

import typer

CGROUP_ROOT = Path("/sys/fs/cgroup")
LRU_GEN = Path("/sys/kernel/debug/lru_gen")
DAMON = Path("/sys/kernel/mm/damon")
CgroupRoot = Annotated[Path, typer.Option(metavar="DIR", help="The cgroup v2 mount, or a cgroup below it.")]
LruGen = Annotated[Path, typer.Option(metavar="FILE", readable=False, help="The MGLRU's file in debugfs.")]
Damon = Annotated[Path, typer.Option(metavar="DIR", readable=False, help="DAMON's directory in sysfs.")]
StateDir = Annotated[Path, typer.Option(metavar="DIR", help="Holds the original settings, and the checkpoints.")]
