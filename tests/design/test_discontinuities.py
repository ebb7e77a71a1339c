import numpy as np
import pytest
from scipy.interpolate import interp1d

import femspde as fs
from femspde.design.stage import design_of
from femspde.levels.sampling import PathSampler

FUNCTIONS = {
    "penalty": (lambda u, integral: integral(u) + 2000 * (integral(u) > 6), True),
    "plain array": (lambda u, integral: integral(u) + 1e-3 * (np.asarray(integral(u)) > 6), True),
    "table": (lambda u, integral: interp1d([-1e9, 6, 1e9], [0, 1, 1], "previous")(integral(u)) + u[0], True),
    "where": (lambda u: np.where(np.abs(u).max(axis=0) < 5, u.sum(axis=0), 0), True),
    "place of the peak": (lambda u, x: x[0][u.argmax(axis=0), 0], True),
    "slope": (lambda u, grad: np.sign(np.stack([grad(u)[0][0], u[0]]).sum(axis=0)), True),
    "count": (lambda u: (3 * u.sum(axis=0)).astype(int), True),
    "peak": (lambda u: np.maximum(u, 0).max(axis=0), False),
    "part of the domain": (lambda u, x, t, integral: integral(np.where(x[0] < 0.5, u, 0)) * (t > 0.5), False),
    "norm": (lambda u: np.linalg.norm(u - u.mean(axis=0), axis=0), False),
}


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_a_jump_is_seen_however_it_is_written(space):
    quantities = {name: function for name, (function, _) in FUNCTIONS.items()}
    design = design_of(fs.models.heat("interval"), quantities, space, "auto", "trapezoidal", "default", "auto")
    sharp = PathSampler(design.hierarchy, design.quantities).sharp
    assert dict(zip(FUNCTIONS, sharp, strict=True)) == {name: jumps for name, (_, jumps) in FUNCTIONS.items()}
    assert design.hierarchy.estimator == "one chain"
