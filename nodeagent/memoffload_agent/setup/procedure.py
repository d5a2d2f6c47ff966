"""Applies and reverts the set-up of a host. Both are idempotent, and check all that they can before any change."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from memoffload.api import scalars
from memoffload_agent.kernel import files, host, meminfo
from memoffload_agent.setup import kubelet, swap_file
from memoffload_agent.setup.errors import SetupError
from memoffload_agent.state import setup_record
from memoffload_agent.state.files import UnreadableError

log = logging.getLogger(__name__)
_PATHS = host.Paths()
_KUBELET_DIR = Path("/var/lib/kubelet")
_MIB = 1 << 20
_MIN_SWAP = 16 * _MIB
_SIZE_TOLERANCE = 0.05


class SetupOptions(NamedTuple):
    swap_file: Path
    swap_size: str  # A size, or a percentage of RAM. Zero is no swap file.
    encrypt: bool
    zswap: bool
    compressor: str
    pool_percent: int
    page_ages: bool


def apply(options: SetupOptions, state_dir: Path, host_root: Path | None) -> None:
    with _on_host(state_dir, host_root) as record:
        size, file, settings = _swap_bytes(options.swap_size), options.swap_file.resolve(), _settings(options)
        needs_swap = _needs_swap(record, file, size, encrypt=options.encrypt)
        if needs_swap:
            kubelet.require_swap_tolerated(_PATHS.proc, is_node=host_root is not None or _KUBELET_DIR.exists())
            swap_file.require_suitable_disk(file, size)
        earlier = record.changes
        try:
            for path, value in settings.items():
                _set(record, path, value)
            _restore(record, [path for path in earlier.originals if Path(path) not in settings])
            if needs_swap:
                _make_swap(record, file, size, encrypt=options.encrypt)
        except (SetupError, OSError):
            _restore(record, [path for path in record.changes.originals if path not in earlier.originals])
            raise
        log.info("this host is set up")


def revert(state_dir: Path, host_root: Path | None) -> None:
    with _on_host(state_dir, host_root) as record:
        _remove_swap(record)
        _restore(record, list(record.changes.originals))
        log.info("this host is as it was before set-up")


@contextmanager
def _on_host(state_dir: Path, host_root: Path | None) -> Iterator[setup_record.SetupRecord]:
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


def _needs_swap(record: setup_record.SetupRecord, file: Path, size: int, *, encrypt: bool) -> bool:
    ours = Path(record.changes.swap_file) if record.changes.swap_file else None
    if ours and (active := swap_file.in_use(ours)):
        # MemTotal, and so a share of it, can drift a little while the host runs.
        if (ours, active.is_file) != (file, not encrypt) or abs(active.size - size) > size * _SIZE_TOLERANCE:
            raise SetupError(f"{ours} is in use with another path, size or encryption; revert first, or reboot")
        return False
    if size and file != ours and file.exists():
        raise SetupError(f"{file} exists and is not memoffload's; name another file")
    return size > 0


def _make_swap(record: setup_record.SetupRecord, file: Path, size: int, *, encrypt: bool) -> None:
    _remove_swap(record)  # A swap file from before a reboot may hold old pages, or have another size.
    record.update(swap_file=str(file))
    try:
        swap_file.create(file, size, encrypt=encrypt)
    except SetupError:
        _remove_swap(record)
        raise
    log.info("%s is %s of swap%s", file, scalars.format_size(size), ", encrypted" * encrypt)


def _remove_swap(record: setup_record.SetupRecord) -> None:
    if file := record.changes.swap_file:
        swap_file.remove(Path(file))
        record.update(swap_file=None)


def _settings(options: SetupOptions) -> dict[Path, str]:
    settings = {}
    if options.zswap:
        if not _PATHS.zswap_parameters.exists():
            raise SetupError("this kernel was built without zswap; use one with CONFIG_ZSWAP, or leave zswap out")
        settings = host.zswap_settings(_PATHS, options.compressor, options.pool_percent)
    if options.page_ages and _PATHS.mglru_switch.exists():
        settings[_PATHS.mglru_switch] = host.MGLRU_ON
    elif options.page_ages:
        log.warning("this kernel has no multi-gen LRU, so the agent will reclaim blindly")
    return settings


def _set(record: setup_record.SetupRecord, path: Path, value: str) -> None:
    if (current := files.read(path).strip()) == value:
        return
    record.update(originals={str(path): current} | record.changes.originals)
    try:
        files.write_once(path, value)
    except OSError as error:
        fix = "choose one that it has, such as lzo or lz4" if path.name == "compressor" else "see the kernel's log"
        raise SetupError(f"the kernel refuses {value!r} for {path} ({error.strerror}); {fix}") from error
    log.info("%s was %s, and is %s", path, current, value)


def _restore(record: setup_record.SetupRecord, paths: list[str]) -> None:
    for path in reversed(paths):
        originals = dict(record.changes.originals)
        if (original := originals.pop(path)) != files.read(path).strip():
            files.write_once(path, original)
            log.info("%s is %s again", path, original)
        record.update(originals=originals)
