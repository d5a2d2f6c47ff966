"""The node's two disks. The images have one to themselves, so a change to our code leaves the system's alone."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from e2e.lab import binaries, cache, processes, qemu, rootfs
from e2e.lab.images import Image
from e2e.lab.kernels import Kernel

_NODE_PACKAGES = (
    *("systemd", "systemd-sysv", "dbus", "kmod", "mount", "procps", "iproute2", "iptables"),
    *("runc", "containernetworking-plugins", "python3-minimal"),
)
_DISK_MIB = 16384
_IMPORT_SCRIPT = Path(__file__).resolve().parent / "import_images.sh"


def node_system() -> Path:
    return rootfs.tarball("node", _NODE_PACKAGES)


def system_disk(kernel: Kernel) -> Path:
    """Debian, the kernel's modules, kubelet and containerd. Configuration is added at each boot."""
    system = node_system()
    programs = [binaries.kubernetes() / "kubelet", *sorted(binaries.containerd().iterdir())]

    def build(directory: Path, log: Path) -> None:
        tree = rootfs.extract(system, directory.parent / "tree", log)
        shutil.copytree(kernel.modules, tree / "usr/lib/modules" / kernel.release, symlinks=True)
        for program in programs:
            shutil.copy(program, tree / "usr/local/bin")
        make_disk(tree, directory / "disk.img", log)

    inputs = [system.parent.name, kernel.release, *(program.parent.name for program in programs)]
    # An entry replaces the others of its name, so each version of Kubernetes has a name of its own.
    name = "system-disk-prebuilt" if binaries.use_prebuilt() else "system-disk"
    return cache.entry(name, inputs, "making the node's system disk", build) / "disk.img"


def image_disk(images: Sequence[Image], name: str = "image-disk") -> Path:
    """/var/lib/containerd with the images unpacked. A containerd on the host does that forty times faster."""
    containerd = binaries.containerd()

    def build(directory: Path, log: Path) -> None:
        tree = directory.parent / "tree"
        archives = [image.archive for image in images]
        processes.run([*processes.CONTAINED, "sh", _IMPORT_SCRIPT, containerd, tree, *archives], log)
        make_disk(tree, directory / "disk.img", log)

    inputs = [containerd.name, _IMPORT_SCRIPT.read_text(), *(image.archive.parent.name for image in images)]
    return cache.entry(name, inputs, "making the node's image disk", build) / "disk.img"


def make_disk(tree: Path, disk: Path, log: Path) -> None:
    qemu.sparse_file(disk, _DISK_MIB)
    processes.run(["mkfs.ext4", "-q", "-O", "^has_journal", "-E", "lazy_itable_init=0", "-d", tree, disk], log)
