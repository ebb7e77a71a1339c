"""A runner's workers, bound to one sampler for one run."""

import atexit
import hashlib
import queue
import threading
import time
from concurrent.futures import Executor, Future
from typing import Protocol

import cloudpickle

from femspde.errors import FemspdeError, InputError
from femspde.execution.blas import single_blas_thread
from femspde.execution.blocks import Block, Workbench
from femspde.execution.remote import Failure, Reply, draw_remotely
from femspde.mlmc.protocol import Sampler
from femspde.mlmc.tally import Tally

# How long a closing crew waits for its threads to reach a checkpoint.
GRACE_SECONDS = 0.25
EXIT_SECONDS = 10
WORKER_NAME = "femspde-worker"


def lingering_workers() -> list[threading.Thread]:
    """Threads of closed crews that are still inside a set-up, which cannot be abandoned."""
    return [thread for thread in threading.enumerate() if thread.name == WORKER_NAME]


@atexit.register
def _wait_for_workers() -> None:
    # A thread that is still inside compiled code makes the interpreter's shutdown fail.
    for thread in lingering_workers():
        thread.join(EXIT_SECONDS)


class Crew(Protocol):
    def submit(self, block: Block) -> None:
        """Queue a block."""

    def collect(self, timeout: float) -> tuple[Block, Tally | None] | None:
        """Return a finished block, or None if there is none in time. Raise what a block raised."""

    def close(self) -> None:
        """Abandon the unfinished blocks."""


class ThreadCrew:
    """Draws blocks on the caller's thread pool, or else on daemon threads.

    The standard pool joins its threads at exit, so one long factorization would hold up Ctrl-C.
    """

    def __init__(self, sampler: Sampler, workers: int, pool: Executor | None) -> None:
        self._bench = Workbench(sampler)
        self._workers, self._pool = workers, pool
        self._closed = threading.Event()
        self._waiting: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Block, Tally | BaseException | None]] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        # Held for the whole run, so that no block pays for setting the limit.
        single_blas_thread.__enter__()

    def submit(self, block: Block) -> None:
        if self._pool is not None:
            self._pool.submit(self._draw, block)
            return
        self._waiting.put(block)
        if len(self._threads) < self._workers:
            thread = threading.Thread(target=self._serve, name=WORKER_NAME, daemon=True)
            thread.start()
            self._threads.append(thread)

    def collect(self, timeout: float) -> tuple[Block, Tally | None] | None:
        try:
            block, result = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(result, BaseException):
            raise result
        return block, result

    def close(self) -> None:
        self._closed.set()
        single_blas_thread.__exit__()
        for _ in range(self._workers):
            self._waiting.put(None)
        limit = time.monotonic() + GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(0.0, limit - time.monotonic()))

    def _serve(self) -> None:
        while block := self._waiting.get():
            self._draw(block)

    def _draw(self, block: Block) -> None:
        try:
            self._finished.put((block, self._bench.draw(block, self._closed.is_set)))
        except BaseException as error:
            self._finished.put((block, error))


class RemoteCrew:
    """Draws blocks in other processes.

    An executor cannot address its workers, so the sampler travels with the first blocks, and after
    that only with a block that came back from a process that lacks it.
    """

    def __init__(self, sampler: Sampler, executor: Executor, workers: int, deadline: float) -> None:
        try:
            self._parcel = cloudpickle.dumps(sampler)
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to other processes ({error}). Keep open files, locks and "
                "the like out of its functions, or run on threads."
            ) from error
        self._token = hashlib.sha256(self._parcel).hexdigest()
        self._executor, self._deadline = executor, deadline
        self._parcels_due = workers
        self._running: dict[Future[Reply], Block] = {}
        self._finished: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()

    def submit(self, block: Block) -> None:
        parcel = self._parcel if self._parcels_due else None
        self._parcels_due = max(0, self._parcels_due - 1)
        seconds = self._deadline - time.monotonic()
        try:
            future = self._executor.submit(draw_remotely, self._token, parcel, block, seconds)
        except Exception as error:
            raise _lost(block, error) from error
        self._running[future] = block
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> tuple[Block, Tally | None] | None:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        block = self._running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            raise _lost(block, error) from error
        if isinstance(reply, Failure):
            raise reply.exception()
        if isinstance(reply, str):
            if reply == "no sampler":
                self._parcels_due += 1
            self.submit(block)
            return None
        return block, reply

    def close(self) -> None:
        for future in self._running:
            future.cancel()


def _lost(block: Block, error: Exception) -> FemspdeError:
    return FemspdeError(
        f"The workers failed to return a block of level {block.term.level} ({error!r}). Check that they "
        "are running, have enough memory, and have the same version of femspde. Then run again."
    )
