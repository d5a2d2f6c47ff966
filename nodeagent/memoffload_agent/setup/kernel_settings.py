"""Changes host-wide settings of the kernel, reads each back, and puts them back as they were."""

import errno
import logging
from collections.abc import Sequence
from pathlib import Path

from memoffload_agent.kernel import files, host
from memoffload_agent.setup.errors import SetupError
from memoffload_agent.state.setup_record import SetupRecord

log = logging.getLogger(__name__)
_PATHS = host.Paths()
DEFAULT_COMPRESSOR = "lz4"
_FALLBACKS = ("lzo-rle", "lzo", "zstd")  # The fastest first.


def compressors(wanted: str) -> tuple[str, ...]:
    """Those to try in turn. Only the default gives way, since any other was asked for by name."""
    return (wanted, *_FALLBACKS) if wanted == DEFAULT_COMPRESSOR else (wanted,)


def no_compressor(store: str, wanted: str) -> SetupError:
    return SetupError(f"this kernel's {store} has no {wanted}; choose a compressor that it has, such as lzo or lz4")


class KernelSettings:
    """One run of set-up."""

    def __init__(self, record: SetupRecord) -> None:
        self._record = record
        self._earlier = set(record.changes.originals)
        self._wanted: set[str] = set()

    def switch_on_zswap(self, compressor: str, pool_percent: int) -> None:
        """It is switched on first, because until then the kernel takes any name, and later ignores a wrong one."""
        parameters = _PATHS.zswap_parameters
        self.require(parameters / "max_pool_percent", str(pool_percent))
        self.require(parameters / "enabled", "Y")
        if (parameters / "zpool").exists() and not self.choose(parameters / "zpool", ["zsmalloc"]):
            log.warning("this kernel's zswap cannot use zsmalloc, so it saves half of what is offloaded at most")
        if not self.choose(parameters / "compressor", compressors(compressor)):
            raise no_compressor("zswap", compressor)
        if (parameters / "shrinker_enabled").exists():  # It writes to disk outside the agent's write budget.
            self.require(parameters / "shrinker_enabled", "N")

    def switch_on_mglru(self) -> None:
        """A processor may lack the last of its features, which the agent does not need."""
        if not _PATHS.mglru_switch.exists():
            log.warning("this kernel has no multi-gen LRU; with agent.processAccess the agent reads accessed bits")
        elif not self.choose(_PATHS.mglru_switch, [host.MGLRU_ON, host.MGLRU_ENOUGH]):
            log.warning("the multi-gen LRU cannot walk page tables on this processor, so it gives no page ages")

    def require(self, path: Path, value: str) -> None:
        if not self.choose(path, [value]):
            raise SetupError(f"the kernel refuses {value!r} for {path}; see the kernel's log")

    def choose(self, path: Path, values: Sequence[str]) -> bool:
        """Sets the first of the values that the kernel keeps, and returns whether there was one."""
        self._wanted.add(str(path))
        before = _read(path)
        for value in values:
            if _read(path) != value:
                if str(path) not in self._record.changes.originals:
                    self._record.update(originals=self._record.changes.originals | {str(path): before})
                _write(path, value)
            if _read(path) == value:
                if value != before:
                    log.info("%s was %s, and is %s", path, before, value)
                return True
        return False

    def restore_unwanted(self) -> None:
        """Those that an earlier run changed, and this one has not asked for."""
        self._restore([path for path in self._record.changes.originals if path not in self._wanted])

    def undo(self) -> None:
        """Those that this run was the first to change."""
        self._restore([path for path in self._record.changes.originals if path not in self._earlier])

    def restore_all(self) -> None:
        self._restore(list(self._record.changes.originals))

    def _restore(self, paths: list[str]) -> None:
        for path in reversed(paths):
            originals = dict(self._record.changes.originals)
            original = originals.pop(path)
            if original != _read(Path(path)) and _write(Path(path), original):
                log.info("%s is %s again", path, original)
            self._record.update(originals=originals)


def _read(path: Path) -> str:
    return files.read(path).strip()


def _write(path: Path, value: str) -> bool:
    """Returns False if the kernel refuses the value. A lack of rights is an error."""
    try:
        files.write_once(path, value)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EINVAL, errno.ENODEV):
            raise
        return False
    return True
