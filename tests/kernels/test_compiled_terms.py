"""Compiled pointwise terms against the same functions run by NumPy."""

import numpy as np
import pytest
from support import solver_of, value_of

import femspde as fs

ELEMENTWISE = [
    lambda u: u - u**3,
    lambda u, x: np.sin(3 * x[0]) * np.tanh(u) + np.exp(-(u**2)),
    lambda u, t: np.cos(t) / (1 + np.square(u)) - 2.0**u,
    lambda u: np.where(u > 0.5, np.sqrt(np.abs(u)), -u) + (u <= 0.2),
    lambda u: np.clip(u, 0.1, 0.9) * np.maximum(u, 0.3) ** 1.5 + np.minimum(1, u) + (2 + u * u) ** -2,
    lambda u: np.ones_like(u) + np.log1p(u * u) * np.arctan(u),
]


def hidden(function):
    """The same function, behind a call that only works on real arrays."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return lambda u, x, t: function(*({"u": np.array(u), "x": x, "t": t}[name] for name in names))


def problem(function):
    noise = fs.Pointwise(function, fs.Matern(0.5, variance=0.05))
    return fs.Problem("square", diffusivity=0.05, drift=function, noise=noise, initial=lambda x: x[0] + x[1])


@pytest.mark.parametrize("function", ELEMENTWISE)
def test_compiled_and_numpy_paths_agree(function):
    compiled, plain = problem(function), problem(hidden(function))
    assert solver_of(compiled).program is not None
    assert solver_of(plain).program is None
    assert value_of(compiled, level=1) == pytest.approx(value_of(plain, level=1), rel=1e-9)


@pytest.mark.parametrize("modes", [None, 5])
@pytest.mark.parametrize("method", ["euler", "milstein"])
def test_compiled_and_numpy_paths_agree_in_a_spectral_space(method, modes):
    def system(seen):
        return fs.Problem(
            "square",
            fields=("u", "v", "w"),
            diffusivity=0.05,
            drift=lambda u, v: (seen(u) - u**3, u * v, 0),
            noise=[
                fs.Additive(fs.Fractional(2), (0.3, 0, 0.1)),
                fs.Pointwise(lambda u, x: (0, 0.3 * u * x[0], 0), fs.Fractional(2)),
            ],
            initial=(fs.Series([1]), 0, 0),
        )

    compiled, plain = system(lambda u: u), system(np.array)
    assert solver_of(compiled, "spectral").program is not None
    assert solver_of(plain, "spectral").program is None
    options = {"level": 2, "space": "spectral", "method": method, "modes": modes}
    # The additive increments pass through a single-precision transform.
    assert value_of(compiled, **options) == pytest.approx(value_of(plain, **options), rel=1e-5)


def test_function_that_tells_a_tracer_from_an_array_runs_in_numpy():
    assert solver_of(problem(lambda u: u if isinstance(u, np.ndarray) else 2 * u)).program is None


def test_in_place_change_of_a_copy_is_seen_by_its_other_name():
    def aliased(u):
        first = 1.5 * u
        second = first
        second *= 0.1
        return first

    assert value_of(problem(aliased)) == pytest.approx(value_of(problem(lambda u: 0.15 * u)), rel=1e-10)


def test_maximum_does_not_swallow_nan():
    with pytest.raises(fs.SampleError, match="blew up"):
        value_of(fs.Problem("interval", drift=lambda u: np.maximum(0, np.sqrt(u - 10))))
