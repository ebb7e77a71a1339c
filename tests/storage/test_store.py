import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mlmc.toys import Toy, Watched, bits, run

from femspde.errors import StorageError
from femspde.mlmc import BlowUp, Samples, Spread, Term, TermStatistics
from femspde.mlmc.run_state import Round, RunState
from femspde.storage.checkpoint import Unreadable, decode, encode
from femspde.storage.lock import locked
from femspde.storage.store import Store

FIXTURE = Path(__file__).with_name("checkpoint_version_1.bin")
RMSE = 0.03
terms = st.builds(Term, st.integers(-2, 3), st.just(True), st.booleans(), st.integers(0, 3), sobol=st.booleans())
examples = settings(derandomize=True, deadline=None, database=None, max_examples=30)


def stored(folder, sampler=None, rmse=RMSE, fingerprint="toy", **options):
    with locked(folder), Store(folder / "checkpoint.bin", fingerprint) as store:
        return run(sampler or Toy(), rmse, store=store, **options)


def failing_at(block, error):
    def watch(blocks):
        if blocks == block:
            raise error

    return Watched(watch=watch)


@examples
@given(st.lists(terms, max_size=6), st.integers(0, 2**100), st.text(), st.sampled_from([None, True, False]))
def test_a_run_state_survives_the_round_trip(drawn, seed, text, antithetic):
    rng = np.random.default_rng(0)
    run_state = RunState(seed, antithetic, round=Round(text, dict.fromkeys(drawn, 10**20)))
    for term in drawn:
        samples = Samples(*rng.normal(size=(3, 2, 32)), {text: Spread.of(rng.normal(size=(2, 3, 5)))})
        run_state.add(term, TermStatistics.of(term, samples, 32, rng.random(), replicated=True))
        run_state.add(Term(term.level, False), BlowUp(term.index, rng.random(), text))
    copy, fingerprint = decode(encode(run_state, text))
    with np.printoptions(floatmode="unique"):
        assert (repr(copy), fingerprint) == (repr(run_state), text)


@examples
@given(st.data())
def test_any_changed_or_missing_byte_is_noticed(data):
    good = FIXTURE.read_bytes()
    place = data.draw(st.integers(0, len(good) - 1))
    for bad in (good[:place], good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]):
        with pytest.raises(Unreadable):
            decode(bad)


def test_a_version_1_checkpoint_opens():
    """It holds one block of level 1: fine values 1 and 3, twins 5 and 3, coarse values 1 and 0."""
    run_state, fingerprint = decode(FIXTURE.read_bytes())
    record = run_state.find(Term(1, True))
    assert (fingerprint, run_state.seed, run_state.antithetic) == ("fixture", 7, None)
    assert (record.term, record.blocks, record.stats.count) == (Term(1, True, True), 1, 2)
    assert (record.stats.sample.mean, record.stats.plain.variance) == (2.5, 4.5)
    assert record.stats.extras["field"].mean == 2
    assert run_state.round.counts == {Term(1, True, True): 64}


@pytest.mark.parametrize("block", [1, 2, 9, 20, 33])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupted_run_ends_with_the_same_bits(tmp_path, block, error):
    with pytest.raises(error):
        stored(tmp_path, failing_at(block, error), antithetic=None)
    assert (tmp_path / "checkpoint.bin").exists() == (block > 1)
    resumed = stored(tmp_path, antithetic=None, workers=2)
    assert bits(resumed) == bits(run(Toy(), RMSE, antithetic=None))


def test_a_run_stopped_by_the_clock_ends_with_the_same_bits(tmp_path):
    assert not stored(tmp_path, Watched(stall_from=25), max_seconds=0.3).converged
    assert bits(stored(tmp_path)) == bits(run(Toy(), RMSE))


def test_a_killed_run_leaves_a_checkpoint_and_no_lock(tmp_path):
    script = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from mlmc.toys import Watched, run
from pathlib import Path
from femspde.storage.lock import locked
from femspde.storage.store import Store
def report(_):
    if store.path.exists():
        print(flush=True)
with locked(folder := Path({str(tmp_path)!r})), Store(folder / "checkpoint.bin", "toy") as store:
    run(Watched(stall_from=25), {RMSE}, store=store, progress=report)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            with pytest.raises(StorageError, match="in use by another run"):
                stored(tmp_path)
        finally:
            process.kill()
    assert decode((tmp_path / "checkpoint.bin").read_bytes())[0].records
    resumed = stored(tmp_path)
    assert bits(resumed) == bits(run(Toy(), RMSE))


def test_a_finished_call_samples_nothing_and_remembers_its_seed(tmp_path):
    first = stored(tmp_path, seed=None)
    again = stored(tmp_path, failing_at(1, AssertionError), seed=None)
    assert (again.seed, bits(again)) == (first.seed, bits(first))


def test_a_smaller_rmse_reuses_every_sample(tmp_path):
    first, sampler = stored(tmp_path), Watched()
    second = stored(tmp_path, sampler, RMSE / 2)
    assert second.converged
    before, after = (sum(stats.count for _, stats in each.levels) for each in (first, second))
    assert before + sum(sampler.counts) == after


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(KeyboardInterrupt):
        stored(tmp_path, failing_at(20, KeyboardInterrupt))
    before = (tmp_path / "checkpoint.bin").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(StorageError, match=r"No space left.*Free some space"):
            stored(tmp_path)
    assert (tmp_path / "checkpoint.bin").read_bytes() == before
    assert bits(stored(tmp_path)) == bits(run(Toy(), RMSE))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (bytes, {"fingerprint": "other"}, "different problem"),
        (bytes, {"seed": 2}, "seed 1, not 2"),
        (bytes, {"antithetic": True}, "made without antithetic paths"),
        (lambda data: data[:-100], {}, "damaged"),
        (lambda data: b"", {}, "damaged"),
        (lambda data: data.replace(b"checkpoint 3", b"checkpoint 4", 1), {}, "newer femspde"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_left_alone(tmp_path, change, options, message):
    stored(tmp_path, rmse=0.2)
    path = tmp_path / "checkpoint.bin"
    path.write_bytes(before := change(path.read_bytes()))
    with pytest.raises(StorageError, match=message):
        stored(tmp_path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.warns(RuntimeWarning, match="has no locks"):
        assert stored(tmp_path, rmse=0.2).converged


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(StorageError, match="Choose a folder"):
        stored(tmp_path / "out")
