"""Where blocks run: on threads, on an executor, or on a Dask cluster."""

import math
import numbers
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from femspde.activity import doing
from femspde.errors import FemspdeError, InputError, LimitError
from femspde.execution.blas import single_blas_thread
from femspde.execution.workers import RemoteWorkers, ThreadWorkers, Workers
from femspde.machine import available_memory, usable_cores
from femspde.mlmc.protocol import Sampler

CONNECT_SECONDS = 5
POLL_SECONDS = 0.1
# A worker that paused at a passing peak of its memory has resumed long before this.
PAUSED_SECONDS = 60.0


class Runner:
    """Runs blocks on threads of this process. Subclasses run them elsewhere."""

    shares_setup = True  # all workers see one copy of the sampler

    def __init__(self, workers: int, executor: Executor | None = None) -> None:
        self._workers = workers
        self._executor = executor

    def workers(self) -> int:
        """How many blocks can run at once."""
        return self._workers

    def memory(self) -> int:
        """Bytes that one process can still allocate."""
        return available_memory()

    def blocks_that_fit(self, memory: int, shared: int, each: int) -> int:
        """How many blocks can be in flight, given `memory()` from before any set-up."""
        return (memory - shared) // max(each, 1) if self.shares_setup else memory // max(shared + each, 1)

    def bind(self, sampler: Sampler, deadline: float = math.inf) -> Workers:
        return ThreadWorkers(sampler, self._workers, self._executor)


class ExecutorRunner(Runner):
    """Runs blocks in an executor's processes, which are taken to share this machine's memory."""

    shares_setup = False

    def bind(self, sampler: Sampler, deadline: float = math.inf) -> Workers:
        assert self._executor is not None
        return RemoteWorkers(sampler, self._executor, self.workers(), deadline)


class DaskRunner(ExecutorRunner):
    """Runs blocks on a Dask cluster, whose workers may come and go."""

    def __init__(self, client: Any, deadline: float = math.inf) -> None:
        super().__init__(1, client.get_executor(pure=False))
        self._client, self._deadline = client, deadline
        self._last_running = time.monotonic()

    def workers(self) -> int:
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        except OSError:
            return self._workers  # the blocks in flight will report the lost connection
        if {worker["status"] for worker in workers} != {"paused"}:
            self._last_running = time.monotonic()
        elif time.monotonic() > self._last_running + PAUSED_SECONDS:
            raise LimitError(
                "Every Dask worker has paused for lack of memory. Restart them with a higher --memory-limit or "
                "fewer threads, and run again."
            )
        self._workers = max(1, sum(worker["nthreads"] for worker in workers))
        return self._workers

    def memory(self) -> int:
        """The least that a worker has. The client's own memory says nothing, so this waits for the first worker."""
        rooms = self._client.run(_room_in, on_error="ignore") if self._connected_workers() else {}
        return min(rooms.values(), default=sys.maxsize)

    @doing("waiting for a Dask worker")
    def _connected_workers(self) -> dict[str, Any]:
        """Empty only if the deadline came first."""
        demand = None
        while not (workers := self._client.scheduler_info(n_workers=-1)["workers"]):
            if time.monotonic() >= self._deadline:
                break
            if self._client.status not in ("running", "connecting"):
                raise FemspdeError("The Dask scheduler was lost before any worker joined. Start it and run again.")
            if demand is None:
                demand = self._client.submit(int, pure=False)  # An adaptive cluster starts workers only for a task.
            time.sleep(POLL_SECONDS)
        return workers

    def blocks_that_fit(self, memory: int, shared: int, each: int) -> int:
        processes = max(1, len(self._client.nthreads()))
        return processes * ((memory - shared) // max(each, 1))


def _room_in(dask_worker: Any) -> int:
    """Bytes that this worker can allocate before Dask pauses it, or ends it."""
    manager = dask_worker.memory_manager
    if not manager.memory_limit:
        return available_memory()
    pauses_at = manager.memory_limit * (manager.memory_pause_fraction or 1)
    return max(0, min(available_memory(), int(pauses_at) - dask_worker.monitor.get_process_memory()))


@contextmanager
def open_runner(
    workers: int | None = None, executor: Any = None, scheduler: str | None = None, max_seconds: float | None = None
) -> Iterator[Runner]:
    """Run on `workers` threads, on an executor or Dask client, or on the cluster at `scheduler`.

    An executor or client stays open afterwards: it belongs to the caller. `max_seconds` limits the wait for a
    cluster's first worker. Meanwhile the caller has one BLAS thread too, since what it computes shapes the samples.
    """
    deadline = time.monotonic() + (math.inf if max_seconds is None else max_seconds)
    if workers is not None and not (isinstance(workers, numbers.Integral) and workers >= 1):
        raise InputError(f"The number of workers must be a whole number from 1 up, not {workers!r}.")
    if executor is not None and scheduler is not None:
        raise InputError("Both an executor and a scheduler address were given. Give only one of them.")
    with single_blas_thread:
        if scheduler is None:
            yield _runner_on(executor, workers, deadline)
        else:
            with closing(_connect(scheduler)) as client:
                yield DaskRunner(client, deadline)


def _runner_on(executor: Any, workers: int | None, deadline: float) -> Runner:
    if executor is None:
        return Runner(workers or usable_cores())
    if hasattr(executor, "scheduler_info"):
        return DaskRunner(executor, deadline)
    if not hasattr(executor, "submit"):
        raise InputError(f"The executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    # Executors have no public way to tell their size.
    size = workers or getattr(executor, "_max_workers", None) or usable_cores()
    return (Runner if isinstance(executor, ThreadPoolExecutor) else ExecutorRunner)(size, executor)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler address needs Dask, which is not installed. Run: pip install 'femspde[dask]'"
        ) from error
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from error
