"""`memoffload setup apply` and `revert`. As a group of commands, it offers an `app` in place of a `command`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from memoffload_cli import user_errors
from memoffload_cli.options import quantities

app = typer.Typer(help="Give this host swap, zswap or zram, and the MGLRU, or take them back.", no_args_is_help=True)
_STATE_DIR = Path("/var/lib/memoffload")
StateDir = Annotated[Path, typer.Option(metavar="DIR", readable=False, help="Holds the record of what was changed.")]
HostRoot = Annotated[
    Path | None, typer.Option(metavar="DIR", readable=False, help="From a pod: the node's root. Paths are inside it.")
]


class _Store(StrEnum):
    AUTO = "auto"
    ZSWAP = "zswap"
    ZRAM = "zram"


@app.command()
def apply(
    swap_file: Annotated[Path, typer.Option(metavar="FILE", readable=False, help="On ext4 or xfs.")] = _STATE_DIR
    / "swap",
    swap_size: Annotated[
        str, typer.Option(metavar="SIZE", callback=quantities.size_or_share, help="Or a share of RAM. 0 makes no swap.")
    ] = "50%",
    encrypt: Annotated[bool, typer.Option(help="With a random key that is stored nowhere.")] = True,
    zswap: Annotated[bool, typer.Option(help="Provide the Zswap tier.")] = True,
    store: Annotated[_Store, typer.Option(help="With what. Auto is zswap where it can stay off disk.")] = _Store.AUTO,
    compressor: Annotated[str, typer.Option(metavar="NAME", help="Only the default gives way to another.")] = "lz4",
    pool_percent: Annotated[int, typer.Option(min=1, max=100, help="The most RAM for zswap's pool.")] = 20,
    page_ages: Annotated[bool, typer.Option(help="Switch the multi-gen LRU (MGLRU) on.")] = True,
    state_dir: StateDir = _STATE_DIR,
    host_root: HostRoot = None,
) -> None:
    """Set the host up until its next reboot. Running it again changes nothing."""
    from memoffload_agent.kernel import compression
    from memoffload_agent.setup import errors, procedure

    chosen = None if store is _Store.AUTO else compression.Store(store)
    if chosen and not zswap:
        raise typer.BadParameter("--no-zswap leaves out zram too; drop one of the two", param_hint="--store")
    wanted = procedure.SetupOptions(swap_file, swap_size, encrypt, zswap, compressor, pool_percent, page_ages, chosen)
    with user_errors.reporting(errors.SetupError):
        procedure.apply(wanted, state_dir, host_root)


@app.command()
def revert(state_dir: StateDir = _STATE_DIR, host_root: HostRoot = None) -> None:
    """Bring what is in that swap back into RAM, remove it, and restore the kernel's settings."""
    from memoffload_agent.setup import errors, procedure

    with user_errors.reporting(errors.SetupError):
        procedure.revert(state_dir, host_root)
