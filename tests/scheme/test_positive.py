"""Fields that are never negative."""

import numpy as np
import pytest
from support import assert_estimates, value_of

import femspde as fs

RUN = {"seed": 1, "workers": 1}


def rod(**given):
    return fs.Problem("interval", **{"diffusivity": 0.05, "boundary": fs.Neumann(), "positive": True, **given})


def test_the_logarithm_of_geometric_brownian_motion():
    problem = rod(noise=fs.Pointwise(lambda u: 2 * u, fs.Brownian()), initial=1)
    assert_estimates(problem, -2, 0.1, fs.Average(np.log), workers=1)


@pytest.mark.parametrize("coefficient", [lambda u: u, np.sqrt])
def test_white_noise_adds_no_mass(coefficient):
    problem = rod(noise=fs.Pointwise(coefficient, fs.White()), initial=1, diffusivity=0.5, end_time=0.5)
    mass = fs.Functional(lambda u, integral: integral(np.sqrt(u) ** 2))
    run = fs.simulate(problem, mass, level=2, samples=4096, **RUN)
    assert abs(run.mean - 1) < 4 * run.std_error < 0.08


def test_the_mass_under_root_noise_has_the_variance_of_fellers_diffusion():
    problem = rod(noise=fs.Pointwise(np.sqrt, fs.White()), initial=1, end_time=0.5)
    run = fs.simulate(problem, fs.Functional(lambda u, integral: (integral(u) - 1) ** 2), level=3, samples=4096, **RUN)
    assert abs(run.mean - 0.5) < 4 * run.std_error < 0.08


@pytest.mark.parametrize("space", ["fem", "spectral", fs.FiniteElements(degree=2)])
@pytest.mark.parametrize("stepper", ["trapezoidal", "crank-nicolson"])
def test_nothing_negative_is_shown_where_the_scheme_undershoots(space, stepper):
    given = {"initial": lambda x: x[0] < 0.3, "diffusivity": 1e-4, "drift": lambda u: 1e-3 * u * (1 - u)}
    least, options = fs.Functional(lambda u: u.min(axis=0)), {"space": space, "stepper": stepper, "level": 2}
    assert value_of(rod(**given, positive=False), least, **options) < -0.01
    run = fs.simulate(rod(**given), least, **options, **RUN)
    assert min(run.mean, run.fields["u"].min()) >= 0


def test_the_integral_is_kept_where_the_scheme_undershoots():
    problem = rod(initial=lambda x: x[0] < 0.25, diffusivity=1e-4)
    assert value_of(problem, fs.Integral(), level=1) == pytest.approx(0.25, abs=1e-12)


def test_an_absent_species_stays_absent_and_its_logarithm_does_no_harm():
    problem = rod(fields=("a", "b"), drift=lambda a, b: (1e9 * a * (1 - a), -b * np.log(b) + a), initial=0)
    assert value_of(problem, fs.Functional(lambda a, b: (a + b).max(axis=0))) < 1e-90


def test_an_equation_that_goes_below_zero_is_reflected_with_a_warning():
    run = fs.simulate(rod(drift=lambda t: 4 * t - 2, initial=0), fs.Average(), steps=64, **RUN)
    assert run.mean == pytest.approx(0.5)
    assert any("stops it there" in warning for warning in run.warnings)


def test_demographic_noise_keeps_the_total_although_a_product_starts_at_zero():
    noise = fs.Pointwise(lambda a: (-0.2 * np.sqrt(a), 0.2 * np.sqrt(a)), fs.Brownian())
    problem = rod(fields=("a", "b"), drift=lambda a: (-a, a), noise=noise, initial=(1, 0))
    run = fs.simulate(problem, fs.Average(lambda a, b: a + b), steps=256, samples=64, **RUN)
    assert run.mean == pytest.approx(1, abs=1e-12)
    assert any("does not vanish at zero" in warning for warning in run.warnings)


@pytest.mark.parametrize(("given", "message"), [({"positive": ("v",)}, "'v'"), ({"initial": -1}, "starts at -1")])
def test_bad_input(given, message):
    with pytest.raises(fs.InputError, match=message):
        rod(**given)
