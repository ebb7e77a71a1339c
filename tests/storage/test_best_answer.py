"""A folder never gets a worse answer to the same question."""

from dataclasses import replace

import pytest

import femspde as fs
from femspde.study import estimating, means

HEAT, MEDIAN = fs.models.heat("interval"), fs.Quantile(fs.Norm(), 0.5)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(fs.Result, "plot_levels", lambda *_: None)  # Drawing takes longer than these runs.
    return lambda quantity=MEDIAN, **options: fs.estimate(HEAT, quantity, **options, seed=1, workers=1, out=tmp_path)


def test_a_rerun_that_is_cut_short_returns_the_saved_answer(run, tmp_path, monkeypatch):
    saved = run(rmse=0.01)
    monkeypatch.setattr(means, "_LEAST_SECONDS", 0.0)
    monkeypatch.setattr(estimating, "_GRACE_SECONDS", 600.0)
    late = run(rmse=0.001, max_seconds=1e-3)
    assert (late.value, late.rmse, late.converged) == (saved.value, saved.rmse, False)
    assert "keeps the more accurate answer" in late.warnings[0]
    assert fs.load(tmp_path) == saved


def test_a_rerun_that_is_cut_before_its_samples_leaves_the_folder_alone(run, tmp_path, monkeypatch):
    saved = run(None, rmse=0.1)
    monkeypatch.setattr(estimating, "_GRACE_SECONDS", 0.0)
    assert not run(None, rmse=0.01, max_seconds=1e-9).converged
    assert fs.load(tmp_path) == saved


def test_only_a_tighter_rerun_replaces_the_answer(run, tmp_path):
    run(rmse=0.05)
    tight = run(rmse=0.01)
    loose = run(rmse=0.1)
    assert (loose.converged, loose.rmse > tight.rmse) == (True, True)
    assert "keeps the more accurate answer" in loose.warnings[-1]
    assert fs.load(tmp_path) == tight


def test_a_saved_answer_that_the_samples_contradict_is_replaced(run, tmp_path):
    replace(run(None, rmse=0.05), quantities={"SquaredNorm": fs.Estimate(9.0, 1e-6, 1e-6, 0.0, (9, 9))}).save(tmp_path)
    assert run(None, rmse=0.1) == fs.load(tmp_path)
