"""Tells whether another process is a Go program, by the note that Go's linker puts at the start of its file."""

import os
import struct

from memoffload_agent.kernel import files, swap_in

_BUILD_ID_NOTE = struct.pack("<I", 4) + b"Go\0\0"  # Its type and its name.


class Process(swap_in.Process):
    def is_go(self) -> bool:
        with self._explained(), self._opened("exe") as program:
            return has_go_note(os.pread(program, files.PAGE, 0))


def has_go_note(start_of_file: bytes) -> bool:
    return start_of_file.startswith(b"\x7fELF") and _BUILD_ID_NOTE in start_of_file
