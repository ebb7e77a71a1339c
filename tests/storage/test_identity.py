"""A checkpoint belongs to what its functions compute, and knows the same problem again in any process."""

import functools
import importlib
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skfem
from scipy import interpolate, sparse, stats
from skfem.helpers import dot, grad

import femspde as fs
from femspde.storage.identity import identity, same_problem, state

GRID = np.linspace(0, 1, 9)
SCATTERED = np.random.default_rng(0).uniform(-1, 2, (40, 2))


class Slotted:
    __slots__ = ("factor",)

    def __init__(self, factor):
        self.factor = factor

    def __call__(self, x):
        return self.factor * x[0]


def with_class_attribute(scale):
    @dataclass
    class Base:
        factor = scale

    class Source(Base):
        def __call__(self, x):
            return self.factor * x[0]

    return Source()


def through(data, use):
    return lambda x: use(data, x[0])


def of_first(curve):
    return through(curve, lambda curve, x: curve(x))


def of_both(surface):
    return lambda x: surface(x[:2].reshape(2, -1).T).reshape(x[0].shape)


# Each makes a function of x from a number.
SOURCES = {
    "cubic spline": lambda s: of_first(interpolate.CubicSpline(GRID, s * GRID**2)),
    "smoothing spline": lambda s: of_first(interpolate.UnivariateSpline(GRID, s * GRID**2)),
    "interp1d": lambda s: of_first(interpolate.interp1d(GRID, s * GRID)),
    "grid": lambda s: of_both(interpolate.RegularGridInterpolator((GRID, GRID), s * np.outer(GRID, GRID))),
    "linear": lambda s: of_both(interpolate.LinearNDInterpolator(SCATTERED, s * SCATTERED[:, 0])),
    "nearest": lambda s: of_both(interpolate.NearestNDInterpolator(SCATTERED, s * SCATTERED[:, 0])),
    "radial": lambda s: of_both(interpolate.RBFInterpolator(SCATTERED, s * SCATTERED[:, 0])),
    "distribution": lambda s: of_first(stats.norm(scale=s).pdf),
    "polynomial": lambda s: of_first(np.polynomial.Polynomial([0, s])),
    "series": lambda s: through(pd.Series(s * GRID, index=GRID), lambda d, x: np.interp(x, d.index, d.to_numpy())),
    "table": lambda s: through(pd.DataFrame({"a": GRID, "b": s * GRID}), lambda d, x: np.interp(x, d["a"], d["b"])),
    "dict.get": lambda s: through({"a": s}.get, lambda get, x: get("a") * x),
    "slice": lambda s: through(slice(0, s + 1), lambda part, x: GRID[part].sum() * x),
    "sparse": lambda s: through(sparse.csr_array(s * np.eye(2)), lambda matrix, x: matrix.sum() * x),
    "vectorize": lambda s: of_first(np.vectorize(lambda x: s * x)),
    "cached": lambda s: through(functools.cache(lambda: s), lambda factor, x: factor() * x),
    "partial": lambda s: of_first(functools.partial(np.multiply, s)),
    "mesh data": lambda s: through(fs.Interpolant(fs.box(1), s * GRID[::2]), lambda data, x: data(x[None])),
    "slots": Slotted,
    "class attribute": with_class_attribute,
}


def with_source(source):
    return identity(fs.Problem("square", drift=source))


def all_identities():
    return {name: with_source(make(1)) for name, make in SOURCES.items()}


@pytest.mark.parametrize("name", SOURCES)
def test_changed_data_changes_both_the_results_and_the_state(name):
    source = SOURCES[name](1)
    first, changed = with_source(source), with_source(SOURCES[name](5))
    assert same_problem(first, with_source(source))
    assert not any(map(same_problem, first.split("-"), changed.split("-")))


def test_another_process_knows_the_same_problems():
    script = "import json, test_identity; print(json.dumps(test_identity.all_identities()))"
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": "17"}
    theirs = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    assert [name for name, ours in all_identities().items() if not same_problem(ours, theirs[name])] == []


def hidden():
    """A number that no search of a function's code and data finds."""
    return float(os.environ["HIDDEN_FACTOR"])


