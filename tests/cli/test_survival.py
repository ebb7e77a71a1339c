"""Real processes: signals, memory caps, and a cluster on loopback that loses a worker."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from support import command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and an enforced memory cap")

MODEL_FILE = """
import os, pathlib, threading, time
import femspde as fs

def observed(u, integral):
    # Where asked, a worker leaves a mark of its process and dawdles, so that a test can strike in mid-run.
    if "MARKS" in os.environ and threading.current_thread() is not threading.main_thread():
        pathlib.Path(os.environ["MARKS"], str(os.getpid())).touch()
        saved = pathlib.Path(os.environ["MARKS"], "out", "checkpoint.bin").exists()
        time.sleep(600 if saved else float(os.environ["DAWDLE"]))
    return integral(u * u)

problem = fs.Problem("interval", diffusivity=0.05, noise=fs.Pointwise(lambda u: u / 4, fs.Fractional(2)), initial=1)
quantity = fs.Functional(observed)
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The command's arguments, and its undisturbed answer."""
    model = tmp_path_factory.mktemp("model") / "model.py"
    model.write_text(MODEL_FILE)
    arguments = ["estimate", str(model), "--rmse", "5e-3", "--seed", "9", "--json"]
    return arguments, essence(command(*arguments, "--workers", 1).stdout)


def essence(text):
    record = json.loads(text)
    return record["value"], record["rmse"], [(row["samples"], row["mean"]) for row in record["levels"]]


def start(*arguments):
    return subprocess.Popen([sys.executable, "-m", *map(str, arguments)], stdout=-1, stderr=-1, text=True)


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (9, -9)])
def test_the_same_command_carries_on_to_the_same_bits(job, number, code, tmp_path, monkeypatch):
    arguments, answer = [*job[0], "--out", tmp_path / "out"], job[1]
    with monkeypatch.context() as slow:
        slow.setenv("MARKS", str(tmp_path))
        slow.setenv("DAWDLE", "0.1")
        process = start("femspde", *arguments)
    try:
        wait_for((tmp_path / "out" / "checkpoint.bin").exists, process)
        if number == signal.SIGINT:
            rival = command(*arguments)
            assert (rival.returncode, "in use" in rival.stderr) == (2, True)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == code
    assert essence(command(*arguments).stdout) == answer


def test_an_interrupt_during_the_import_prints_no_traceback(tmp_path):
    (tmp_path / "skfem.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    done = command("--version", env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])})
    assert (done.returncode, done.stderr) == (130, "femspde: interrupted.\n")


def test_cluster_gives_the_same_bits_though_a_worker_dies(job, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with distributed.LocalCluster(**options) as cluster:
        address, workers = cluster.scheduler_address, []
        for dawdle in ("0", "0.5"):
            with monkeypatch.context() as slow:
                slow.setenv("MARKS", str(tmp_path))
                slow.setenv("DAWDLE", dawdle)
                flags = ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
                workers.append(start("distributed.cli.dask_worker", address, *flags, "--dashboard-address=127.0.0.1:0"))
        try:
            cluster.wait_for_workers(2, timeout=120)
            workers.append(process := start("femspde", *job[0], "--scheduler", address))
            wait_for((tmp_path / str(workers[1].pid)).exists, process)
            workers[1].kill()
            out, err = process.communicate(timeout=120)
        finally:
            for each in workers:
                each.kill()
                each.wait()
    assert process.returncode == 0, err
    assert essence(out) == job[1]


@pytest.mark.parametrize("line", ["simulate heat --level 30", "simulate heat --level 9", "estimate heat --rmse 1e-9"])
def test_what_would_not_fit_is_refused_under_a_memory_cap(line):
    import resource

    done = command(*line.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30)))
    assert (done.returncode, done.stdout) == (2, "")
    assert "would need about" in done.stderr
    assert "Traceback" not in done.stderr
