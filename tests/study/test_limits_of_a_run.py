"""Time, memory and absurd requests."""

import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import femspde as fs
from femspde import activity, machine
from femspde.problem.questions.base import Finding
from femspde.study import result as results
from femspde.study.means import Estimation

HEAT = fs.models.heat("interval")
ABSURD = {
    "samples of simulate": lambda: fs.simulate(HEAT, samples=10**12),
    "samples of rates": lambda: fs.rates(HEAT, levels=1, samples=10**12),
    "steps": lambda: fs.simulate(HEAT, steps=10**12),
    "steps of rates": lambda: fs.rates(HEAT, samples=2, hierarchy=[fs.Level(steps=10**12)]),
    "listed steps": lambda: fs.estimate(HEAT, rmse=0.1, hierarchy=[fs.Level(steps=10**12)]),
    "times": lambda: fs.estimate(HEAT, rmse=0.1, times=np.linspace(0, 1, 10**6)),
    "curve": lambda: fs.At(fs.Norm(), range(10**12)),
}


@pytest.mark.parametrize("request_", ABSURD)
def test_an_absurd_request_is_refused_with_its_limit(request_):
    with pytest.raises(fs.LimitError, match="the limit is"):
        ABSURD[request_]()


def test_a_refusal_names_the_kind_of_a_long_object():
    with pytest.raises(fs.InputError, match=r"it is an object of type DataFrame\. Give one plain number"):
        fs.Problem("interval", end_time=pd.DataFrame({"time": [1, 2]}))


def test_rates_print_in_a_windows_code_page():
    text = str(fs.load(ROOT / "tests" / "promises" / "stored_0_2" / "rates"))
    assert b"with cost eps^-" in text.encode("cp1252")


def test_a_quantile_to_twelve_digits_is_refused():
    with pytest.raises(fs.LimitError, match="The limit is"):
        fs.estimate(HEAT, fs.Quantile(fs.Norm(), 0.9), rmse=1e-12)


@pytest.fixture
def clock(monkeypatch):
    """Time stands still for the time limit, until an hour is added to this list."""
    hours, start = [], time.monotonic()
    monkeypatch.setattr(activity, "time", SimpleNamespace(monotonic=lambda: start + 3600 * len(hours)))
    return hours


@pytest.mark.parametrize("phase", ["identifying the problem", "designing the levels", "running a pilot"])
def test_the_time_limit_cuts_any_phase_at_the_next_call_of_a_function(phase, clock, tmp_path):
    def drift(t, u):
        if clock or phase in (activity.present().phases or ()):
            clock.append(1)
        return np.asarray(t - u)

    problem, question = fs.Problem("interval", drift=drift, noise=HEAT.noise), fs.Quantile(fs.Norm(), [0.1, 0.9])
    result = fs.estimate(problem, question, rmse=0.1, max_seconds=600, out=tmp_path)
    assert len(clock) == 1
    assert (result.converged, result.kind, list(result.rmse)) == (False, "quantile", [np.inf] * 2)
    assert "time limit" in str(result)


def test_the_answers_so_far_outlast_a_limit_between_two_runs(monkeypatch):
    means = Estimation.means

    def late_from_the_third(estimation, job):
        if job.number == 2:  # The second has found the quantile roughly.
            raise activity.Abandoned
        return means(estimation, job)

    monkeypatch.setattr(Estimation, "means", late_from_the_third)
    result = fs.estimate(HEAT, fs.Quantile(fs.Norm(), 0.5), rmse=0.004, max_seconds=600, seed=1)
    assert (result.converged, result.rmse < 0.1) == (False, True)
    assert "time limit" in result.warnings[0]


def test_the_seconds_include_the_saving(tmp_path, monkeypatch):
    hours = []
    monkeypatch.setattr(fs.Result, "plot_levels", lambda *_: hours.append(1))
    monkeypatch.setattr(results, "monotonic", lambda: time.monotonic() + 3600 * len(hours))
    assert fs.estimate(HEAT, rmse=0.2, out=tmp_path).seconds == fs.load(tmp_path).seconds > 3600


def test_a_series_of_fields_counts_as_memory(monkeypatch):
    series = {"rmse": 0.2, "times": np.linspace(0, 1, 51)[1:], "exceed": np.arange(10), "seed": 1, "workers": 1}
    problem = fs.models.heat(fs.box(1, cells=500))
    kept = 8 * 51 * 12 * 501
    assert fs.forecast(problem, **series).memory_bytes > kept
    monkeypatch.setattr(machine, "available_memory", lambda: kept // 2)
    with pytest.raises(fs.LimitError, match=r"fields at 50 times.*fewer times"):
        fs.estimate(problem, **series)


def test_an_unknown_error_is_infinite_and_never_nan():
    assert Finding(1.0, np.nan, np.inf - np.inf).rmse == np.inf