NOISE = fs.Fractional(2)
PLACES = {
    "drift of large states": {"drift": lambda u: hidden() * (u > 20)},
    "drift near the start": {
        "drift": lambda u: interpolate.interp1d([280, 320], [0, hidden()])(u),
        "initial": lambda x: 295 + x[0],
    },
    "late pulse": {"drift": lambda t: hidden() * (0.9 < t < 0.95)},
    "non-local drift": {"drift": lambda u, integral: hidden() * integral(u) * u},
    "system": {"fields": ("a", "b"), "drift": lambda b: {"a": hidden() * b}},
    "diffusivity": {"diffusivity": lambda p: [[hidden() + p[0], 0], [0, 1]]},
    "form": {"form": skfem.BilinearForm(lambda u, v, w: (1 + hidden() * w.x[0]) * dot(grad(u), grad(v)))},
    "coupling": {"fields": ("a", "b"), "coupling": {("a", "b"): fs.Coupling(reaction=lambda p: hidden() * p[0])}},
    "velocity": {"velocity": lambda x: (hidden() * x[1], 0)},
    "flux": {"flux": lambda u: (hidden() * u**2, 0)},
    "gradient": {"drift": lambda u, grad: hidden() * grad(u)[1]},
    "divergence": {"noise": fs.Divergence(lambda u: (hidden() * u, 0), NOISE)},
    "question": {"quantity": fs.Variance(fs.At(fs.Integral(lambda u: hidden() * u), [0.5, 1]))},
    "one side": {"boundary": fs.Dirichlet(lambda x, t: hidden() * t * (x[0] == 1))},
    "scale": {"noise": fs.Additive(NOISE, lambda x, t: hidden() * x[0] * t)},
    "coefficient": {"noise": fs.Pointwise(lambda v: hidden() * v, NOISE)},
    "action": {"noise": fs.Modal(lambda u, dw, k: hidden() * u * dw / k, NOISE)},
    "kernel": {"noise": fs.Additive(fs.Kernel(lambda p, q: np.exp(-1e4 * hidden() * ((p - q) ** 2).sum(axis=0))))},
    "mode": {"noise": fs.Additive(fs.Modes([lambda x: hidden() * x[0]]))},
    "family": {"noise": fs.Additive(fs.Modes(lambda k, x: np.cos(hidden() * k * x[0]), lambda k: k**-3))},
    "variances": {"noise": fs.Additive(fs.Modes(lambda k, x: np.cos(k * x[0]), lambda k: hidden() * k**-3))},
    "series": {"initial": fs.Series(lambda k: hidden() / k**2)},
    "random start": {"initial": fs.Random(lambda a, b, x: hidden() * a * b * x[0], [NOISE, NOISE])},
    "quantity": {"quantity": {"a": fs.TimeAverage(fs.Functional(lambda u: hidden() * u.max(axis=0)))}},
}


@pytest.mark.parametrize("place", PLACES)
def test_what_a_function_computes_counts_wherever_it_stands(place, monkeypatch):
    def at(factor):
        monkeypatch.setenv("HIDDEN_FACTOR", str(factor))
        return identity(fs.Problem("square", **PLACES[place]))

    assert same_problem(at(1), at(1))
    assert not same_problem(at(1), at(1.001))


def test_a_change_that_no_probe_meets_counts_in_an_installed_package(tmp_path, monkeypatch):
    monkeypatch.setattr(state, "_INSTALLED", (str(tmp_path),))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def version(height, comment=""):
        text = (
            f"HEIGHT = {height}\ndef spike(u): return HEIGHT * (u == 0.123)\ndef law(u):\n {comment}\n return spike(u)"
        )
        (tmp_path / "materials.py").write_text(text)
        importlib.invalidate_caches()
        law = importlib.import_module("materials").law
        del sys.modules["materials"]
        return with_source(law)

    assert same_problem(version(1), version(1, '"""A docstring."""'))
    assert not same_problem(version(1), version(2))


def test_a_comment_above_an_annotated_dataclass_does_not_count():
    def version(comment):
        source = "@dataclass\nclass Law:\n rate: float = 2\n def __call__(self, u: float): return self.rate * u"
        exec(comment + source, names := {"dataclass": dataclass, "__name__": __name__})
        return with_source(names["Law"]())

    assert same_problem(version(""), version("# A comment.\n"))


def test_what_a_mesh_has_cached_does_not_count():
    mesh = fs.box([1, 1])
    before = with_source(source := through(mesh, lambda mesh, x: len(mesh.points) * x))
    assert len(mesh.boundary_vertices) == 16
    assert same_problem(before, with_source(source))


def test_the_last_bits_of_a_result_do_not_count(monkeypatch):
    def at(factor):
        monkeypatch.setenv("HIDDEN_FACTOR", repr(factor))
        return with_source(lambda u, x: hidden() * np.sin(u) * x[0])

    assert same_problem(at(1.0), at(1 + 2**-52))


def test_every_argument_counts_but_a_default_does_not():
    def of(*choices, **arguments):
        return identity(fs.Problem("interval", **arguments), *choices)

    different = [of(), of(end_time=2), of(reaction=1), of(fs.Norm()), of(fs.SquaredNorm()), of(fs.Norm(over="left"))]
    assert not any(same_problem(a, b) for i, a in enumerate(different) for b in different[:i])
    assert same_problem(of(), of(end_time=1, about={}))
