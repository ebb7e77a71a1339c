"""A folder of an earlier release is never refused. Its files are kept, and its samples carry on if they replay."""

import shutil
from dataclasses import replace
from pathlib import Path

import exact
import pytest
from promises import release_0_1, release_0_2

import femspde as fs
from femspde.cli import main
from femspde.storage import folder as run_folder
from femspde.storage.checkpoint import decode, encode
from femspde.storage.lock import locked

RELEASES = {1: release_0_1, 2: release_0_2}
RUNS = {version: release.runs() for version, release in RELEASES.items()}


@pytest.fixture
def copy(tmp_path, monkeypatch):
    for plot in ("plot", "plot_levels"):
        monkeypatch.setattr(fs.Result, plot, lambda *_: None)  # Drawing takes longer than these runs.
    return lambda version, name: shutil.copytree(RELEASES[version].STORED / name, tmp_path / str(version) / name)


def estimate(out, **changes):
    return fs.estimate(**RUNS[int(out.parent.name)][out.name] | changes, out=out, workers=1)


def has_old_files(place, out):
    files = filter(Path.is_file, (RELEASES[int(out.parent.name)].STORED / out.name).iterdir())
    return all((place / file.name).read_bytes() == file.read_bytes() for file in files)


def is_kept(out):
    """Release 0.2 only added its note to the folder `anderson`."""
    return has_old_files(out / f"version-{1 if out.name == 'anderson' else out.parent.name}", out)


def state_in(folder):
    return decode((folder / "checkpoint.bin").read_bytes())[0]


@pytest.mark.parametrize(
    ("version", "name", "changes"),
    [
        *((2, name, {}) for name in ("mean", "multilevel", "quantile", "curve", "series", "own")),
        (2, "heat", {"estimator": "multilevel"}),
        (1, "anderson", {"estimator": "multilevel"}),
        (1, "listed", {}),
    ],
)
def test_samples_that_are_computed_the_same_way_carry_on(copy, version, name, changes):
    out = copy(version, name)
    stored, then = fs.load(out), state_in(out)
    result = estimate(out, **changes)
    assert "carries on" in result.warnings[0]
    assert (result.converged, result.seed) == (True, 7)
    assert result.value == pytest.approx(stored.value, abs=3 * RUNS[version][name]["rmse"])
    # Samples that were drawn again would not have this time.
    times = {record.stats.seconds for record in state_in(out).records.values()}
    assert any(record.stats.seconds in times for record in then.records.values())
    assert is_kept(out)
    assert (fs.load(out).warnings, fs.load(out / f"version-{version}")) == (result.warnings, stored)


@pytest.mark.parametrize(
    ("version", "name", "changes"),
    [
        (1, "heat", {}),
        (2, "anderson", {}),
        (2, "multilevel", {"problem": fs.models.heat("interval", diffusivity=0.051)}),
        (2, "multilevel", {"seed": 8}),
        (2, "multilevel", {"method": "euler"}),
        (2, "series", {"exceed": 0.6}),
        (2, "own", {"problem": release_0_1.own_problem(source=1.01)}),
    ],
)
def test_any_other_call_starts_afresh(copy, version, name, changes):
    result = estimate(out := copy(version, name), **changes)
    assert "started afresh" in result.warnings[0]
    assert result.value == fs.estimate(**{"seed": 7} | RUNS[version][name] | changes, workers=1).value
    assert is_kept(out)
    again = estimate(out, **changes)
    assert (again.value, again.warnings) == (result.value, result.warnings[1:])


def test_a_level_that_is_now_computed_differently_is_drawn_again(copy):
    out = copy(2, "multilevel")
    then = state_in(out)
    below, top = sorted(then.records)[-2:]
    then.records[top] = replace(then.records[top], stats=then.records[below].stats)
    (out / "checkpoint.bin").write_bytes(encode(then, "").replace(b"checkpoint 3", b"checkpoint 2", 1))
    result = estimate(out)
    assert "carries on" in result.warnings[0]
    assert state_in(out).find(top).stats.sample.mean != then.find(top).stats.sample.mean
    assert result.value == pytest.approx(exact.heat([1]), abs=0.09)


def test_a_wrong_answer_of_release_0_1_is_not_returned(copy):
    result = estimate(out := copy(1, "wrong"))
    assert (result.converged, result.value) == (True, pytest.approx(1, abs=0.06))
    assert is_kept(out)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:999])])
def test_a_missing_or_damaged_checkpoint_is_no_obstacle(copy, damage):
    out = copy(2, "multilevel")
    stored = fs.load(out)
    damage(out / "checkpoint.bin")
    assert "started afresh" in estimate(out).warnings[0]
    assert fs.load(out / "version-2") == stored


def test_the_same_command_line_keeps_its_seed(copy, capsys):
    assert main([*release_0_2.COMMAND, "--out", str(out := copy(2, "command"))]) == 0
    assert "carries on" in capsys.readouterr().err
    assert fs.load(out).seed == fs.load(out / "version-2").seed


def test_bad_input_another_run_or_an_interrupt_leaves_the_folder_as_it_was(copy, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with pytest.raises(fs.InputError, match="positive"):
        estimate(out := copy(2, "multilevel"), rmse=-1)
    with locked(out), pytest.raises(fs.StorageError, match="in use"):
        estimate(out)
    monkeypatch.setattr(run_folder, "reproduced", interrupted)
    with pytest.raises(KeyboardInterrupt):
        estimate(out)
    assert has_old_files(out, out)
