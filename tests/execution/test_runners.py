import multiprocessing
import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from mlmc import toys
from mlmc.toys import Table, Toy, Watched, bits, run
from threadpoolctl import threadpool_info, threadpool_limits

from femspde.errors import FemspdeError, InputError
from femspde.execution import runners
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import open_runner
from femspde.mlmc import Cost, Term

RMSE = 0.03


@pytest.fixture(scope="module", autouse=True)
def toys_travel_whole():
    """Workers cannot import the tests, just as they cannot import a user's model file."""
    cloudpickle.register_pickle_by_value(toys)
    yield
    cloudpickle.unregister_pickle_by_value(toys)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield {"executor": executor, "workers": None}


@pytest.fixture(scope="module")
def thread_pool():
    with ThreadPoolExecutor(3) as executor:
        yield {"executor": executor, "workers": None}


@pytest.fixture(scope="module")
def threads():
    return {"workers": 2}


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    ) as local:
        local.scheduler.allowed_failures = 0  # So the first death on a block is as the fourth is by default.
        yield {"scheduler": local.scheduler_address}


@pytest.fixture(params=["threads", "thread_pool", "processes", "cluster"])
def runner(request):
    return request.getfixturevalue(request.param)


def test_every_runner_gives_the_same_bits(runner):
    sampler = Toy(gain=lambda level: 0.4**level)
    assert bits(run(sampler, RMSE, antithetic=None, **runner)) == bits(run(sampler, RMSE, antithetic=None))


def test_an_exception_arrives_as_itself(runner):
    class Blowup(Exception):
        def __init__(self, level, time):
            super().__init__(f"level {level} at {time}")
            self.level = level

    def bias(level):
        if level == 2:
            raise Blowup(level, 0.5)
        return 0.0

    with pytest.raises(Blowup, match=r"level 2 at 0\.5") as caught:
        run(Toy(bias=bias), RMSE, **runner)
    assert caught.value.level == 2


def test_blow_ups_change_no_bits(runner):
    sampler = Table(blows_up=lambda i, j: 0.5 + 0.3 * j if i + j < 2 else None)
    assert bits(run(sampler, 0.003, **runner)) == bits(run(sampler, 0.003))


def test_idle_workers_help_with_a_single_block():
    meeting = threading.Barrier(2)

    class Sharing(Toy):
        def sample(self, term, request):
            request.share([lambda: meeting.wait(timeout=60)] * 2)
            return super().sample(term, request)

    with open_runner(2) as runner:
        assert sample_fixed(Sharing(), {Term(0, False): 32}, seed=1, runner=runner)[Term(0, False)].count == 32


def test_a_helping_worker_ignores_the_floating_point_errors_that_the_block_does():
    meeting, seen = threading.Barrier(2), []

    def look():
        meeting.wait(timeout=60)
        seen.append(np.geterr()["over"])

    class Sharing(Toy):
        def sample(self, term, request):
            with np.errstate(over="ignore"):
                request.share([look, look])
            return super().sample(term, request)

    with open_runner(2) as runner:
        sample_fixed(Sharing(), {Term(0, False): 32}, seed=1, runner=runner)
    assert seen == ["ignore", "ignore"]


def test_terms_are_prepared_with_one_blas_thread(runner, tmp_path):
    class Logging(Toy):
        def prepare(self, term):
            threads = {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
            with (tmp_path / f"{os.getpid()} {term.level} {term.coupled}").open("a") as log:
                log.write(f"{max(threads, default=1)}")

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        run(Logging(), 0.1, **runner)
        assert threadpool_info()[: len(before)] == before
    assert set("".join(path.read_text() for path in tmp_path.iterdir())) == {"1"}


def test_a_dask_client_serves_as_the_executor(cluster):
    from distributed import Client

    with Client(cluster["scheduler"], set_as_default=False) as client:
        assert bits(run(Toy(), 0.1, executor=client)) == bits(run(Toy(), 0.1))
        assert client.status == "running"


def test_killing_a_worker_changes_nothing(cluster, tmp_path):
    def die_once(blocks):
        if blocks == 8:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    outcome = run(Watched(watch=die_once), RMSE, **cluster)
    assert (tmp_path / "killed").exists()
    assert bits(outcome) == bits(run(Toy(), RMSE))


def test_a_block_that_kills_every_worker_ends_the_run():
    distributed = pytest.importorskip("distributed")

    class Deadly(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(distributed.KilledWorker("block", None, 3))
            return future

    with pytest.raises(FemspdeError, match="have enough memory"):
        run(Toy(), RMSE, executor=Deadly())


def test_a_silent_scheduler_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run(Toy(), RMSE, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_a_scheduler_address_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"femspde\[dask\]"):
        run(Toy(), RMSE, scheduler="unused")


@pytest.mark.parametrize(
    "arguments", [{"workers": 0}, {"workers": 1.5}, {"executor": "pool"}, {"executor": 1, "scheduler": "unused"}]
)
def test_bad_runner_arguments_are_refused(arguments):
    with pytest.raises(InputError), ExitStack() as stack:
        stack.enter_context(open_runner(**arguments))


def test_a_sampler_that_cannot_travel_is_refused(processes):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        run(Toy(bias=lambda level: lock.locked()), RMSE, **processes)


def test_a_set_up_that_never_ends_does_not_hold_up_the_exit():
    script = f"""
import sys, threading
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from mlmc.toys import Table, Toy, run
from femspde.execution import workers
workers.EXIT_SECONDS = 0.1
Toy.prepare = lambda self, term: threading.Event().wait()
outcome = run(Toy(), 0.1, max_seconds=0.1)
print(outcome.value, outcome.converged)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120) == "[nan] False\n"


def test_two_workers_draw_at_once():
    meeting = threading.Barrier(2)
    sampler = Watched(watch=lambda _: meeting.wait(timeout=60))
    with open_runner(2) as runner:
        sample_fixed(sampler, {Term(0, False, False): 64}, seed=1, runner=runner)
    assert sampler.counts == [32, 32]


def test_fewer_blocks_run_at_once_if_only_they_fit(monkeypatch):
    alone = threading.Lock()

    class Hungry(Toy):
        def cost(self, term):
            return Cost(super().cost(term).work, 0.0, 100, 600)

        def sample(self, *arguments):
            assert alone.acquire(blocking=False)
            threading.Event().wait(0.001)
            alone.release()
            return super().sample(*arguments)

    expected = bits(run(Toy(), RMSE))
    monkeypatch.setattr(runners, "available_memory", lambda: 1000)
    assert bits(run(Hungry(), RMSE, workers=4)) == expected


def test_fixed_counts_are_exact_and_their_streams_independent():
    counts = {Term(-1, False, False): 1001, Term(1, False, False): 1001, Term(0, True, False): 1}
    counts |= {Term(1, True, True): 70, Term(1, True, False): 45}
    sampler, reports = Toy(first_level=-1, bias=lambda level: 0, deviation=lambda level: 1.0 * (level < 0)), []
    with open_runner(2) as runner:
        statistics = sample_fixed(sampler, counts, seed=3, runner=runner, progress=reports.append)
    assert {term: stats.count for term, stats in statistics.items()} == counts
    assert len({stats.fine.mean[0] for stats in statistics.values()}) == len(counts)
    base = statistics[Term(-1, False, False)]
    np.testing.assert_allclose(base.extras["field"].variance, base.fine.variance * [1, 4])
    assert reports[-1].done == pytest.approx(reports[-1].planned)
