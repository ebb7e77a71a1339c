"""Every thread that computes has one BLAS thread, and the user gets their own setting back."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from mlmc.toys import Toy, run
from threadpoolctl import threadpool_info, threadpool_limits

from femspde.execution import blas
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import open_runner
from femspde.execution.workers import lingering_workers
from femspde.mlmc import Term


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


class LikeMkl(threading.local):
    """Its limit holds for the thread that sets it."""

    internal_api, filepath, threads = "mkl", "mkl", 4

    def get_num_threads(self):
        return self.threads

    def set_num_threads(self, threads):
        self.threads = threads


def test_a_limit_for_each_thread_is_set_and_restored_in_each(monkeypatch):
    library, meeting, seen = LikeMkl(), threading.Barrier(2), []
    found = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=[library]))
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: found)
    monkeypatch.setattr(blas.single_blas_thread, "_modules", 0)
    monkeypatch.setattr(blas.single_blas_thread, "_libraries", [])

    def look():
        meeting.wait(timeout=60)
        seen.append(library.threads)

    class Sharing(Toy):
        def sample(self, term, request):
            request.share([look, look])
            return super().sample(term, request)

    with ThreadPoolExecutor(2) as pool:
        with open_runner(executor=pool) as runner:
            seen.append(library.threads)
            sample_fixed(Sharing(), {Term(0, False): 32}, seed=1, runner=runner)
        for done in [pool.submit(look), pool.submit(look)]:
            done.result()
    assert [*seen, library.threads] == [1, 1, 1, 4, 4, 4]


def test_a_worker_that_outlasts_its_run_gives_the_threads_back():
    may_end = threading.Event()

    class Stuck(Toy):
        def prepare(self, term):
            may_end.wait(60)

    with threadpool_limits(2, "blas"):
        before, others = blas_threads(), set(lingering_workers())
        assert not run(Stuck(), 0.1, max_seconds=0.1).converged
        may_end.set()
        for thread in set(lingering_workers()) - others:
            thread.join(60)
        assert blas_threads() == before
