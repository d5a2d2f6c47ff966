"""Stock Debian kernels, unpacked, with the initramfs that they need to find their disks."""

import lzma
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from e2e.lab import apt, cache, initramfs, processes
from e2e.lab.errors import LabError

_CHECKSUM = "crc32c_generic"  # ext4 loads it by name. The newest kernels neither have nor need it.
_BOOT_MODULES = (
    *("virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "9pnet_virtio", "9p"),
    *(_CHECKSUM, "ext4", "lz4", "zstd", "zsmalloc"),
)
_LAST_WITHOUT_BACKPORTS, _BACKPORTS = "6.12", "trixie-backports"


@dataclass(frozen=True)
class Kernel:
    tree: Path

    @property
    def image(self) -> Path:
        return next(self.tree.glob("boot/vmlinuz-*"))

    @property
    def release(self) -> str:
        return self.image.name.removeprefix("vmlinuz-")

    @property
    def modules(self) -> Path:
        return self.tree / "lib/modules" / self.release

    @property
    def busybox(self) -> Path:
        return next(path for path in (self.tree / "bin/busybox", self.tree / "usr/bin/busybox") if path.exists())

    @property
    def initramfs(self) -> Path:
        """Static busybox, and the boot modules numbered in the order to load them."""
        return self.tree / "initramfs"


def prepare(series: str) -> Kernel:
    """The newest point release of a series such as "6.12" or "7", as of the day it was cached."""
    if platform.machine() != "x86_64":
        raise LabError(f"The lab's guest shares the host's programs, which are {platform.machine()}.", "use x86-64")

    def build(tree: Path, log: Path) -> None:
        apt.require({"depmod": "kmod"})
        packages, options = _newest_packages(series), []
        if not packages and _numbers(series) > _numbers(_LAST_WITHOUT_BACKPORTS):
            options = apt.other_suite(_BACKPORTS, tree.parent / "apt", log)
            packages = _newest_packages(series, options)
        if not packages:
            raise LabError(
                f"apt on this host ({apt.host_release()}) offers no Debian kernel of the {series} series.",
                "run the lab on Debian, or in a Debian container: 12 has 6.1 and 6.12 (with its security suite "
                "enabled), 13 has 6.12",
            )
        apt.unpack(packages, tree, log, options)
        apt.unpack(["busybox-static"], tree, log)
        if not (tree / "lib").exists():
            (tree / "lib").symlink_to("usr/lib")
        for image in tree.glob("lib/modules/*/vmlinuz"):  # The newest packages copy it to /boot when installed.
            (tree / "boot").mkdir(exist_ok=True)
            image.replace(tree / f"boot/vmlinuz-{image.parent.name}")
        kernel = Kernel(tree)
        processes.run(["depmod", "-b", tree, kernel.release], log)
        kernel.initramfs.write_bytes(_initramfs(kernel))

    return Kernel(cache.entry(f"linux-{series}", _BOOT_MODULES, f"unpacking Linux {series}", build))


def modules(kernel: Kernel, names: Sequence[str], suffix: str) -> dict[str, bytes]:
    """Those modules and what they need, unpacked and numbered in the order to load them."""
    plan = processes.output_of(["modprobe", "-d", kernel.tree, "-S", kernel.release, "--show-depends", "--all", *names])
    found = {}
    for order, name in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.MULTILINE))):
        module = Path(name)
        content = lzma.decompress(module.read_bytes()) if module.suffix == ".xz" else module.read_bytes()
        found[f"{order:02}-{module.name.partition('.')[0]}{suffix}"] = content
    return found


def _newest_packages(series: str, options: Sequence[str] = ()) -> list[str]:
    """Of the plain flavour only, since `cloud` has no zswap. From 6.19 Debian splits a kernel into several packages."""
    release = rf"{re.escape(series)}(\.\d+)+(-\d+|\+deb[\d.+]+|\+bpo)?-amd64"
    parts: dict[str, set[str]] = {}
    for name in apt.search(rf"linux-(image|base|binary|modules)-{release}", options):
        _, part, rest = name.split("-", 2)
        parts.setdefault(rest, set()).add(part)
    whole = [rest for rest, found in parts.items() if found >= {"base", "binary", "modules"} or found == {"image"}]
    newest = max(whole, key=_numbers, default=None)
    return [f"linux-{part}-{newest}" for part in sorted(parts[newest])] if newest else []


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _initramfs(kernel: Kernel) -> bytes:
    names = [name for name in _BOOT_MODULES if name != _CHECKSUM or any(kernel.modules.rglob(f"{name}.ko*"))]
    return initramfs.archive({"busybox": kernel.busybox.read_bytes(), **modules(kernel, names, ".ko")})
