"""Fields that do not diffuse, boxes off the origin, and the order of an interval's nodes."""

import numpy as np
import pytest

import femspde as fs

RUN = {"seed": 1, "workers": 1, "progress": False}


@pytest.mark.parametrize("space", ["fem", "spectral"])
@pytest.mark.parametrize("reaction", [1.0, 0.0])
def test_a_field_that_does_not_diffuse_solves_an_ode_at_each_point(space, reaction):
    problem = fs.Problem("interval", diffusivity=0, reaction=reaction, initial=lambda x: np.cos(np.pi * x[0]))
    done = fs.simulate(problem, fs.PointValue(0.0), space=space, level=4, steps=64, **RUN)
    assert done.mean == pytest.approx(np.exp(-reaction), rel=1e-3)


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_it_ignores_the_shared_boundary_condition_and_sums_what_the_other_field_gives(space):
    problem = fs.Problem(
        "interval",
        fields=("v", "u"),
        diffusivity=(0, 0.1),
        boundary=fs.Dirichlet(0),
        drift=lambda u: (u, 0),
        initial=(1, lambda x: np.sin(np.pi * x[0])),
    )
    done = fs.simulate(problem, fs.Integral("v"), space=space, level=5, steps=512, **RUN)
    rate = 0.1 * np.pi**2
    assert done.mean == pytest.approx(1 + 2 / np.pi * -np.expm1(-rate) / rate, rel=5e-3)


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_it_has_no_fractional_noise(space):
    with pytest.raises(fs.InputError, match=r"diffus"):
        fs.simulate(fs.Problem("interval", diffusivity=0, noise=fs.Additive(fs.Fractional(2))), space=space, **RUN)


def test_it_refuses_a_boundary_condition_of_its_own():
    with pytest.raises(fs.InputError, match="'v' does not diffuse"):
        fs.Problem("interval", fields=("u", "v"), diffusivity=(1, 0), boundary={"v": fs.Dirichlet(1)})


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_a_box_may_start_anywhere(space):
    mesh = fs.box([2, 1], origin=[-1, 3])
    problem = fs.Problem(
        mesh, diffusivity=0.01, initial=lambda x: np.cos(np.pi * x[0] / 2) * np.sin(np.pi * (x[1] - 3))
    )
    done = fs.simulate(problem, fs.PointValue([0, 3.5]), space=space, level=3, steps=8, **RUN)
    assert done.mean == pytest.approx(np.exp(-0.0125 * np.pi**2), rel=5e-3)
    with pytest.raises(fs.InputError, match="one number a side"):
        fs.box([2, 1], origin=[1, 2, 3])


def test_an_interval_has_its_nodes_in_rising_order():
    problem = fs.Problem("interval", diffusivity=0, initial=lambda x: x[0])
    done = fs.simulate(problem, fs.Functional(lambda u: np.diff(u, axis=0).min(axis=0)), level=2, **RUN)
    assert done.mean == pytest.approx(1 / 16)
    assert done.mesh.points[:, 0] == pytest.approx(np.linspace(0, 1, 17))
    assert done.fields["u"] == pytest.approx(np.linspace(0, 1, 17))
