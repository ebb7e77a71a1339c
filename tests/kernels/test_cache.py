"""Each test imports a small package of kernels afresh, as a new process would."""

import errno
import importlib
import sys

import pytest
from numba.core import config

from femspde import activity
from femspde.kernels import cache

KERNEL = """
from femspde.kernels.lanes import kernel
from toy_kernels.middle import FACTOR

@kernel
def scale(x):
    return FACTOR * x
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "toy_kernels"
    folder.mkdir()
    sources = {"__init__": "", "top": KERNEL, "middle": "from toy_kernels.deep import FACTOR", "deep": "FACTOR = 2"}
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    # numba reads its environment again before it compiles.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return folder


def run():
    """scale(1), and whether it came from the cache."""
    cache._read.cache_clear()
    try:
        scale = importlib.import_module("toy_kernels.top").scale
        return scale(1), bool(scale.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.startswith("toy_kernels")]:
            del sys.modules[name]


def test_a_kernel_is_compiled_once_and_kept_outside_its_package(package):
    before = set(package.rglob("*"))
    assert [run(), run()] == [(2, False), (2, True)]
    assert set(package.rglob("*")) == before


@pytest.mark.parametrize("module", ["numba.core.caching", "numba.misc.appdirs"])
def test_a_private_name_that_numba_moves_costs_only_the_cache(package, monkeypatch, module):
    monkeypatch.delitem(sys.modules, "femspde.kernels.cache")
    monkeypatch.setitem(sys.modules, module, None)
    assert [run(), run()] == [(2, False), (2, False)]


def test_compiling_is_named_as_a_phase(package):
    named = []

    class Phases(list):
        def remove(self, phase):
            named.append(phase)

    with activity.within(activity.Activity(phases=Phases())):
        run()
    assert named == ["compiling"]


def test_an_edit_counts_only_in_a_file_that_the_kernel_uses(package):
    run()
    (package / "unrelated.py").write_text("FACTOR = 7")
    assert run() == (2, True)
    (package / "deep.py").write_text("FACTOR = 3")
    assert run() == (3, False)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:900] + bytes(64) + data[964:]],
    ids=["emptied", "cut", "overwritten"],
)
def test_a_damaged_entry_costs_one_recompile(package, damage):
    run()
    (entry,) = cache.cache_folder().iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_cache_that_cannot_be_written_costs_a_recompile(package, monkeypatch):
    (package.parent / "cache").write_text("a file in the folder's place")
    assert run() == (2, False)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "replace_file", full)
    assert run() == (2, False)
