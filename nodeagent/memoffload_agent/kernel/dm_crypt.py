"""Puts dm-crypt over a file, with a key that exists only in the kernel.

It makes the ioctls itself, because neither the image nor every node has cryptsetup.
"""

import errno
import fcntl
import os
import stat
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NAME = "memoffload-swap"
_UUID = f"CRYPT-PLAIN-{NAME}"
_DEV = Path("/dev")
_CONTROLS = {"loop": (_DEV / "loop-control", 237), "mapper": (_DEV / "mapper/control", 236)}
_MISC_MAJOR = 10
_SECTOR = 512

# linux/loop.h
_LOOP_CTL_GET_FREE, _LOOP_CONFIGURE = 0x4C82, 0x4C0A
_LOOP_CONFIG = struct.Struct("=II52xI240x")  # The file, a block size, and the flags in a loop_info64.
# The loop device detaches when dm-crypt closes it, and keeps swapped pages out of the page cache.
_AUTOCLEAR_AND_DIRECT_IO = 4 | 16

# linux/dm-ioctl.h
_HEADER = struct.Struct("=3IIIIiIIIQ128s129s7x")
_TARGET = struct.Struct("=QQiI16s")
_DEV_CREATE, _DEV_REMOVE, _DEV_RESUME, _TABLE_LOAD = 3, 4, 6, 9
_WIPE_BUFFERS, _DEFERRED_REMOVE = 1 << 15, 1 << 17


def device() -> Path | None:
    """Our dm-crypt device, if it exists."""
    for name in Path("/sys/block").glob("dm-*/dm/name"):
        with suppress(OSError):
            if name.read_text().strip() == NAME:
                return _DEV / name.parent.parent.name
    return None


def create(file: Path) -> Path:
    with _loop_over(file) as loop:
        table = f"aes-xts-plain64 {os.urandom(64).hex()} 0 {loop} 0".encode()
        target = _TARGET.pack(0, file.stat().st_size // _SECTOR, 0, 0, b"crypt") + table + b"\0"
        _command(_DEV_CREATE, uuid=_UUID)
        try:
            _command(_TABLE_LOAD, flags=_WIPE_BUFFERS, target=target)
            number = _command(_DEV_RESUME)
        except OSError:
            remove()
            raise
    return _DEV / f"dm-{os.minor(number)}"


def remove() -> None:
    """udev may have the device open for a moment, so the kernel is asked to remove it at its last close."""
    _command(_DEV_REMOVE, flags=_DEFERRED_REMOVE)


@contextmanager
def _loop_over(file: Path) -> Iterator[Path]:
    with _control("loop") as control, _opened(file) as backing:
        while True:
            loop = _DEV / f"loop{fcntl.ioctl(control, _LOOP_CTL_GET_FREE)}"
            with _opened(loop) as descriptor:
                try:
                    fcntl.ioctl(descriptor, _LOOP_CONFIGURE, _LOOP_CONFIG.pack(backing, 0, _AUTOCLEAR_AND_DIRECT_IO))
                except OSError as error:
                    if error.errno == errno.EBUSY:  # Another program took it first.
                        continue
                    raise
                yield loop
                return


def _command(number: int, *, flags: int = 0, uuid: str = "", target: bytes = b"") -> int:
    """Makes one device-mapper ioctl on our device, and returns the device's number."""
    size = _HEADER.size + len(target)
    header = (4, 0, 0, size, _HEADER.size, int(bool(target)), 0, flags, 0, 0, 0, NAME.encode(), uuid.encode())
    buffer = bytearray(_HEADER.pack(*header) + target)
    with _control("mapper") as control:
        fcntl.ioctl(control, 3 << 30 | _HEADER.size << 16 | 0xFD << 8 | number, buffer)
    return int(_HEADER.unpack_from(buffer)[10])


@contextmanager
def _control(kind: str) -> Iterator[int]:
    """Opening a control device loads its driver. udev creates the file at boot, so a host without udev lacks it."""
    path, minor = _CONTROLS[kind]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        os.mknod(path, stat.S_IFCHR | 0o600, os.makedev(_MISC_MAJOR, minor))
    with _opened(path) as descriptor:
        yield descriptor


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDWR)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
