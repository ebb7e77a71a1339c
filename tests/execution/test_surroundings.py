"""A cluster whose workers come late, and files that another program holds."""

import os
import sys
import threading
import time

import psutil
import pytest

import femspde as fs
from femspde import atomic
from femspde.execution import runners
from femspde.execution.runners import open_runner


@pytest.fixture
def empty_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, memory_limit="3 GB", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


def test_the_memory_limit_is_that_of_a_worker_that_joins_late(empty_cluster):
    cluster, client = empty_cluster
    with open_runner(executor=client, max_seconds=0.1) as runner:
        assert runner.memory() == sys.maxsize
    threading.Timer(0.3, cluster.scale, [1]).start()
    with open_runner(executor=client, max_seconds=60) as runner:
        memory = runner.memory()
    # It pauses at 80% of its limit, and this process is the worker.
    assert memory == pytest.approx(0.8 * 3e9 - psutil.Process().memory_info().rss, abs=1e8)


def test_a_cluster_whose_workers_stay_paused_ends_the_run(empty_cluster, monkeypatch):
    cluster, client = empty_cluster
    cluster.scale(1)
    client.wait_for_workers(1, timeout=60)
    monkeypatch.setattr(runners, "PAUSED_SECONDS", 0.0)
    with open_runner(executor=client) as runner:
        assert runner.workers() == 1
        cluster.workers[0].memory_manager.memory_pause_fraction = 1e-6
        with pytest.raises(fs.LimitError, match="paused for lack of memory"):
            for _ in range(600):
                runner.workers()
                time.sleep(0.1)


def hold(monkeypatch, name, times):
    """Make so many attempts to replace a file of this name fail, as on Windows."""
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")] * times

    def held(source, target):
        if str(target).endswith(name) and refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(fs.Result, "plot_levels", lambda *_: None)  # Drawing takes longer than these runs.
    monkeypatch.setattr(atomic, "RETRY_SECONDS", [0, 0, 0])
    return refusals


def run(folder):
    return fs.estimate(fs.models.heat("interval"), rmse=0.2, seed=1, workers=1, out=folder)


@pytest.mark.parametrize("name", ["checkpoint.bin", "result.json"])
def test_a_file_that_is_held_for_a_moment_is_written(tmp_path, monkeypatch, name):
    refusals = hold(monkeypatch, name, 3)
    assert run(tmp_path).converged
    assert not refusals
    assert (tmp_path / name).exists()
    assert not list(tmp_path.glob(".*"))


def test_a_checkpoint_that_stays_held_does_not_end_the_run(tmp_path, monkeypatch):
    hold(monkeypatch, "checkpoint.bin", 10_000)
    with pytest.warns(RuntimeWarning, match="Another program holds"):
        result = run(tmp_path)
    assert result.converged
    assert fs.load(tmp_path).value == result.value
