"""Each mistake in a material gets one clear error."""

import numpy as np
import pytest
from orders import ACROSS, SEALED, halves, sine

import femspde as fs

NOISE = fs.Additive(fs.Brownian())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"capacity": 0}, "capacity must be positive"),
        ({"capacity": lambda x: x[0] - 0.3}, "capacity must be positive, but it is -0.* at x"),
        ({"capacity": {"a": 2}}, "capacity is missing on 2 cells"),
        ({"capacity": lambda t: 0.6 - t}, r"capacity .* must be positive, but it is -.* and t = 0\.[6-9]"),
        ({"diffusivity": lambda u: -1 - u**2}, "is not positive for any time and state"),
        ({"diffusivity": lambda u: 1 + u.mean() + 0 * u}, "mixes points or samples"),
        ({"diffusivity": lambda u, grad: 1 + grad(u**2)[0] ** 2}, "grad takes a field itself"),
        ({"diffusivity": lambda u: 1 + u, "noise": fs.Additive(fs.Fractional(2))}, "those change along a path"),
        ({"diffusivity": 0, "velocity": lambda t: t}, "Give the field a small diffusivity"),
        ({"drift": {"c": 1, "a": 2}}, "subdomain 'c'"),
        ({"boundary": fs.Dirichlet(lambda u: u)}, "cannot depend on the fields"),
        ({"sources": fs.PointSource(1.5, 1)}, "PointSource is misplaced. The point .* lies outside"),
        ({"sources": fs.PointSource(0.5, lambda u: u)}, "function of t alone"),
        ({"sources": 3}, "Give a PointSource"),
        ({"steady": True, "noise": NOISE}, "steady problem cannot have noise"),
        ({"steady": True, "drift": lambda t: t}, "steady problem has no time"),
        ({"steady": True, "quantity": fs.TimeAverage(fs.Integral())}, "steady problem has no time"),
        ({"steady": True, "boundary": SEALED}, "no steady state, or many"),
        ({"coordinates": "polar"}, "coordinates"),
        ({"coordinates": "spherical", "boundary": ACROSS}, "'left' lies on the axis"),
        ({"coordinates": "spherical", "noise": fs.Additive(fs.White())}, "same all around the axis"),
        ({"coordinates": "spherical", "sources": fs.PointSource(0, 1), "quantity": fs.PointValue(0)}, "infinite"),
        ({"boundary": fs.Periodic(), "quantity": fs.Flux("left")}, "outer boundary"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(fs.Problem(halves(), **given), progress=False)


@pytest.mark.parametrize(("mesh", "message"), [("square", "interval of radii"), (fs.box(2.0, origin=-1), "reaches -1")])
def test_a_mesh_that_is_no_section(mesh, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Problem(mesh, coordinates="spherical")


@pytest.mark.parametrize("role", ["diffusivity", "capacity"])
def test_a_coefficient_that_turns_negative_on_a_path(role):
    given = {"diffusivity": 0.01, role: lambda u: np.where(u < 2, 0.5, -0.5)}
    problem = fs.Problem("interval", drift=3, initial=sine, noise=NOISE, boundary=SEALED, **given)
    with pytest.raises(fs.SampleError, match=f"The {role} .* must be positive, but it is -0.5 at x = .*, u = "):
        fs.simulate(problem, samples=32, seed=1, progress=False)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"capacity": 2}, "a capacity"),
        ({"steady": True}, "steady=True"),
        ({"coordinates": "spherical"}, "axisymmetric or spherical"),
        ({"sources": fs.PointSource(0.5, 1)}, "a PointSource"),
        ({"diffusivity": lambda t: 1 + t}, "a diffusivity that depends on the time or the fields"),
        ({"boundary": fs.Neumann(lambda u: -u)}, "a boundary flux that depends"),
        ({"drift": {"a": 1}}, "a drift or noise that is given by subdomain"),
        ({"quantity": fs.Flux("left")}, "a Flux"),
    ],
)
def test_the_spectral_space_refuses_by_name(given, name):
    with pytest.raises(fs.InputError, match=f"spectral space cannot have {name}"):
        fs.simulate(fs.Problem(halves(), **given), space="spectral", progress=False)
