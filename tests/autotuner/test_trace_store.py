import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from e2e.lab.ports import free_ports
from e2e.support import synthetic_fleet
from memoffload_autotuner import model, trace_store

STEPS = synthetic_fleet.days(1)


def tally(traces):
    for trace in synthetic_fleet.in_traces(synthetic_fleet.jobs(12, STEPS, 0), STEPS, size=4):
        traces.add(trace)
    return traces.replay((120, 90, 600), model.TimeRange(STEPS.times[0], STEPS.times[-1]))


def test_two_dask_workers_share_the_traces_and_agree_with_one_machine(tmp_path):
    import distributed

    port = free_ports(1)[0]
    address, local = f"tcp://127.0.0.1:{port}", ["--host=127.0.0.1", "--no-dashboard"]
    scheduler = ["scheduler", f"--port={port}", "--dashboard-address=127.0.0.1:0", *local]
    worker = ["worker", address, "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}", *local]
    with ExitStack() as stack:
        for arguments in (scheduler, worker, worker):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-m", "dask", *arguments])).kill)
        onlooker = stack.enter_context(distributed.Client(address, timeout=300, set_as_default=False))
        onlooker.wait_for_workers(2, timeout=300)
        with trace_store.opened(address) as remote, trace_store.opened() as here:
            for theirs, ours in zip(tally(remote), tally(here), strict=True):
                assert ours.any()
                np.testing.assert_allclose(theirs, ours)
            assert [bool(held) for held in onlooker.has_what().values()] == [True, True]


def test_a_wrong_scheduler_address_is_explained():
    with (
        pytest.raises(trace_store.TraceStoreError, match="no Dask scheduler"),
        trace_store.opened("nonsense://127.0.0.1:1"),
    ):
        pass
