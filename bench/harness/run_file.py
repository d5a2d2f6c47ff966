"""What one run measured, as it is stored."""

import pydantic

from e2e.support import evidence

EARLY_MINUTE = 5
BLIND_PROBING_MINUTE = 10


class CopySample(pydantic.BaseModel):
    """One copy's kernel files at one moment."""

    time: float
    charged: int
    file: int
    offloaded: int
    zswap_pool: int
    promoted: int  # Refaulted bytes. Stored runs have this key and the next.
    promoted_file: int
    memory_stall: float
    io_stall: float

    @classmethod
    def of(cls, seen: evidence.Evidence) -> "CopySample":
        return cls(
            time=seen.time,
            charged=seen.charged,
            file=seen.stat("file"),
            offloaded=seen.offloaded,
            zswap_pool=seen.stat("zswap"),
            promoted=seen.promoted,
            promoted_file=seen.stat("workingset_refault_file") * evidence.PAGE,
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
    early_p99: dict[str, float | None] = {}
    late_p99: dict[str, float | None] = {}
    cpu_seconds: dict[str, list[float]] = {}  # Keyed by controller.
    damon: dict[str, int] = {}
    agent: dict[str, list[dict[str, float]]] = {}  # The agent's metrics, which no comparison with a peer uses.
