"""`kubectl_complete-memoffload`, which kubectl runs to complete `kubectl memoffload ...`."""

import os
import shlex
import sys
from contextlib import suppress

from memoffload_cli import main

_NO_FILES = ":4"


def for_kubectl() -> None:
    words = sys.argv[1:] or [""]
    os.environ.update(COMP_WORDS=shlex.join(["memoffload", *words]), COMP_CWORD=str(len(words)))
    os.environ["_MEMOFFLOAD_COMPLETE"] = "complete_bash"
    with suppress(SystemExit):
        main.app(prog_name="memoffload")
    print(_NO_FILES)
