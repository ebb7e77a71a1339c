"""A run folder of release 0.1.0 gives its stored answer, carries on, or says why it starts afresh."""

import json
import shutil
import sys
from dataclasses import replace

import exact
import pytest
from promises.release_0_1 import COMMAND, STORED, own_problem, runs

import femspde as fs
from femspde.cli import main
from femspde.design.stage import design_of
from femspde.execution.checkpoint import decode, encode
from femspde.execution.runners import Runner
from femspde.execution.store import Store
from femspde.levels.sampling import PathSampler
from femspde.study.version1.replay import replays

RUNS = runs()
own_functions = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The folder names Python 3.11's bytecode.")
RIGHT = [pytest.param(name, marks=own_functions if name == "own" else ()) for name in RUNS if name != "wrong"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(fs.Result, "plot_levels", lambda *_: None)  # Drawing takes longer than these runs.
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def estimate(out, **changes):
    return fs.estimate(**RUNS[out.name] | changes, out=out, workers=1)


def has_old_files(place, name):
    return all((place / file.name).read_bytes() == file.read_bytes() for file in (STORED / name).iterdir())


@pytest.mark.parametrize("name", RIGHT)
def test_the_same_call_returns_the_stored_answer(name, folder):
    out = folder(name)
    for _ in range(2):
        assert str(estimate(out)) == str(fs.load(STORED / name))
    assert has_old_files(out, name)


def test_the_same_command_line_does_too(folder, capsys):
    assert main([*COMMAND, "--json", "--out", str(folder("command"))]) == 0
    printed, stored = json.loads(capsys.readouterr().out), fs.load(STORED / "command")
    assert (printed["value"], printed["seed"]) == (stored.value, stored.seed)


@pytest.mark.parametrize("name", ["anderson", "allen_cahn", "listed"])
def test_samples_replay_although_twins_came_and_went(name):
    run, (run_state, _) = RUNS[name], decode((STORED / name / "checkpoint.bin").read_bytes())
    scheme = ("fem", "auto", run.get("stepper", "trapezoidal"), run.get("hierarchy", "default"))
    design = design_of(run["problem"], None, *scheme)
    assert replays(run_state, PathSampler(design.hierarchy, design.quantities, fields=design.snapshots), Runner(1))


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_smaller_rmse_carries_on_from_the_samples(folder, interrupted):
    out, stored = folder("heat"), fs.load(STORED / "heat")
    if interrupted:
        (out / "result.json").unlink()
    # Samples that were drawn again would not have this time.
    run_state, _ = decode((out / "checkpoint.bin").read_bytes())
    result = estimate(out, rmse=0.04)
    assert "carries on" in result.warnings[0]
    assert (result.converged, result.seed) == (True, 7)
    assert abs(result.value - exact.heat([1])) < 3 * 0.04
    now, _ = decode((out / "checkpoint.bin").read_bytes())
    assert all(now.count(term) >= run_state.count(term) for term in run_state.records)
    assert any(now.find(term).stats.seconds == record.stats.seconds for term, record in run_state.records.items())
    assert interrupted or fs.load(out / "version-1").value == stored.value
    assert estimate(out, rmse=0.04).value == result.value == fs.load(out).value


def test_samples_that_are_now_computed_differently_are_set_aside(folder):
    out = folder("heat")
    # With another seed the same blocks give other samples, as they would after a change of the step.
    run_state, fingerprint = decode((out / "checkpoint.bin").read_bytes())
    changed = encode(replace(run_state, seed=8), fingerprint).replace(b"checkpoint 2", b"checkpoint 1", 1)
    (out / "checkpoint.bin").write_bytes(changed)
    result = estimate(out, rmse=0.04)
    assert "started afresh" in result.warnings[0]
    assert result.value == fs.estimate(**RUNS["heat"] | {"rmse": 0.04}, seed=8, workers=1).value
    assert (out / "version-1" / "checkpoint.bin").read_bytes() == changed


@own_functions
@pytest.mark.parametrize("rmse", [0.02, 0.008])
def test_a_wrong_answer_is_corrected_and_its_files_are_kept(folder, rmse):
    out = folder("wrong")
    result = estimate(out, rmse=rmse)
    assert result.converged
    assert abs(result.value - 1) < 3 * rmse
    assert "corrects" in result.warnings[0]
    assert fs.load(out).warnings == result.warnings
    assert has_old_files(out / "version-1", "wrong")
    assert estimate(out, rmse=rmse).value == result.value


def test_an_option_that_the_old_samples_cannot_serve_starts_afresh(folder):
    result = estimate(out := folder("heat"), max_step=0.01)
    assert "started afresh" in result.warnings[0]
    assert max(row["steps"] for row in result.levels) >= 100
    assert has_old_files(out / "version-1", "heat")


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("heat", {"problem": fs.models.heat("interval", diffusivity=0.06)}, "different problem"),
        ("own", {"problem": own_problem(source=2.0)}, "different problem"),
        ("heat", {"seed": 8}, "seed 7"),
        ("heat", {"rmse": -1}, "positive"),
        ("heat", {"rmse": 0.01, "confidence": 2}, "confidence"),
    ],
)
def test_another_problem_or_a_bad_request_leaves_the_folder_as_it_was(folder, name, changes, message):
    with pytest.raises(fs.FemspdeError, match=message):
        estimate(out := folder(name), **changes)
    assert has_old_files(out, name)


def test_a_folder_in_use_is_refused(folder):
    with Store(out := folder("heat"), ""), pytest.raises(fs.StorageError, match="in use"):
        estimate(out)
