"""python -m e2e.lab"""

import argparse
import contextlib
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable

from e2e.lab import cache, cluster, control_plane, guest, profiles, progress
from e2e.lab.errors import LabError

_PARTS: dict[str, Callable[[], object]] = {
    "guest": guest.prepare,
    "api": control_plane.prepare,
    "cluster": cluster.prepare,
}


def run_in_guest(arguments: argparse.Namespace) -> int:
    words = arguments.command
    with guest.Guest(
        kernel=arguments.kernel, profile=profiles.named(arguments.profile), packages=arguments.package
    ) as machine:
        process = machine.spawn(words[0] if len(words) == 1 else shlex.join(words))
        for name, data in process.follow():
            stream = sys.stdout if name == "stdout" else sys.stderr
            stream.buffer.write(data)
            stream.flush()
        return process.wait()


def run_on_cluster(arguments: argparse.Namespace) -> int:
    with cluster.Cluster() as lab:
        env = {**lab.env, "MEMOFFLOAD_IMAGE": lab.product_image, "MEMOFFLOAD_WORKLOAD_IMAGE": lab.workload_image}
        if arguments.command:
            return run_on_host(arguments.command, env)
        for name in ("KUBECONFIG", "KUBECACHEDIR", "PATH", "MEMOFFLOAD_IMAGE", "MEMOFFLOAD_WORKLOAD_IMAGE"):
            print(f"export {name}={shlex.quote(env[name])}", flush=True)
        progress.say(f"the cluster is up until Ctrl-C; its logs are in {lab.logs}")
        while True:
            signal.pause()


def run_on_host(words: list[str], env: dict[str, str]) -> int:
    # It stays in our process group, so that it keeps the terminal and gets Ctrl-C.
    argv = ["bash", "-c", words[0]] if len(words) == 1 else words
    with subprocess.Popen(["setpriv", "--pdeathsig", "TERM", "--", *argv], env=env) as command:
        try:
            return command.wait()
        except (KeyboardInterrupt, SystemExit):
            command.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                command.wait(10)
            command.kill()
            raise


def set_up(arguments: argparse.Namespace) -> int:
    for part in [arguments.part] if arguments.part else _PARTS:
        _PARTS[part]()
    return 0


def clean(_: argparse.Namespace) -> int:
    cache.clean()
    return 0


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="python -m e2e.lab", description="A real kernel and a real cluster to test on.")
    commands = top.add_subparsers(required=True)

    command = commands.add_parser("setup", help="fill the cache without booting anything")
    command.add_argument("part", nargs="?", choices=list(_PARTS), help="default: all of them")
    command.set_defaults(action=set_up)

    command = commands.add_parser("guest", help="run a command in a fresh guest")
    command.add_argument("--kernel", help=f"kernel series (default: the profile's, or {guest.DEFAULT_KERNEL})")
    command.add_argument("--profile", choices=list(profiles.PROFILES), help="imitate another platform")
    command.add_argument("--package", action="append", default=[], help="a Debian package to put on the guest's PATH")
    command.add_argument("command", nargs="+", help="after --: a program and its arguments, or one shell command")
    command.set_defaults(action=run_in_guest)

    command = commands.add_parser("cluster", help="run a command on the host against a fresh cluster")
    command.add_argument("command", nargs="*", help="after --; with none, the cluster stays up until Ctrl-C")
    command.set_defaults(action=run_on_cluster)

    command = commands.add_parser("clean", help="empty the cache")
    command.set_defaults(action=clean)
    return top


def main() -> int:
    arguments = parser().parse_args()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        code: int = arguments.action(arguments)
    except LabError as error:
        print(f"lab: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main())
