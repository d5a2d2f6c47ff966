"""A stand-in for a sandbox of the guest: plain processes of this machine, and plain directories for their cgroups."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from e2e.support import guest_run
from e2e.support.evidence import MIB

CGROUP = {
    "memory.events": "oom 0\noom_kill 0\n",
    "memory.max": "max",
    "memory.current": str(8 * MIB),
    "memory.swap.max": "0",
    "memory.swap.current": "0",
    "memory.stat": f"anon {8 * MIB}\nactive_anon {8 * MIB}\n"
    + "".join(f"{key} 0\n" for key in ("inactive_anon", "file", "swapcached", "zswap", "zswapped"))
    + "workingset_refault_anon 0\nworkingset_refault_file 0\npgmajfault 0\n",
}


class Process:
    def __init__(self, command, log):
        self._log = log
        environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        with log.open("w") as file:
            argv = ["env", *command.split()]
            self._process = subprocess.Popen(argv, stdout=file, stderr=file, env=environment, start_new_session=True)
        self.pid, self.poll = self._process.pid, self._process.poll

    def signal(self, number, *, group=False):
        (os.killpg if group else os.kill)(self.pid, number)

    def follow(self):
        while not self.output() and self.poll() is None:
            time.sleep(0.01)
        yield "stdout", self.output()

    def output(self):
        return self._log.read_text()

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self._process.wait()


class Files:
    def read(self, path):
        return Path(path).read_text()

    def read_many(self, paths):
        return {path: self.read(path) for path in paths if Path(path).exists()}

    def write(self, path, text):
        Path(path).write_text(text)


class LocalSandbox(guest_run.Sandbox):
    def __init__(self, directory):
        super().__init__(Files())
        self.root, self.tmpfs = f"{directory}/cgroups", str(directory)
        self._starters = []

    def __exit__(self, *_):
        for each in self._starters:
            each.kill()

    def create(self, cgroup):
        directory = Path(self.root, cgroup)
        directory.mkdir(parents=True)
        for each in directory, directory.parent:
            for name, text in CGROUP.items():
                if not (each / name).exists():
                    (each / name).write_text(text)

    def spawn(self, cgroup, command):
        self.create(cgroup)
        self._starters.append(Process(command, Path(self.root, cgroup, "output")))
        return self._starters[-1]

    def remove(self, cgroup):
        self._kill(cgroup)
        shutil.rmtree(Path(self.root, cgroup), ignore_errors=True)

    def oom_kill(self, cgroup):
        self.set(cgroup, "memory.events", "oom 1\noom_kill 1\n")
        self._kill(cgroup)

    def _kill(self, cgroup):
        for file in Path(self.root, cgroup).rglob("cgroup.procs"):
            with suppress(ProcessLookupError):
                os.kill(int(file.read_text()), signal.SIGKILL)
            file.unlink()

    def oom_report(self, cgroup):
        return f"the kernel's report on {cgroup}"

    def require_agent(self):
        pass

    def agent_lines(self, cgroup):
        return []
