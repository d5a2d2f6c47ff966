"""without_huge_pages COMMAND...: runs it with transparent huge pages off, for its children too."""

import ctypes
import os
import sys

_SET_THP_DISABLE = 41

if __name__ == "__main__":
    if ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, (_SET_THP_DISABLE, 1, 0, 0, 0))):
        sys.exit("the kernel refuses to switch huge pages off")
    os.execvp(sys.argv[1], sys.argv[1:])
