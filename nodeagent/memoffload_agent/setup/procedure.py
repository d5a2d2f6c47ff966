"""Applies and reverts the set-up of a host. Both are idempotent, and check all that they can before any change."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from memoffload.api import scalars
from memoffload_agent.kernel import host, meminfo, parsers, swap_area, zram
from memoffload_agent.kernel.compression import Store
from memoffload_agent.setup import kernel_settings, kubelet, swap_file, zram_swap
from memoffload_agent.setup.errors import SetupError
from memoffload_agent.state import setup_record
from memoffload_agent.state.files import UnreadableError
from memoffload_agent.state.setup_record import SetupRecord

log = logging.getLogger(__name__)
_PATHS = host.Paths()
_KUBELET_DIR = Path("/var/lib/kubelet")
_MIB = 1 << 20
_MIN_SWAP = 16 * _MIB
_SIZE_TOLERANCE = 0.05  # MemTotal, and so a share of it, can drift a little while the host runs.


class SetupOptions(NamedTuple):
    swap_file: Path
    swap_size: str  # A size, or a percentage of RAM. Zero adds no swap.
    encrypt: bool
    zswap: bool  # Whether to provide the Zswap tier.
    compressor: str
    pool_percent: int
    page_ages: bool
    store: Store | None = None  # What provides that tier. None leaves the choice to set-up.


def apply(options: SetupOptions, state_dir: Path, host_root: Path | None) -> None:
    with _on_host(state_dir, host_root) as record:
        size, file = _swap_bytes(options.swap_size), options.swap_file.resolve()
        store = _choose_store(options, size, record)
        if store is Store.ZRAM:
            needs_swap = _needs_zram(record, size, options.compressor)
        else:
            needs_swap = _needs_file(record, file, size, encrypt=options.encrypt)
        if needs_swap:
            kubelet.require_swap_tolerated(_PATHS.proc, is_node=host_root is not None or _KUBELET_DIR.exists())
        if needs_swap and store is not Store.ZRAM:
            swap_file.require_suitable_disk(file, size)
        settings = kernel_settings.KernelSettings(record)
        try:
            if store is Store.ZSWAP:
                settings.switch_on_zswap(options.compressor, options.pool_percent)
            if options.page_ages:
                settings.switch_on_mglru()
            settings.restore_unwanted()
            if needs_swap:
                _make_swap(record, options, store, size)
        except (SetupError, OSError):
            settings.undo()
            raise
        if store and (problem := _why_no_zswap_tier()):
            log.warning("latency-critical pods will give only file cache, since %s", problem)
        log.info("this host is set up")


def revert(state_dir: Path, host_root: Path | None) -> None:
    with _on_host(state_dir, host_root) as record:
        _remove_swap(record)
        kernel_settings.KernelSettings(record).restore_all()
        log.info("this host is as it was before set-up")


@contextmanager
def _on_host(state_dir: Path, host_root: Path | None) -> Iterator[SetupRecord]:
    setup_record.HostChanges.model_rebuild()  # This imports modules, which cannot be found after the chroot.
    try:
        if host_root:
            os.chdir(host_root)
            os.chroot(".")
        with setup_record.opened(state_dir, _PATHS.boot_id()) as record:
            yield record
    except UnreadableError as error:
        raise SetupError(f"cannot understand {error}; remove it and the swap file, and reboot the node") from error
    except PermissionError as error:
        raise SetupError(f"{error.filename}: {error.strerror}; run as root, with every capability") from error
    except OSError as error:
        raise SetupError(f"{error.filename}: {error.strerror}; put that right, and run this again") from error


def _swap_bytes(wanted: str) -> int:
    memory = meminfo.node_memory(_PATHS.proc).total
    size = int(memory * scalars.fraction(wanted)) if wanted.endswith("%") else scalars.byte_count(wanted)
    if 0 < size < _MIN_SWAP:
        raise SetupError(f"{wanted} is too little swap; give a size with its unit, such as 8Gi, or a share such as 50%")
    return size // _MIB * _MIB


def _choose_store(options: SetupOptions, size: int, record: SetupRecord) -> Store | None:
    """zswap where the kernel can keep it off the disk, and otherwise zram. Swap of ours that is in use stays."""
    if not options.zswap:
        return None
    has_zswap = _PATHS.zswap_parameters.exists()
    if options.store:
        store = options.store
    elif _our_zram(record) or (not size and host.store(_PATHS) is Store.ZRAM):
        store = Store.ZRAM
    elif has_zswap and (host.can_fence_zswap(_PATHS) or _our_file(record)):
        store = Store.ZSWAP
    elif size:
        # Beside another's swap on a disk, zram could not serve the tier either.
        has_disk = not all(zram.stays_in_ram(_PATHS.sys, each) for each in swap_area.active(_PATHS.proc))
        store = Store.ZRAM if not (has_disk and has_zswap) and zram_swap.is_available() else Store.ZSWAP
    else:  # The node's swap is its platform's.
        store = Store.ZSWAP if has_zswap else Store.ZRAM
    if store is Store.ZSWAP and not has_zswap:
        also = "" if options.store else " or zram"
        raise SetupError(f"this kernel was built without zswap{also}; use another, or leave zswap out")
    if store is Store.ZRAM and size and not zram_swap.is_available():
        raise SetupError("this kernel has no zram, or cannot load it; install its modules, or choose zswap")
    return store


def _our_file(record: SetupRecord) -> parsers.SwapDevice | None:
    return swap_file.in_use(Path(record.changes.swap_file)) if record.changes.swap_file else None


def _our_zram(record: SetupRecord) -> parsers.SwapDevice | None:
    return None if record.changes.zram is None else zram_swap.in_use(record.changes.zram)


def _needs_file(record: SetupRecord, file: Path, size: int, *, encrypt: bool) -> bool:
    ours = Path(record.changes.swap_file) if record.changes.swap_file else None
    if active := _our_file(record) or _our_zram(record):
        if active.is_zram or (ours, active.is_file) != (file, not encrypt) or not _has_size(active, size):
            name = active.path if active.is_zram else ours
            raise SetupError(f"{name} is in use with another path, size or encryption; revert first, or reboot")
        return False
    if size and file != ours and file.exists():
        raise SetupError(f"{file} exists and is not memoffload's; name another file")
    return size > 0


def _needs_zram(record: SetupRecord, size: int, compressor: str) -> bool:
    if _our_file(record):
        raise SetupError(f"{record.changes.swap_file} is in use, and zram must be the only swap; revert first")
    if (active := _our_zram(record)) and record.changes.zram is not None:
        has_compressor = zram_swap.compressor(record.changes.zram) in kernel_settings.compressors(compressor)
        if not (has_compressor and _has_size(active, size)):
            raise SetupError(f"{active.path} is in use with another size or compressor; revert first, or reboot")
        return False
    return size > 0


def _has_size(swap: parsers.SwapDevice, size: int) -> bool:
    return abs(swap.size - size) <= size * _SIZE_TOLERANCE


def _make_swap(record: SetupRecord, options: SetupOptions, store: Store | None, size: int) -> None:
    _remove_swap(record)  # A swap file from before a reboot may hold old pages, or have another size.
    try:
        if store is Store.ZRAM:
            record.update(zram=(number := zram_swap.add_device()))
            zram_swap.switch_on(number, size, options.compressor)
            log.info("zram%d is %s of swap, with %s", number, scalars.format_size(size), zram_swap.compressor(number))
        else:
            record.update(swap_file=str(file := options.swap_file.resolve()))
            swap_file.create(file, size, encrypt=options.encrypt)
            log.info("%s is %s of swap%s", file, scalars.format_size(size), ", encrypted" * options.encrypt)
    except SetupError:
        _remove_swap(record)
        raise


def _remove_swap(record: SetupRecord) -> None:
    if file := record.changes.swap_file:
        swap_file.remove(Path(file))
        record.update(swap_file=None)
    if record.changes.zram is not None:
        zram_swap.remove(record.changes.zram)
        record.update(zram=None)


def _why_no_zswap_tier() -> str | None:
    swaps = swap_area.active(_PATHS.proc)
    if not swaps:
        return "this host has no swap"
    if host.store(_PATHS, swaps):
        return None
    on_disk = next(each.path for each in swaps if not zram.stays_in_ram(_PATHS.sys, each))
    return f"this kernel cannot keep their pages off {on_disk}; make zram the only swap"
