"""Questions from the call to the files, on equations whose answers are known."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from scipy.stats import norm

import femspde as fs
from femspde.cli import main

Q = fs.Average()
BROWNIAN = fs.Problem("interval", diffusivity=0.05, boundary=fs.Neumann(), noise=fs.Additive(fs.Brownian()))
TIMES = [0.5, 0.2, 1]
ASKED = {
    "=SUM(A1)": fs.Variance(fs.At(Q, TIMES)),
    "größe, <b>": fs.Distribution(Q),
    "square": fs.At(fs.SquaredNorm(), TIMES),
    "bound": fs.Quantile(Q, 0.9),
    "rare": fs.Probability(Q, below=-3.5),
}
RMSE = dict.fromkeys(ASKED, 0.03) | {"rare": 4e-5}
OPTIONS = {"rmse": RMSE, "times": [0.5], "exceed": [-1, 1], "workers": 1}


class Elsewhere:
    """An executor that sends its tasks through a pickle, as a cluster does."""

    def __init__(self, pool):
        self._pool = pool

    def submit(self, *task):
        return self._pool.submit(*cloudpickle.loads(cloudpickle.dumps(task)))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return fs.estimate(BROWNIAN, ASKED, seed=1, out=folder, **OPTIONS), folder


def test_each_answer_is_within_its_error(run):
    result, _ = run
    exact = [TIMES, norm.cdf(result["größe, <b>"].grid), TIMES, norm.ppf(0.9), norm.sf(3.5)]
    assert result.converged
    for name, value in zip(result, exact, strict=True):
        assert np.all(result[name].rmse <= RMSE[name])
        assert np.all(np.abs(result[name].value - np.array(value)) < 3.5 * RMSE[name])
    assert result.times.tolist() == TIMES
    with pytest.raises(KeyError, match="Choose from"):
        result["other"]


def test_fields_in_time_and_maps(run):
    result, _ = run
    samples = result.levels[0]["samples"]
    for time, fields in {**result.series, 1: result.fields}.items():
        np.testing.assert_allclose(fields["variance"], time, atol=4 * time * (2 / samples) ** 0.5)
        for limit in (-1, 1):
            np.testing.assert_allclose(
                fields[f"probability_above_{limit}"], norm.sf(limit / time**0.5), atol=2 / samples**0.5
            )


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_a_map_counts_the_boundary_too(space):
    fields = fs.estimate(fs.models.heat("interval"), rmse=0.05, exceed={"u": -0.5}, space=space, seed=1).fields
    exact = norm.cdf(0.5 / np.sqrt(fields["variance"] + 1e-12))
    np.testing.assert_allclose(fields["probability_above_-0.5"], exact, atol=0.1)


def test_files_hold_all_of_it(run):
    result, folder = run
    loaded = fs.load(folder)
    assert loaded == result
    assert str(loaded) == str(result)
    np.testing.assert_array_equal(loaded.series[0.5]["mean"], result.series[0.5]["mean"])
    assert json.loads((folder / "result.json").read_text())["value"] == result.value.tolist()
    assert 'timestep="0.5"' in (folder / "fields.pvd").read_text()
    assert (folder / "curves.png").read_bytes().startswith(b"\x89PNG")
    with (folder / "curves.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(dict.fromkeys(row["quantity"] for row in rows)) == ["'=SUM(A1)", "größe, <b>", "square"]
    assert [float(row["value"]) for row in rows[:3]] == result.value.tolist()
    assert "größe, &lt;b&gt;" in result._repr_html_()


def test_the_same_call_answers_from_its_checkpoints(run, monkeypatch):
    result, folder = run
    monkeypatch.setattr("femspde.execution.blocks.Block.draw", None)
    monkeypatch.setattr(fs.Result, "save", lambda *_: None)
    assert fs.estimate(BROWNIAN, ASKED, out=folder, **OPTIONS).quantities == result.quantities


def test_other_processes_give_the_same_bits(run):
    with ThreadPoolExecutor(2) as pool:
        again = fs.estimate(BROWNIAN, ASKED, seed=1, executor=Elsewhere(pool), **OPTIONS)
    assert again.quantities == run[0].quantities


def test_a_threshold_is_not_judged_on_levels_that_miss_it():
    """Every coarse level puts this value above the threshold, and the true one is below."""
    decay = fs.Problem("interval", diffusivity=0.05, initial=lambda x: np.sin(np.pi * x[0]))
    above = fs.Probability(fs.PointValue(0.5), above=np.exp(-0.05 * np.pi**2) + 5e-5)
    result = fs.estimate(decay, above, rmse=0.01, workers=1)
    assert (result.converged, result.value) == (True, 0)


def test_a_model_file_asks_a_question(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(
        "import femspde as fs\n"
        "problem = fs.Problem('interval', boundary=fs.Neumann(), noise=fs.Additive(fs.Brownian()))\n"
        "quantity = fs.Probability(fs.At(fs.RunningMax(fs.Average()), [0.5, 1]), above=1)\n"
    )
    assert main(["estimate", str(model), "--rmse", "0.04", "--seed", "1", "--workers", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(2 * norm.sf([2**0.5, 1]), abs=0.12)


def test_a_forecast_and_a_run_out_of_time():
    question = fs.Quantile(Q, 0.9)
    assert fs.forecast(BROWNIAN, question, rmse=0.05, seed=1).value == pytest.approx(norm.ppf(0.9), abs=0.2)
    late = fs.estimate(BROWNIAN, question, rmse=1e-7, max_seconds=0.01, workers=1)
    assert not late.converged
    assert "time limit" in late.warnings[0]


def test_a_curve_from_zero_with_times_that_differ_by_rounding():
    result = fs.estimate(BROWNIAN, fs.At(fs.SquaredNorm(), [0, 0.3, 3 * 0.1]), relative=0.05, seed=1, workers=1)
    assert result.converged
    assert result.value == pytest.approx([0, 0.3, 0.3], rel=0.15)
    assert result.levels[0]["steps"] == 2
