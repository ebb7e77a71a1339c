"""One seed, one answer: on any number of threads or processes, and across checkpoints."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from support import MESHES
from threadpoolctl import threadpool_info, threadpool_limits

import femspde as fs
from femspde.storage.identity import identity
from femspde.study.questions import survey

PROBLEMS = {
    "modes": lambda: fs.models.coupled(MESHES / "hexagon.msh"),
    "solves": lambda: fs.models.anderson(smoothness=1.2),
    "kernel": lambda: fs.models.epidemic("interval"),
}


def essence(result):
    rows = [{key: value for key, value in row.items() if key != "seconds"} for row in result.levels]
    return result.value, result.rmse, rows, {name: field.tobytes() for name, field in result.fields.items()}


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize("name", PROBLEMS)
def test_threads_processes_and_checkpoints(name, processes, tmp_path):
    def run(**options):
        return essence(fs.estimate(PROBLEMS[name](), relative=0.04, seed=3, **options))

    alone = run(workers=1)
    assert run(workers=2, out=tmp_path) == alone
    assert run(executor=processes) == alone
    assert run(out=tmp_path) == alone


def test_a_rare_probability_does_not_depend_on_the_users_blas_threads(tmp_path, monkeypatch):
    """Not every BLAS shows it in the bits, so this also looks at the threads where the widening is fitted."""
    fit, seen = survey.fitted_widening, set()

    def watched(*arguments):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return fit(*arguments)

    def run(threads):
        question = fs.Probability(fs.Integral(), above=1.3)
        with threadpool_limits(threads, "blas"):
            result = fs.estimate(fs.models.heat(), question, relative=0.3, seed=1, out=tmp_path)
        return essence(result), sorted(tmp_path.glob("*.bin"))

    monkeypatch.setattr(survey, "fitted_widening", watched)
    assert run(1) == run(2)
    assert seen <= {1}


def test_simulate_and_rates_do_not_depend_on_the_workers():
    problem = fs.models.shift()
    assert len({fs.simulate(problem, level=1, samples=500, seed=1, workers=n).mean for n in (1, 2, 3)}) == 1
    assert len({fs.rates(problem, levels=2, samples=500, seed=1, workers=n).beta for n in (1, 2, 3)}) == 1


def test_smaller_rmse_reuses_all_samples(tmp_path):
    problem = fs.models.heat("interval")
    first = fs.estimate(problem, rmse=0.02, out=tmp_path)
    second = fs.estimate(problem, rmse=0.019, out=tmp_path)
    assert second.seed == first.seed
    assert second.rmse <= 0.019
    # Times add up over the runs, so a level that got no new samples shows the very same time.
    kept = [(row["samples"], row["seconds"]) for row in second.levels]
    assert any((row["samples"], row["seconds"]) in kept for row in first.levels)


RATE = 1.0


def test_identity_sees_every_change_and_nothing_else(monkeypatch):
    def problem(factor=2.0, table=(1, 2), **changes):
        weights = np.array(table)
        return replace(fs.Problem("square", drift=lambda u: RATE * factor * weights[0] * u), **changes)

    base = identity(problem())
    assert identity(problem()) == base
    changed = [
        problem(factor=3.0),
        problem(table=(1, 3)),
        problem(drift=lambda u: u),
        problem(drift=lambda u: -u),
        problem(drift=np.sin),
        problem(drift=np.cos),
        problem(mesh=fs.box([1, 1.01])),
        problem(boundary=fs.Neumann()),
        problem(boundary=fs.Dirichlet(1)),
        problem(end_time=2),
        fs.models.anderson(),
        fs.models.anderson(intensity=0.3),
    ]
    prints = {base, *map(identity, changed)}
    monkeypatch.setitem(globals(), "RATE", 5.0)
    assert len({*prints, identity(problem())}) == len(changed) + 2
