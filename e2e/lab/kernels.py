"""Stock Debian kernels, unpacked, with the initramfs that they need to find their disks."""

import lzma
import platform
import re
from dataclasses import dataclass
from pathlib import Path

from e2e.lab import apt, cache, initramfs, processes
from e2e.lab.errors import LabError

_BOOT_MODULES = (
    *("virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "9pnet_virtio", "9p"),
    *("crc32c_generic", "ext4", "lz4", "zstd", "zsmalloc"),
)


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
    """The newest point release of a series such as "6.12", as of the day it was cached."""
    if platform.machine() != "x86_64":
        raise LabError(f"The lab's guest shares the host's programs, which are {platform.machine()}.", "use x86-64")

    def build(tree: Path, log: Path) -> None:
        package = _newest_package(series)
        apt.require({"depmod": "kmod"})
        apt.unpack([package, "busybox-static"], tree, log)
        if not (tree / "lib").exists():
            (tree / "lib").symlink_to("usr/lib")
        kernel = Kernel(tree)
        processes.run(["depmod", "-b", tree, kernel.release], log)
        kernel.initramfs.write_bytes(_initramfs(kernel))

    return Kernel(cache.entry(f"linux-{series}", _BOOT_MODULES, f"unpacking Linux {series}", build))


def _newest_package(series: str) -> str:
    # The plain flavour only: `cloud` has no zswap.
    names = apt.search(rf"linux-image-{re.escape(series)}\.\d+(-\d+|\+deb[\d.+]+|\+bpo)?-amd64")
    if not names:
        raise LabError(
            f"apt on this host ({apt.host_release()}) offers no Debian kernel of the {series} series.",
            "run the lab on Debian, or in a Debian container: 12 has 6.1 and 6.12 (with its security suite enabled), "
            "13 has 6.12",
        )
    return max(names, key=lambda name: [int(number) for number in re.findall(r"\d+", name)])


def _initramfs(kernel: Kernel) -> bytes:
    plan = processes.output_of(
        ["modprobe", "-d", kernel.tree, "-S", kernel.release, "--show-depends", "--all", *_BOOT_MODULES]
    )
    files = {"busybox": kernel.busybox.read_bytes()}
    for order, name in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.MULTILINE))):
        module = Path(name)
        content = lzma.decompress(module.read_bytes()) if module.suffix == ".xz" else module.read_bytes()
        files[f"{order:02}-{module.name.removesuffix('.xz')}"] = content
    return initramfs.archive(files)
