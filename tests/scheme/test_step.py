"""One step against a slow, literal transcription of the paper's scheme, with its double sum over modes."""

import numpy as np
import pytest
from support import columns_of, solver_of

import femspde as fs
from femspde.kernels.lane_arrays import as_block

DT, KAPPA = 0.1, 0.3
# P1 matrices of the three interior nodes of (0, 1) with four cells, by hand.
NEIGHBOURS = np.eye(3, k=1) + np.eye(3, k=-1)
MINUS_A = np.linalg.solve((4 * np.eye(3) + NEIGHBOURS) / 24, KAPPA * 4 * (2 * np.eye(3) - NEIGHBOURS))


def literal_step(y, minus_a, drift, g, g_prime, modes, dw, stepper, milstein):
    """modes[k] is √η_k e_k, and dw[k] the increment of the standard Brownian motion w_k."""
    increment = drift(y) * DT + sum(g(y, mode) * step for mode, step in zip(modes, dw, strict=True))
    for k, outer in enumerate(modes if milstein else []):
        for j, inner in enumerate(modes):
            increment = increment + 0.5 * g_prime(y, g(y, inner), outer) * (dw[k] * dw[j] - (k == j) * DT)
    identity, z = np.eye(len(minus_a)), DT * minus_a
    if stepper == "implicit-euler":
        return np.linalg.solve(identity + z, (y + increment).T).T
    r = np.linalg.solve(identity + z / 2, identity - z / 2)
    if stepper == "crank-nicolson":
        return (y + increment) @ r.T
    return y @ r.T + np.linalg.solve(identity + z / 2, increment.T).T


def our_step(solver, y, rng):
    """The new state, and the increments of the standard Brownian motions that drove it."""
    normals = [np.repeat(rng.standard_normal((1, s.count, 1), np.float32), 32, -1) for s in solver.sources]
    state, noise = as_block(np.repeat(y[..., None], 32, -1)), solver.empty_noise(1, 32)
    solver.fill_noise(normals, noise)
    solver.advance(state, 0, noise, np.arange(1), solver.empty_work())
    return state[..., 7], np.sqrt(DT) * np.concatenate([values[0, :, 0] for values in normals]).astype(float)


def first(u, v):
    return np.sin(v), 0.5 * u * v


def second(u, v):
    return 0.3 + u**2, -u


def first_prime(u, v):
    return (0, np.cos(v)), (0.5 * v, 0.5 * u)


def second_prime(u, v):
    return (2 * u, 0), (-1, 0)


def drift(u, v):
    return v - u, np.cos(u)


def system(derivatives):
    noise = [
        fs.Pointwise(first, fs.Fractional(1), derivative=first_prime if derivatives else None),
        fs.Pointwise(second, fs.Matern(0.4), derivative=second_prime if derivatives else None),
    ]
    return fs.Problem("interval", fields=("u", "v"), diffusivity=KAPPA, drift=drift, noise=noise, end_time=DT)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("method", ["milstein", "euler"])
@pytest.mark.parametrize("stepper", ["trapezoidal", "crank-nicolson", "implicit-euler"])
def test_pointwise_system_that_does_not_commute(stepper, method, compiled):
    solver = solver_of(system(derivatives=True), method=method, stepper=stepper, steps=1)
    assert solver.program is not None
    solver.step.program = solver.program if compiled else None
    rng, order = np.random.default_rng(2), np.argsort(solver.space.nodes[:, 0])
    y = rng.standard_normal((2, 3))
    ours, dw = our_step(solver, y, rng)
    modes = [(term, mode) for term, source in enumerate(solver.sources) for mode in columns_of(source)[order].T]

    def g(state, mode):
        return np.array([value * mode[1] for value in (first, second)[mode[0]](*state)])

    def g_prime(state, direction, mode):
        rows = (first_prime, second_prime)[mode[0]](*state)
        return np.array([(row[0] * direction[0] + row[1] * direction[1]) * mode[1] for row in rows])

    y = y[:, order]
    assert not np.allclose(g_prime(y, g(y, modes[0]), modes[-1]), g_prime(y, g(y, modes[-1]), modes[0]))
    expected = literal_step(
        y, MINUS_A, lambda state: np.array(drift(*state)), g, g_prime, modes, dw, stepper, method == "milstein"
    )
    # The increments are single precision.
    np.testing.assert_allclose(ours[:, order], expected, atol=5e-7)


@pytest.mark.parametrize("stepper", ["trapezoidal", "crank-nicolson", "implicit-euler"])
def test_the_papers_example(stepper):
    problem = fs.models.shift("interval", diffusivity=KAPPA, end_time=DT)
    solver = solver_of(problem, "spectral", stepper=stepper, steps=1, dofs=5)
    rng, k = np.random.default_rng(3), np.arange(1, 6)
    y, mu = rng.standard_normal((1, 5)), KAPPA * (np.pi * k) ** 2
    ours, dw = our_step(solver, y, rng)

    def g_prime(state, direction, mode):
        return np.concatenate([[0], direction[0, :-1]])[None] * mode

    def g(state, mode):
        return g_prime(state, state, mode) + k**-0.51 * mode

    expected = literal_step(y, np.diag(mu), np.zeros_like, g, g_prime, np.diag(mu**-0.375), dw, stepper, True)
    np.testing.assert_allclose(ours, expected, atol=5e-7)


def test_non_local_noise_sums_its_own_trace():
    noise = fs.NonLocal(lambda u, dw, integral: integral(u) * dw + u * integral(dw), fs.Fractional(1))
    solver = solver_of(fs.Problem("interval", diffusivity=KAPPA, noise=noise, end_time=DT), steps=1)
    rng, order = np.random.default_rng(4), np.argsort(solver.space.nodes[:, 0])
    y = rng.standard_normal((1, 3))
    ours, dw = our_step(solver, y, rng)
    weights = np.array([1.5, 1, 1.5]) / 4  # the ends hand their share to their neighbours

    def g(state, mode):
        return (state @ weights) * mode + state * (mode @ weights)

    modes = columns_of(solver.sources[0])[order].T
    expected = literal_step(y[:, order], MINUS_A, np.zeros_like, g, lambda _, d, m: g(d, m), modes, dw, "", True)
    np.testing.assert_allclose(ours[:, order], expected, atol=5e-7)


def test_derivative_free_term_differs_from_the_exact_one_by_the_square_of_the_step():
    def gap(steps):
        y = np.random.default_rng(5).standard_normal((2, 3))
        solvers = (solver_of(system(given), steps=steps) for given in (True, False))
        exact, free = (our_step(solver, y, np.random.default_rng(6))[0] for solver in solvers)
        return np.abs(exact - free).max()

    assert np.log10(gap(100) / gap(1000)) == pytest.approx(2, abs=0.1)
