"""A virtual machine on a stock kernel that sees the host's files, for tests that need a kernel of their own."""

import compileall
import re
import shlex
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from e2e.lab import apt, cache, kernels, processes, profiles, programs, progress, qemu
from e2e.lab.ports import free_ports
from e2e.lab.shell import Shell

DEFAULT_KERNEL = profiles.LAB.kernel

_SCRATCH_MIB = 8192
_SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def prepare(series: str = DEFAULT_KERNEL, packages: Sequence[str] = ()) -> tuple[kernels.Kernel, list[Path]]:
    """Fills the cache with what a guest needs. Returns the kernel and the trees of unpacked programs."""
    kernel = kernels.prepare(series)
    apt.require({"mkfs.ext4": "e2fsprogs", "modprobe": "kmod", "setpriv": "util-linux"})
    qemu.prepare(kernel)
    return kernel, [programs.unpacked(names) for names in (programs.DEFAULT_PACKAGES, packages) if names]


class Guest(Shell):
    """Boots on entering the `with` block, and is gone on leaving it.

    `ports` are forwarded from the host's loopback to the guest's network card, so a server must listen on 0.0.0.0.
    `packages` are Debian packages whose programs to put on the guest's PATH. `swap_mib=0` gives no swap disk.
    `far_mib` adds a second memory tier. A `profile` has a kernel of its own, which `kernel` overrides.
    """

    share: Path
    """Writable and uncached, at the same path on both sides."""
    logs: Path

    def __init__(
        self,
        *,
        kernel: str | None = None,
        profile: profiles.Profile = profiles.LAB,
        memory_mib: int = 3072,
        swap_mib: int = 2048,
        swap_iops: int = 0,
        far_mib: int = 0,
        cmdline: Sequence[str] = (),
        ports: Sequence[int] = (),
        packages: Sequence[str] = (),
    ) -> None:
        self._series, self.profile = kernel or profile.kernel, profile
        self._memory_mib = memory_mib
        self._swap_mib = swap_mib
        self._swap_iops = swap_iops
        self._far_mib = far_mib
        self._cmdline = cmdline
        self._packages = packages
        self._host_ports = dict.fromkeys(ports, 0)

    def __enter__(self) -> Self:
        kernel, trees = prepare(self._series, self._packages)
        with ExitStack() as stack, progress.step(f"booting Linux {kernel.release}"):
            self.logs = cache.log_directory("guest")
            self.share = stack.enter_context(cache.work_directory("memoffload-share", Path(tempfile.gettempdir())))
            self.share.chmod(0o755)
            work = stack.enter_context(cache.work_directory("guest"))
            _compile_checkout()
            self._host_ports = dict(zip(self._host_ports, free_ports(len(self._host_ports)), strict=True))
            machine = qemu.Machine(
                kernel=kernel,
                memory_mib=self._memory_mib,
                swap_mib=self._swap_mib,
                swap_iops=self._swap_iops,
                far_mib=self._far_mib,
                cmdline=self._cmdline,
                boot_script=self._boot_script(_write_launchers(kernel, trees, work / "bin")),
                disk=f"file={qemu.escape(_scratch_disk(work, self.logs))},format=raw",
                devices=self._devices(),
                profile=self.profile,
            )
            super().__init__(stack.enter_context(qemu.boot(machine, work, self.logs)))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def port(self, guest_port: int) -> int:
        """The port on the host's loopback that leads to one of `ports`."""
        return self._host_ports[guest_port]

    def _devices(self) -> list[str]:
        devices = [
            *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
            *("-virtfs", f"local,path={qemu.escape(self.share)},mount_tag=share,security_model=none"),
        ]
        if self._host_ports:
            forwards = "".join(f",hostfwd=tcp:127.0.0.1:{host}-:{guest}" for guest, host in self._host_ports.items())
            devices += ["-netdev", f"user,id=net,restrict=on,ipv6=off{forwards}"]
            devices += ["-device", "virtio-net-pci,netdev=net,romfile="]
        return devices

    def _boot_script(self, launchers: Path) -> str:
        needed = (cache.CHECKOUT, cache.root(), Path(sys.prefix), Path(sys.base_prefix))
        if self.profile.hides_swappiness:
            (launchers / "first").mkdir()
            command = shlex.join([sys.executable, "-P", str(qemu.INSIDE / "without_swappiness.py")])
            programs.write_script(launchers / "first/memoffload", f'exec {command} "$@"')
        first = f"{launchers}/first:" * self.profile.hides_swappiness
        variables = {
            "KEEP_VISIBLE": "\n".join(sorted(str(path.resolve()) for path in needed)),
            "CHECKOUT": cache.CHECKOUT,
            "SHARE": self.share,
            "LAUNCHERS": launchers,
            "GUEST_PATH": f"{first}{Path(sys.executable).parent}:{launchers}:{_SYSTEM_PATH}",
            "PYTHON": sys.executable,
            "SERVER": qemu.INSIDE / "server.py",
        }
        assignments = "".join(f"{name}={shlex.quote(str(value))}\n" for name, value in variables.items())
        return assignments + (qemu.INSIDE / "guest.sh").read_text()


def _compile_checkout() -> None:
    """The guest cannot write bytecode, and would otherwise compile every module at every start."""
    for directory in cache.CHECKOUT.glob("[!.]*/"):
        compileall.compile_dir(directory, quiet=2, rx=re.compile(r"/test_[^/]*$"))


def _write_launchers(kernel: kernels.Kernel, trees: Sequence[Path], directory: Path) -> Path:
    directory.mkdir()
    for tree in trees:
        programs.write_launchers(tree, directory)
    modprobe = f'PATH={_SYSTEM_PATH} exec modprobe -d {shlex.quote(str(kernel.tree))} "$@"'
    programs.write_script(directory / "modprobe", modprobe)
    return directory


def _scratch_disk(work: Path, logs: Path) -> Path:
    disk = qemu.sparse_file(work / "scratch.img", _SCRATCH_MIB)
    # Initialised now: left to the guest, that would be background I/O in the middle of a measurement.
    processes.run(["mkfs.ext4", "-q", "-O", "^has_journal", "-E", "lazy_itable_init=0", disk], logs / "mkfs.log")
    return disk
