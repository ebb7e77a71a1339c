import exact
import numpy as np
import pytest
from support import assert_estimates

import femspde as fs

PI = np.pi
RATE = 0.05 * PI**2 * 1.25
DECAY = np.exp(-RATE)
# u = exp(−RATE t) cos(π x / 2) sin(π y) on (0, 2) × (0, 1).
QUANTITIES = {
    "square": (fs.SquaredNorm(), DECAY**2 / 2),
    "norm": (fs.Norm(), DECAY / 2**0.5),
    "square on a part": (fs.SquaredNorm(over="west"), DECAY**2 / 4),
    "norm on a side": (fs.Norm(over="left"), DECAY / 2**0.5),
    "integral": (fs.Integral(), 0),
    "integral on a part": (fs.Integral(over="west"), DECAY * 4 / PI**2),
    "integral on a side": (fs.Integral("u", over="right"), -DECAY * 2 / PI),
    "average of a function": (fs.Average(lambda u, x, t: 1 + t * u * x[0]), 1 - DECAY * 8 / PI**3),
    "point": (fs.PointValue([0.3, 0.41]), DECAY * np.cos(0.15 * PI) * np.sin(0.41 * PI)),
    "time average": (fs.TimeAverage(fs.SquaredNorm()), (1 - DECAY**2) / (4 * RATE)),
    "functional": (fs.Functional(lambda u, integral: integral(u**4) / integral(1)), DECAY**4 * 9 / 64),
    "energy": (fs.Integral(lambda u, grad: (grad(u)[0] ** 2 + grad(u)[1] ** 2) / 20), DECAY**2 * RATE / 2),
    "plain function": (lambda u: u.max(axis=0), DECAY),
}


@pytest.mark.parametrize(("space", "level"), [("fem", 4), ("spectral", 6)])
def test_each_quantity_on_a_decaying_mode(space, level):
    mesh = fs.read_mesh(fs.box([2, 1], [8, 4]), subdomains={"west": lambda x: x[0] < 1})
    problem = fs.Problem(
        mesh,
        diffusivity=0.05,
        boundary={"left": fs.Neumann(), "right": fs.Neumann(), ...: fs.Dirichlet()},
        initial=lambda x: np.cos(PI * x[0] / 2) * np.sin(PI * x[1]),
    )
    run = fs.simulate(problem, {name: pair[0] for name, pair in QUANTITIES.items()}, level=level, steps=64, space=space)
    assert run.means == pytest.approx({name: pair[1] for name, pair in QUANTITIES.items()}, abs=1e-3)


def test_several_quantities_each_meet_their_own_tolerance():
    mu = exact.box_eigenvalues([1], 2000)
    variances = mu**-2.0 * -np.expm1(-2 * mu) / (2 * mu)
    quantities = {
        "energy": fs.TimeAverage(fs.SquaredNorm()),
        "middle": fs.PointValue(0.5),
        "size": fs.Functional(lambda u, integral: integral(u) ** 2),
    }
    k = np.arange(1, 2001)
    answers = {
        "energy": np.sum(mu**-2.0 / (2 * mu) * (1 + np.expm1(-2 * mu) / (2 * mu))),
        "middle": 0,
        "size": np.sum(variances * 8 * (k % 2) / (PI * k) ** 2),
    }
    tolerances = {"energy": 0.01, "middle": 0.003, "size": 0.02}
    result = fs.estimate(fs.models.heat("interval"), quantities, rmse=tolerances, seed=1)
    assert result.converged
    for name, estimate in result.quantities.items():
        assert estimate.rmse <= tolerances[name]
        assert abs(estimate.value - answers[name]) <= 3 * tolerances[name]


def test_large_mean_does_not_spoil_the_variance():
    problem = fs.Problem(
        "interval", diffusivity=0.05, boundary=fs.Neumann(), noise=fs.Additive(fs.Brownian()), initial=1e9
    )
    result = assert_estimates(problem, 1e9, 0.01, fs.Average())
    error = 4 * (2 / result.levels[0]["samples"]) ** 0.5
    assert result.levels[0]["variance"] == pytest.approx(1, abs=error)
    np.testing.assert_allclose(result.fields["variance"], 1, atol=error)
