import numpy as np
import pytest

import femspde as fs
from femspde.levels.sampling import PathSampler
from femspde.study.study import Study

FUNCTIONS = {
    "penalty": (lambda u, integral: integral(u) + 2000 * (integral(u**2) > 1e9), True),
    "where": (lambda u: np.where(np.abs(u).max(axis=0) < 5, u[0], 0), True),
    "place of the peak": (lambda u, x: x[0][u.argmax(axis=0), 0], True),
    "slope": (lambda u, grad: np.sign(np.stack([grad(u)[0][0], u[0]]).sum(axis=0)), True),
    "count": (lambda u: u[0].astype(int), True),
    "peak": (lambda u: np.maximum(u, 0).max(axis=0), False),
    "part of the domain": (lambda u, x, t, integral: integral(np.where(x[0] < 0.5, u, 0)) * (t > 0.5), False),
    "norm": (lambda u: np.linalg.norm(u - u.mean(axis=0), axis=0), False),
}


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_a_comparison_of_the_state_is_seen(space):
    quantities = {name: function for name, (function, _) in FUNCTIONS.items()}
    study = Study(fs.models.heat("interval"), quantities, space, "auto", "trapezoidal", "default", "auto")
    sharp = PathSampler(study.hierarchy, study.quantities).sharp
    assert dict(zip(FUNCTIONS, sharp, strict=True)) == {name: jumps for name, (_, jumps) in FUNCTIONS.items()}
    assert study.hierarchy.estimator == "one chain"
