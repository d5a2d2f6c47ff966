"""Clean-up that happens even when this process gets no chance to run any."""

import subprocess


class Lifeline:
    """Runs a command once this process is gone, however it ended.

    A shell in a session of its own waits for the end of a pipe that only this process holds. Unlike PR_SET_PDEATHSIG,
    that does not depend on which thread made it, and it can end a whole process group or remove files.
    """

    def __init__(self, *command: str) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", 'read -r _; "$@"', "memoffload-lab-lifeline", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        )

    def pull(self) -> None:
        """Runs the command now, unless it has run, and waits for it."""
        if self._shell.returncode is None:
            self._shell.communicate(b"\n")
