"""The node changes under a running agent. In the end the workload is whole, and every setting is as it was."""

import signal

import pytest

from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import KUBELETS, MIB

pytestmark = pytest.mark.outages
ENFORCE = policies.quick("upsets", {"minResident": "8Mi", "slo": {"promotionRate": "100%", "ioPressure": "50%"}})
ZSWAP_ENABLED = "/sys/module/zswap/parameters/enabled"


def offloads(sandbox, cgroup, mib):
    waiting.until(f"{cgroup} is offloaded", lambda: sandbox.look(cgroup), lambda seen: seen.in_zswap > mib * MIB)


def says(agent, words):
    waiting.until(f"it says {words!r}", agent.output, lambda output: words in output)


def ends_well(sandbox, agent, **workloads):
    agent.signal(signal.SIGTERM)
    assert agent.wait(120) == 0, agent.output()
    assert "Traceback" not in agent.output()
    for name, workload in workloads.items():
        seen = sandbox.look(name)
        assert (seen.knobs, seen.low, seen.written) == (KUBELETS, 0, 0)
        workload.signal(signal.SIGUSR1)
        waiting.until(f"{name} is whole", workload.output, lambda output: "intact" in output)
    attributes = "import os, sys; print(*(name for each in sys.argv[1:] for name in os.listxattr(each)))"
    assert sandbox.guest.run(f"python -S -c '{attributes}' {sandbox.root} {sandbox.root}/*/").stdout.strip() == ""
    assert sandbox.guest.run(f"find {sandbox.state_dir}/journal -name '*.json'").stdout == ""


def test_a_journal_that_is_torn_or_corrupt_loses_no_setting(sandbox):
    workloads = sandbox.spawn_pages(torn="--mib 8", corrupt="--mib 8")
    killed = sandbox.run_agent(ENFORCE, *workloads)
    waiting.until("both are enforced", lambda: all(sandbox.look(name).knobs[2] == "0" for name in workloads))
    killed.signal(signal.SIGKILL)
    killed.wait(60)
    files = {name: f"{sandbox.state_dir}/journal/$(stat -c %i {sandbox.root}/{name}).json" for name in workloads}
    sandbox.guest.run(f"truncate -s 40 {files['torn']} && head -c 300 /dev/urandom >{files['corrupt']}")

    agent = sandbox.run_agent(ENFORCE, *workloads)
    says(agent, "corrupt is")
    assert agent.output().count("using the copy") == 2
    ends_well(sandbox, agent, **workloads)


def test_on_a_full_state_disk_nothing_changes_and_everything_is_still_restored(sandbox):
    guest, state = sandbox.guest, sandbox.state_dir
    fill = f"! cat /dev/zero >{state}/filler"
    workloads = sandbox.spawn_pages(app="--mib 48")
    guest.run(f"mkdir {state} && mount -t tmpfs -o size=256k state {state} && {fill}")
    agent = sandbox.run_agent(ENFORCE, "app")
    says(agent, "No space left on device")
    assert (sandbox.look("app").knobs, sandbox.look("app").stat("pgscan")) == (KUBELETS, 0)

    guest.run(f"rm {state}/filler")
    offloads(sandbox, "app", 8)
    guest.run(fill)
    ends_well(sandbox, agent, **workloads)
    guest.run(f"umount {state}")


def test_zswap_and_then_swap_are_switched_off_while_it_offloads(sandbox):
    guest, workloads = sandbox.guest, sandbox.spawn_pages(app="--mib 128")
    agent = sandbox.run_agent(ENFORCE, "app")
    offloads(sandbox, "app", 2)
    try:
        # A write that is under way would go to disk, so the switch is thrown between two steps.
        sandbox.freeze_between_steps(agent)
        guest.run(f"echo N >{ZSWAP_ENABLED}; kill -CONT {agent.pid}")
        says(agent, "zswap is off")
        sandbox.until("app", "has no allowance, which would now lead to the disk", lambda seen: seen.swap_limit == 0)
        guest.write(ZSWAP_ENABLED, "Y")
        offloads(sandbox, "app", sandbox.look("app").in_zswap / MIB + 2)
        guest.run("until swapoff /dev/vdb; do sleep 1; done", timeout=300)
        says(agent, "the node has no swap device")
        waiting.until("it claims no saving", lambda: sandbox.metrics("app").get("saved_bytes") == 0)
    finally:
        guest.run(f"echo Y >{ZSWAP_ENABLED}; swapon /dev/vdb", check=False)
    ends_well(sandbox, agent, **workloads)


def test_swap_that_others_have_filled_is_left_alone(sandbox):
    guest, workloads = sandbox.guest, sandbox.spawn_pages(app="--mib 48", other="--mib 48 --hot 0")
    guest.run("swapoff /dev/vdb && mkswap /dev/vdb 24576 && swapon /dev/vdb")
    try:
        sandbox.set("other", "memory.swap.max", "max")
        guest.run(f"echo 48M swappiness=200 >{sandbox.root}/other/memory.reclaim", check=False)
        agent = sandbox.run_agent(ENFORCE, "app")
        says(agent, "swap is down to its 10% reserve")
        assert sandbox.look("app").offloaded == 0
        sandbox.remove("other")
        offloads(sandbox, "app", 8)
        ends_well(sandbox, agent, app=workloads["app"])
    finally:
        guest.run("swapoff /dev/vdb && mkswap /dev/vdb && swapon /dev/vdb")


def test_a_container_that_vanishes_in_a_step_is_managed_anew_when_it_returns(sandbox):
    sandbox.spawn_pages(app="--mib 128")
    agent = sandbox.run_agent(ENFORCE, "app")
    sandbox.freeze_in_a_step(agent, "app")
    sandbox.remove("app")
    workloads = sandbox.spawn_pages(app="--mib 48")
    agent.signal(signal.SIGCONT)
    offloads(sandbox, "app", 8)
    ends_well(sandbox, agent, **workloads)


def test_after_a_reboot_the_old_journal_changes_nothing_and_offloading_starts_again():
    """A second guest gets the state directory of one that lost its power."""
    options = {"memory_mib": 1024, "ports": [guest_run.METRICS_PORT]}
    with Guest(**options) as guest:
        before = guest_run.Sandbox(guest)
        before.spawn_pages(app="--mib 48")
        agent = before.run_agent(ENFORCE, "app")
        offloads(before, "app", 8)
        state = guest.run(f"kill -STOP {agent.pid}; tar -c -C {before.state_dir} . | base64").stdout
    with Guest(**options) as guest, guest_run.Sandbox(guest, before.name) as sandbox:
        workloads = sandbox.spawn_pages(app="--mib 48", other="--mib 48")
        (guest.share / "state").write_text(state)
        guest.run(f"mkdir {sandbox.state_dir} && base64 -d {guest.share}/state | tar -x -C {sandbox.state_dir}")
        inode = guest.run(f"stat -c %i {sandbox.root}/app").stdout.strip()
        assert '"written":"0"' in guest.read(f"{sandbox.state_dir}/journal/{inode}.json"), "it looks like the same one"
        sandbox.set("app", "memory.zswap.writeback", "0")
        agent = sandbox.run_agent(ENFORCE, "other")
        offloads(sandbox, "other", 8)
        ends_well(sandbox, agent, other=workloads["other"])
        assert sandbox.look("app").knobs == ("0", "max", "0")
