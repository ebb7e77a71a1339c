"""A runner's workers, bound to one sampler for one run."""

import atexit
import hashlib
import queue
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Protocol

import cloudpickle
import numpy as np

from femspde import activity
from femspde.errors import FemspdeError, InputError
from femspde.execution.blas import single_blas_thread
from femspde.execution.blocks import Block
from femspde.execution.remote import Failure, Reply, draw_remotely
from femspde.mlmc.protocol import BlowUp, Sampler, in_turn
from femspde.mlmc.term_statistics import TermStatistics
from femspde.sharing import helpers

# How long closing waits for the threads to notice.
GRACE_SECONDS = 0.25
EXIT_SECONDS = 10
WORKER_NAME = "femspde-worker"
# Dask gives a block up when four workers have died with it, which happens by chance where jobs are often ended.
# If it does so this many times, the block is what kills them.
MOST_ATTEMPTS = 5

Finished = tuple[Block, TermStatistics | BlowUp | None]


def lingering_workers() -> list[threading.Thread]:
    """Threads of ended runs that are still inside a set-up, which cannot be abandoned."""
    return [thread for thread in threading.enumerate() if thread.name == WORKER_NAME]


@atexit.register
def _wait_for_workers() -> None:
    # A thread that is still inside compiled code makes the interpreter's shutdown fail.
    for thread in lingering_workers():
        thread.join(EXIT_SECONDS)


class Workers(Protocol):
    def submit(self, block: Block) -> None:
        """Queue a block."""

    def collect(self, timeout: float) -> Finished | None:
        """Return a finished block, or None if there is none in time. Raise what a block raised."""

    def close(self) -> None:
        """Abandon the unfinished blocks."""


class ThreadWorkers:
    """Draws blocks on the caller's thread pool, or else on daemon threads.

    The standard pool joins its threads at exit, so one long factorization would hold up Ctrl-C.
    """

    def __init__(self, sampler: Sampler, workers: int, pool: Executor | None) -> None:
        self._sampler = sampler
        self._workers, self._pool = workers, pool
        self._closed = threading.Event()
        self._waiting: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Block, TermStatistics | BlowUp | BaseException | None]] = (
            queue.SimpleQueue()
        )
        self._threads: list[threading.Thread] = []
        self._unstarted = threading.Semaphore(workers)  # A worker that shares its tasks starts threads too.
        self._unfinished = 0
        self._activity = activity.Activity(unwanted=self._closed.is_set, phases=activity.present().phases)

    def submit(self, block: Block) -> None:
        self._unfinished += 1
        self._start(partial(self._draw, block))

    def collect(self, timeout: float) -> Finished | None:
        try:
            block, result = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        self._unfinished -= 1
        if isinstance(result, BaseException):
            raise result
        return block, result

    def close(self) -> None:
        self._closed.set()
        for _ in range(self._workers):
            self._waiting.put(None)
        limit = time.monotonic() + GRACE_SECONDS
        for thread in self._threads:
            thread.join(max(0.0, limit - time.monotonic()))

    def _start(self, task: Callable[[], None]) -> None:
        def in_worker() -> None:
            with activity.within(self._activity), single_blas_thread:
                task()

        if self._pool is not None:
            self._pool.submit(in_worker)
            return
        self._waiting.put(in_worker)
        if self._unstarted.acquire(blocking=False):
            thread = threading.Thread(target=self._serve, name=WORKER_NAME, daemon=True)
            thread.start()
            self._threads.append(thread)

    def _serve(self) -> None:
        while task := self._waiting.get():
            task()

    def _draw(self, block: Block) -> None:
        token = helpers.set(self._share)
        try:
            self._finished.put((block, block.draw(self._sampler, self._share)))
        except BaseException as error:
            self._finished.put((block, error))
        finally:
            helpers.reset(token)

    def _share(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Idle workers help with the tasks of a block. This thread does whatever they have not taken."""
        idle = min(self._workers - self._unfinished, len(tasks) - 1)
        if idle <= 0:
            return in_turn(tasks)
        untaken, ends = deque(tasks), queue.SimpleQueue[BaseException | None]()

        def take() -> None:
            with suppress(IndexError):
                while True:
                    task = untaken.popleft()
                    try:
                        task()
                        ends.put(None)
                    except BaseException as error:
                        ends.put(error)

        for _ in range(idle):
            self._start(np.errstate(**np.geterr())(take))  # Each thread has its own setting.
        take()
        for error in [ends.get() for _ in tasks]:
            if error:
                raise error
        return None


class RemoteWorkers:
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
        self._attempts: Counter[Block] = Counter()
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

    def collect(self, timeout: float) -> Finished | None:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        block = self._running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            self._attempts[block] += 1
            if type(error).__name__ != "KilledWorker" or self._attempts[block] >= MOST_ATTEMPTS:
                raise _lost(block, error) from error
            reply = "no sampler"  # as in the workers that replace the dead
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
        f"The workers failed to return a block of {block.term} ({error!r}). Check that they "
        "are running, have enough memory, and have the same version of femspde. Then run again."
    )
