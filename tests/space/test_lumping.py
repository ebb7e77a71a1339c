import numpy as np
import pytest
from exact import box_eigenvalues
from support import slope

import femspde as fs
from femspde.design.stage import design_of
from femspde.problem.problem import Statement
from femspde.space.choice import ladder_of


def ladder(space, mesh="square", growth=1.0, **options):
    problem = fs.Problem(mesh, **options)
    return ladder_of(space, problem.mesh, Statement(problem).operators, growth)


def test_half_lumping_keeps_second_order_and_cuts_the_error_of_eigenvalues():
    levels, exact = np.array([2, 3, 4]), box_eigenvalues([1, 1], 4, diffusivity=1)
    lumped, plain = (
        np.array([np.abs(each.space(level).modes(4, 0).values / exact - 1).max() for level in levels])
        for each in (ladder(None), ladder("fem"))
    )
    assert slope(2.0**levels, lumped) == pytest.approx(-2, abs=0.1)
    assert (lumped < plain / 2).all()


def test_lumping_keeps_the_integral_of_a_projection():
    space = ladder(None, boundary=fs.Neumann()).space(1)
    values = space.project(lambda points: points[:, 0] ** 2, 0)
    assert space.integral_weights(None) @ values == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "options", [{"mesh": "interval"}, {"mesh": "cube"}, {"reaction": 3}, {"velocity": (1, 0)}, {"growth": 3.0}]
)
def test_only_diffusion_in_two_dimensions_with_smooth_noise_is_lumped(options):
    assert ladder(None).lumping == 0.5
    assert ladder(None, **options).lumping == 0


def test_gradients_and_thin_fronts_keep_the_plain_mass():
    def lumping(diffusivity, quantity):
        problem = fs.Problem("square", diffusivity=diffusivity, drift=lambda u: u - u**3, initial=0.5, end_time=5)
        return design_of(problem, quantity, "fem", "auto", "trapezoidal", "default", "auto").ladder.lumping

    assert lumping(0.1, fs.At(fs.Integral(lambda u: u**2), 0.5)) == 0.5
    assert lumping(0.1, fs.At(fs.Integral(lambda u, grad: grad(u)[0] ** 2), 0.5)) == 0
    assert lumping(1e-5, fs.Integral()) == 0


def test_lumped_and_plain_samples_are_never_mixed(tmp_path):
    options = {"rmse": 0.05, "seed": 1, "out": tmp_path, "progress": False}
    fs.estimate(fs.models.heat(), **options)
    with pytest.raises(fs.StorageError, match="different"):
        fs.estimate(fs.models.heat(), space=fs.FiniteElements(degree=1), **options)
