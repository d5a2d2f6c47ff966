"""Writes the archive format that Linux unpacks at boot. Archives can be concatenated."""

import stat
from collections.abc import Mapping


def archive(files: Mapping[str, bytes]) -> bytes:
    """A `newc` cpio archive of executable files in the root directory."""
    members = [_member(name, stat.S_IFREG | 0o755, content) for name, content in files.items()]
    return b"".join([*members, _member("TRAILER!!!", 0, b"")])


def _member(name: str, mode: int, content: bytes) -> bytes:
    # inode, mode, uid, gid, links, mtime, size, four device numbers, length of the name, checksum
    fields = (0, mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)
    header = "070701" + "".join(f"{field:08x}" for field in fields) + name + "\0"
    return _padded(header.encode()) + _padded(content)


def _padded(data: bytes) -> bytes:
    return data + b"\0" * (-len(data) % 4)
