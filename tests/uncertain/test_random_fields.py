"""Random coefficients: their law on each level, and flows through them."""

import numpy as np
import pytest
from scipy.integrate import quad

import femspde as fs
from femspde.design.stage import design_of

ACROSS = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: fs.Neumann()}
QUIET = {"seed": 1, "workers": 1, "progress": False}


def aquifer(mesh, variance, **given):
    k = fs.Random(np.exp, fs.Matern(0.3, 1.5, variance))
    velocity = {"c": lambda p, k, grad: -k * grad(p)}
    return fs.Problem(mesh, fields=("p", "c"), parameters={"k": k}, velocity=velocity, **given)


@pytest.mark.parametrize("nu", [0.5, 2.5])
def test_a_field_has_a_correlation_length_for_each_axis(nu):
    field = fs.Random(lambda w: w, fs.Matern((0.9, 0.15), nu, variance=2))
    run = fs.simulate(fs.Problem("square", drift=field, steady=True), level=2, samples=2000, **QUIET)
    points, w = run.mesh.points, run.inputs["drift"]
    for lag in ([0, 0], [0.5, 0], [0, 0.125], [0.25, 0.25]):
        first, second = (np.linalg.norm(points - at, axis=1).argmin() for at in ([0, 0.5], np.add([0, 0.5], lag)))
        rho = np.sqrt(2 * nu) * np.hypot(lag[0] / 0.9, lag[1] / 0.15)
        exact, products = 2 * np.exp(-rho) * (1 + (nu > 1) * (rho + rho**2 / 3)), w[:, first] * w[:, second]
        assert abs(products.mean() - exact) < 4 * products.std() / np.sqrt(len(w))


def test_the_lengths_must_fit_the_mesh():
    with pytest.raises(fs.InputError, match="one for each of the mesh's 1 coordinates"):
        fs.simulate(fs.Problem("interval", noise=fs.Additive(fs.Matern((0.3, 0.1)))), **QUIET)


def test_resistances_add_up_in_a_rough_rod():
    sides = {"left": fs.Neumann(1), "right": fs.Dirichlet(0)}
    k = fs.Random(lambda w, sigma: np.exp(sigma * w), fs.Matern(0.1, 0.5))
    problem = fs.Problem("interval", parameters={"sigma": 0.8}, diffusivity=k, boundary=sides, steady=True)
    result = fs.estimate(problem, fs.PointValue(0), rmse=0.005, **QUIET)
    assert result.converged and abs(result.value - np.exp(0.32)) < 3 * 0.005


def test_the_flow_through_a_square_has_the_median_one():
    """By duality, the flow through k has the law of 1 / the flow through 1 / k."""
    below = fs.Probability(fs.Flux("right"), below=1)
    result = fs.estimate(fs.models.groundwater(), below, rmse=0.02, **QUIET)
    assert result.converged and abs(result.value - 0.5) < 3 * 0.02


def test_the_age_of_groundwater():
    def pair(r):
        return 2 * (1 - r) * np.exp(0.5 + 0.5 * (1 + np.sqrt(3) * r / 0.3) * np.exp(-np.sqrt(3) * r / 0.3))

    sides = {"p": ACROSS, "c": {"left": fs.Dirichlet(0), ...: fs.Neumann()}}
    problem = aquifer("interval", 0.5, diffusivity=(lambda k: k, 0.002), drift=(0, 1), boundary=sides, steady=True)
    result = fs.estimate(problem, fs.PointValue(1, "c"), rmse=0.01, **QUIET)
    assert result.converged and abs(result.value - np.exp(0.25) + 0.002 * quad(pair, 0, 1)[0]) < 3 * 0.01


@pytest.mark.parametrize("given", [{"steady": True}, {"algebraic": ("p",), "initial": {"c": 1}}])
def test_a_tracer_does_not_pile_up_and_leaves_with_the_water(given):
    sides = {"p": ACROSS, "c": {"left": fs.Dirichlet(1), ...: fs.Neumann()}}
    problem = aquifer("square", 1, diffusivity=(lambda k: k, 0.005), boundary=sides, **given)
    fluxes = {f"{name} {side}": fs.Flux(side, name) for name in "pc" for side in ("left", "right", "top")}
    run = fs.simulate(problem, fluxes, level=1, samples=8, **QUIET)
    assert run.fields["c"] == pytest.approx(1, abs=1e-9)
    for side in ("left", "right", "top"):
        assert run.values[f"c {side}"] == pytest.approx(run.values[f"p {side}"], abs=1e-8)


def test_simulate_writes_the_field_that_the_path_had(tmp_path):
    run = fs.simulate(fs.models.groundwater("interval"), level=5, samples=4, out=tmp_path, **QUIET)
    order = run.mesh.points[:, 0].argsort()
    resistances = 1 / run.inputs["k"][:, order]
    conductance = 1 / (resistances[:, 1:] + resistances[:, :-1]).mean(axis=1) * 2
    assert next(iter(run.values.values())) == pytest.approx(conductance, rel=2e-3)
    assert fs.read_mesh(next(file for file in run.files if file.endswith(".vtu"))).point_data["k"].max() == (
        pytest.approx(run.inputs["k"][0].max(), rel=1e-6)
    )


def test_diffusion_does_not_excuse_a_mesh_from_the_scales_of_a_coefficient():
    problem = fs.Problem("interval", diffusivity=fs.Random(np.exp, fs.Matern(0.004, 0.5)), drift=1, end_time=20)
    design = design_of(problem)
    resolved = max(each.resolved_from for each in design.meshes)
    assert design.ladder.cell_size(design.ladder.resolution(resolved)) < 0.02
