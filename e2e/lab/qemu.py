"""Boots a virtual machine and connects to the command server inside it."""

import os
import socket
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from e2e.lab import apt, cache, initramfs, kernels, processes, profiles
from e2e.lab.channel import Channel
from e2e.lab.errors import LabError
from e2e.lab.kernels import Kernel

INSIDE = Path(__file__).resolve().parent / "inside"

_QEMU = ("qemu-system-x86_64", "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-smp", "2")
_KVM = ("-accel", "kvm", "-cpu", "host")
# Five-level paging costs the emulator an extra step in every page-table walk.
_EMULATION = ("-accel", "tcg", "-cpu", "max,la57=off")
# no_timer_check: on a busy host the emulated timer misses the kernel's boot-time test, which then panics.
_CMDLINE = ("console=ttyS0", "quiet", "panic=-1", "mitigations=off", "no_timer_check", "psi=1")
_REQUEST_BYTES = 64 << 10  # A larger one counts as several against the throttle.
_BOOT_SECONDS = 300
_KVM_TRIAL_SECONDS = 15
# The kernel patches its own code as it boots. An emulated CPU can run a stale breakpoint from that, and panic.
_STALE_BREAKPOINT = "int3: 0000"
_BOOT_TRIES = 3


@dataclass(frozen=True)
class Machine:
    kernel: Kernel
    memory_mib: int
    swap_mib: int
    cmdline: Sequence[str]
    boot_script: str
    """Sourced by inside/init.sh. It must end by starting inside/server.py, or an init system that does."""
    disk: str
    """QEMU's -drive options for /dev/vda. The swap disk is /dev/vdb."""
    devices: Sequence[str]
    files: Mapping[str, bytes] = field(default_factory=dict)
    """For the boot script, which finds them in the root directory."""
    prefix: Sequence[str] = ()
    """A command to run QEMU under."""
    swap_iops: int = 0
    """QEMU throttles the swap disk to this many requests a second. 0 is no limit."""
    far_mib: int = 0
    """A second NUMA node with no CPUs, which the firmware calls slow. It is as fast as the first."""
    profile: profiles.Profile = profiles.LAB


def prepare(kernel: Kernel) -> Sequence[str]:
    """Installs QEMU, and returns the options of the fastest accelerator that works here."""
    apt.require({"qemu-system-x86_64": "qemu-system-x86"})
    if not os.access("/dev/kvm", os.R_OK | os.W_OK):
        return _EMULATION

    def try_kvm(verdict: Path, log: Path) -> None:
        # Some nested hypervisors offer a /dev/kvm on which a stock kernel hangs.
        initrd = _write_initrd(kernel, {"init": b"#!/busybox sh\necho KVM works\n/busybox reboot -f\n"}, verdict.parent)
        argv = [*_QEMU, *_KVM, *_boot_options(kernel, initrd, ()), "-m", "512"]
        with processes.Process(argv, log) as trial:
            try:
                trial.wait(_KVM_TRIAL_SECONDS)
            except subprocess.TimeoutExpired:
                return
        if b"KVM works" in log.read_bytes():
            (verdict / "works").touch()

    boot_id = Path("/proc/sys/kernel/random/boot_id").read_text()
    return _KVM if (cache.entry("kvm", [boot_id], "trying KVM", try_kvm) / "works").exists() else _EMULATION


@contextmanager
def boot(machine: Machine, work: Path, logs: Path) -> Iterator[Channel]:
    console = logs / "console.log"
    with ExitStack() as stack:
        for attempt in range(1, _BOOT_TRIES + 1):
            try:
                channel = stack.enter_context(_boot_once(machine, work, console))
                break
            except LabError:
                if attempt == _BOOT_TRIES or _STALE_BREAKPOINT not in console.read_text(errors="replace"):
                    raise
                console.rename(logs / f"console-{attempt}.log")
        yield channel


@contextmanager
def _boot_once(machine: Machine, work: Path, console: Path) -> Iterator[Channel]:
    scripts = {"init": (INSIDE / "init.sh").read_bytes(), "boot.sh": machine.boot_script.encode()}
    if machine.profile.zram_mib:
        scripts |= kernels.modules(machine.kernel, ["zram", "lzo-rle"], ".zram")
    initrd = _write_initrd(machine.kernel, {**scripts, **machine.files}, work)
    argv = [
        *(*machine.prefix, *_QEMU, *prepare(machine.kernel), *_memory_options(machine)),
        *_boot_options(machine.kernel, initrd, [*machine.profile.boot_words, *machine.cmdline]),
        *("-drive", f"{machine.disk},if=virtio,cache=unsafe"),
    ]
    if machine.swap_mib:
        swap = sparse_file(work / "swap.img", machine.swap_mib)
        throttle = f",throttling.iops-total={machine.swap_iops},throttling.iops-size={_REQUEST_BYTES}"
        argv += [
            "-drive",
            f"file={escape(swap)},format=raw,if=virtio,cache=unsafe{throttle if machine.swap_iops else ''}",
        ]
    ours, theirs = socket.socketpair()
    with ours, theirs:
        argv += ["-chardev", f"socket,id=server,fd={theirs.fileno()}", "-device", "virtio-serial-pci"]
        argv += ["-device", "virtserialport,chardev=server", *machine.devices]
        with (
            processes.Process(argv, console, pass_fds=[theirs.fileno()]),
            closing(Channel(ours, console)) as channel,
        ):
            # From here on only QEMU holds that end, so its exit closes the channel.
            theirs.close()
            channel.await_greeting(_BOOT_SECONDS)
            yield channel


def sparse_file(path: Path, mib: int) -> Path:
    with path.open("wb") as file:
        file.truncate(mib << 20)
    return path


def escape(path: Path) -> str:
    """A path as the value of a QEMU option."""
    return str(path).replace(",", ",,")


def _memory_options(machine: Machine) -> list[str]:
    options = ["-m", str(machine.memory_mib + machine.far_mib)]
    if machine.far_mib:
        options += ["-machine", "pc,hmat=on"]
        nodes = ((machine.memory_mib, "cpus=0-1", 100, "10G"), (machine.far_mib, "initiator=0", 400, "2G"))
        for number, (mib, cpus, *_) in enumerate(nodes):
            options += ["-object", f"memory-backend-ram,id=ram{number},size={mib}M"]
            options += ["-numa", f"node,nodeid={number},memdev=ram{number},{cpus}"]
        for number, (*_, latency, bandwidth) in enumerate(nodes):
            link = f"hmat-lb,initiator=0,target={number},hierarchy=memory"
            options += ["-numa", f"{link},data-type=access-latency,latency={latency}"]
            options += ["-numa", f"{link},data-type=access-bandwidth,bandwidth={bandwidth}"]
    return options


def _boot_options(kernel: Kernel, initrd: Path, cmdline: Sequence[str]) -> list[str]:
    append = " ".join([*_CMDLINE, *cmdline])
    return ["-kernel", str(kernel.image), "-initrd", str(initrd), "-append", append, "-serial", "stdio"]


def _write_initrd(kernel: Kernel, files: Mapping[str, bytes], directory: Path) -> Path:
    path = directory / "initrd"
    path.write_bytes(kernel.initramfs.read_bytes() + initramfs.archive(files))
    return path
