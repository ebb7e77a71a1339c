"""`flux`, `grad` and `Divergence` noise, and the models whose fields are coupled through the operator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import slope, solver_of, value_of

import femspde as fs

TAU, RUN = 2 * np.pi, {"seed": 1, "workers": 1}


def ring(mesh="interval", **given):
    return fs.Problem(mesh, **{"boundary": fs.Periodic(), "initial": lambda x: np.cos(TAU * x[0]), **given})


def heat(x, t):
    """A positive solution of the heat equation with diffusivity 0.02, and its slope."""
    height = 0.9 * np.exp(-0.02 * TAU**2 * t)
    return 1 + height * np.cos(TAU * x), -height * TAU * np.sin(TAU * x)


def burgers_wave(x, t):
    value, gradient = heat(x, t)
    return -0.04 * gradient / value


COLE_HOPF = [
    ({"flux": lambda u: u**2 / 2}, burgers_wave),
    ({"drift": lambda u, grad: 0.02 * grad(u)[0] ** 2}, lambda x, t: np.log(heat(x, t)[0])),
]


@pytest.mark.parametrize(("term", "exact"), COLE_HOPF)
def test_burgers_and_kpz_converge_at_second_order(term, exact):
    problem = ring(diffusivity=0.02, initial=lambda x: exact(x[0], 0), **term)
    square = quad(lambda x: exact(x, 1) ** 2, 0, 1)[0]
    errors = [value_of(problem, level=level, steps=4**level) - square for level in (4, 5)]
    assert solver_of(problem).fused
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    assert value_of(problem, space="spectral", level=4, steps=1024) == pytest.approx(square, rel=2e-3)


def test_a_linear_flux_is_a_velocity_also_at_an_open_end():
    given = {"diffusivity": 0.05, "boundary": {"left": fs.Dirichlet(0), "right": fs.Neumann()}, "initial": 1}
    ours, theirs = (fs.Problem("interval", **given, **how) for how in ({"flux": lambda u: 0.7 * u}, {"velocity": 0.7}))
    assert value_of(ours, level=4) == pytest.approx(value_of(theirs, level=4), rel=0.02)


@pytest.mark.parametrize("method", ["milstein", "euler"])
@pytest.mark.parametrize(("calculus", "decay"), [("ito", 0.06 - 0.04), ("stratonovich", 0.06)])
def test_transport_noise_in_both_senses(calculus, decay, method):
    problem = ring(diffusivity=0.03, noise=fs.Divergence(lambda u: 0.2 * u, fs.Brownian()), calculus=calculus)
    run = fs.simulate(problem, level=4, samples=128, method=method, **RUN)
    assert run.mean == pytest.approx(0.5 * np.exp(-decay * TAU**2), abs=4 * run.std_error + 0.02 * run.mean)


def stirred(seen=lambda u: u, **given):
    noise = [
        fs.Divergence(lambda u, x: (0.1 * np.sin(seen(u)), 0.1 * x[0] * u), fs.Matern(0.5)),
        fs.Divergence((0.1, 0), fs.Brownian()),
    ]
    return fs.Problem("square", diffusivity=0.05, noise=noise, initial=lambda x: 1 + x[0] * x[1], **given)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_sealed_domain_keeps_its_mass_on_the_compiled_path_as_in_numpy(calculus):
    def flux(u, x):
        return u**2 * x[0] * (1 - x[0]), 0

    problems = [stirred(seen, boundary=fs.Neumann(), calculus=calculus, flux=flux) for seen in (lambda u: u, np.array)]
    assert [solver_of(problem).fused for problem in problems] == [True, False]
    assert value_of(problems[0], fs.Integral(), level=1) == pytest.approx(1.25, abs=1e-12)
    assert value_of(problems[0], level=1) == pytest.approx(value_of(problems[1], level=1), rel=1e-9)


def test_the_milstein_term_of_noise_that_varies_in_space_has_mean_zero():
    # One step is a quadratic in the normals, whose mean these points give exactly.
    solver = solver_of(stirred(end_time=0.1, damped_start=False), steps=1)
    count = sum(source.count for source in solver.sources)
    points = np.zeros((count, 32 * -(-(2 * count + 1) // 32)), np.float32)
    points[:, : 2 * count] = np.hstack([np.eye(count), -np.eye(count)])
    state, noise = solver.start.draw([], points.shape[1]), solver.empty_noise(1, points.shape[1])
    solver.fill_noise([points[None, :-1], points[None, -1:]], noise)
    solver.advance(state, 0, noise, np.arange(1), solver.empty_work())
    mean = state[..., -1] + (state[..., : 2 * count] - state[..., -1:]).sum(axis=-1) / 2
    calm = solver_of(stirred(end_time=0.1, damped_start=False), "fem", "euler", steps=1)
    expected, noise = calm.start.draw([], 32), calm.empty_noise(1, 32)
    noise[:] = 0
    calm.advance(expected, 0, noise, np.arange(1), calm.empty_work())
    assert np.abs(state[..., -1] - expected[..., 0]).max() > 1e-4
    np.testing.assert_allclose(mean, expected[..., 0], atol=1e-7)


def shears():
    def shear(axis, wave):
        def flow(u, x):
            return (0.2 * wave(TAU * x[1]) * u, 0) if axis == 0 else (0, 0.2 * wave(TAU * x[0]) * u)

        return fs.Divergence(flow, fs.Brownian())

    noise = [shear(axis, wave) for axis in (0, 1) for wave in (np.sin, np.cos)]
    return ring("square", diffusivity=0.01, noise=noise, calculus="stratonovich")


@pytest.mark.parametrize(("method", "least", "most"), [("antithetic", 1.7, 2.3), ("milstein", 0.8, 1.2)])
def test_the_twin_doubles_the_order_for_shears_that_do_not_commute(method, least, most):
    levels = [fs.Level(refinements=1, steps=2**power) for power in range(7, 11)]
    wave = fs.Integral(lambda u, x: u * np.cos(TAU * x[0]))
    rows = fs.rates(shears(), wave, hierarchy=levels, samples=256, method=method, progress=False, **RUN).levels[1:]
    assert least < -slope([row["steps"] for row in rows], [row["variance"] for row in rows]) < most


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"noise": fs.Divergence(lambda u: 0.3 * u, fs.Brownian())}, "ill-posed"),
        ({"noise": fs.Divergence(lambda u, x: 0.3 * u * (abs(x[0] - 0.6) < 0.05), fs.Brownian())}, "ill-posed"),
        ({"noise": [fs.Divergence(lambda u: 0.2 * u, fs.Brownian()) for _ in range(2)]}, "ill-posed"),
        ({"noise": fs.Divergence(1.0, fs.White())}, "too rough"),
        ({"flux": lambda u: (u, u)}, "a vector here has 1"),
        ({"flux": lambda u: u**2, "diffusivity": 0}, "does not diffuse"),
    ],
)
def test_what_cannot_work_is_refused(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(ring(**{"diffusivity": 0.03, **given}), **RUN)


@pytest.mark.parametrize(("level", "steps"), [(0, 1), (2, 3), (3, 64)])
def test_a_waves_mean_energy_grows_at_half_the_trace(level, steps):
    solver = solver_of(fs.models.wave("interval", speed=2, smoothness=1, end_time=1.3), refinements=level, steps=steps)
    (source,), space = solver.sources, solver.space
    # The state is linear in the normals, so its mean square is the sum over a basis of them.
    normals = np.eye(steps * source.count, 32 * -(-steps * source.count // 32), dtype=np.float32)
    state, noise = solver.start.draw([], normals.shape[1]), solver.empty_noise(steps, normals.shape[1])
    solver.fill_noise([normals.reshape(steps, source.count, -1)], noise)
    solver.advance(state, 0, noise, np.arange(steps), solver.empty_work())
    values = np.pad(state[0, np.argsort(space.nodes[:, 0])], [(1, 1), (0, 0)])
    strain = (np.diff(values, axis=0) ** 2).sum() * (len(values) - 1)
    energy = (np.vdot(state[1], space.mass_times(state[1])) + 4 * strain) / 2
    assert energy == pytest.approx(1.3 / 2 * (1 / space.modes(source.count, 1).values).sum(), rel=1e-6)


def test_a_high_harmonic_keeps_its_phase():
    def start(x):
        return np.sin(np.pi * x[0]) + 0.5 * np.sin(24 * np.pi * x[0])

    string = replace(fs.models.wave("interval", end_time=4), noise=None, initial=(start, 0))
    # Two periods of the fundamental bring the start back.
    before, after = (value_of(each, space="spectral", level=4) for each in (replace(string, end_time=1e-6), string))
    assert before == pytest.approx(1.25 / 2, rel=0.01)
    assert after == pytest.approx(before, rel=1e-3)


def test_phase_separation_starts_as_the_linear_equation_says_and_keeps_its_mass():
    waves = np.pi * np.arange(1, 5000)
    growth = waves**2 - 0.01 * waves**4
    square = 1e-6 * np.sum(waves**-2 * np.expm1(0.2 * growth) / (2 * growth))
    problem = fs.models.cahn_hilliard("interval", width=0.1, sigma=1e-3, smoothness=1, end_time=0.1)
    assert fs.estimate(problem, rmse=square / 30, progress=False, **RUN).value == pytest.approx(square, rel=0.1)
    separated = fs.simulate(fs.models.cahn_hilliard("interval", end_time=1), fs.Integral("u"), level=4, **RUN)
    assert abs(separated.mean) < 1e-6
    assert np.abs(separated.fields["u"]).max() == pytest.approx(1, abs=0.3)
