"""What one run measured, as it is stored."""

from collections.abc import Sequence

import pydantic

from e2e.support import evidence

EARLY_MINUTE = 5
BLIND_PROBING_MINUTE = 10


class CopySample(pydantic.BaseModel):
    """One copy's kernel files at one moment."""

    time: float
    charged: int
    file: int  # Without shared memory, which counts as offloaded when it leaves.
    offloaded: int
    zswap_pool: int
    huge: int
    promoted: int  # Refaulted bytes.
    major_faults: int
    orders_read: int
    memory_stall: float
    io_stall: float

    @classmethod
    def of(cls, seen: evidence.Evidence, orders_read: int) -> "CopySample":
        return cls(
            time=seen.time,
            charged=seen.charged,
            file=seen.stat("file") - seen.stat("shmem"),
            offloaded=seen.offloaded,
            zswap_pool=seen.stat("zswap"),
            promoted=seen.promoted,
            huge=seen.stat("anon_thp"),
            major_faults=seen.stat("pgmajfault"),
            orders_read=orders_read,
            memory_stall=seen.stall_seconds,
            io_stall=seen.io_stall_seconds,
        )

    def out_since(self, start: "CopySample") -> int:
        """The offloaded bytes, plus the file cache that has been dropped since `start`."""
        return self.offloaded + max(0, start.file - self.file)


class RunRecord(pydantic.BaseModel):
    """Lists have an entry for each minute from 0, and copies are keyed CONTROLLER/WORKLOAD."""

    kernels: dict[str, str] = {}
    samples: dict[str, list[CopySample]] = {}
    working_sets: dict[str, list[int]] = {}  # Keyed by workload, with a reading every two minutes.
    # The swapped bytes of the data of `steady`, without its interpreter, at EARLY_MINUTE and BLIND_PROBING_MINUTE.
    buffer_out: dict[str, dict[int, int]] = {}
    idle_cpu: list[float] = []  # The share of the guest's CPU that was idle, in each minute of each round.
    cpu_seconds: dict[str, list[float]] = {}  # Keyed by controller.
    damon: dict[str, int] = {}
    agent: dict[str, list[dict[str, float]]] = {}  # The agent's metrics, which no comparison with a peer uses.

    @classmethod
    def of_rounds(cls, rounds: Sequence["RunRecord"]) -> "RunRecord":
        """No copy is in two rounds, but a controller can be."""
        whole = cls()
        for each in rounds:
            for name in ("kernels", "samples", "working_sets", "buffer_out", "damon", "agent"):
                getattr(whole, name).update(getattr(each, name))
            whole.idle_cpu += each.idle_cpu
            for name, seconds in each.cpu_seconds.items():
                earlier = whole.cpu_seconds.get(name, [0.0] * len(seconds))
                whole.cpu_seconds[name] = [a + b for a, b in zip(earlier, seconds, strict=True)]
        return whole
