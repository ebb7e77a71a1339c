"""Each mistake gets one of the package's own errors, which names the cause."""

import numpy as np
import pytest
import skfem
from support import MESHES

import femspde as fs

Q = fs.Fractional(2)


def pointwise(function, **options):
    return {"noise": fs.Pointwise(function, Q, **options), "initial": 1}


def faulty_drift(u):
    return undefined_name * u  # noqa: F821


def mutating(u):
    u *= 2
    return u


PROBLEMS = [
    ({"diffusivity": -1}, "diffusivity must be positive"),
    ({"diffusivity": float("nan")}, "diffusivity must be a finite number"),
    ({"diffusivity": lambda x: x[0] - 0.5}, r"diffusivity \(<lambda>.*must be positive.*at x ="),
    ({"diffusivity": [[1, 2], [2, 1]]}, "positive definite"),
    ({"diffusivity": [[1, 0.5], [0, 1]]}, "not symmetric"),
    ({"diffusivity": np.eye(3)}, "2 by 2"),
    ({"diffusivity": {"steel": 1}}, "Unknown subdomain 'steel'"),
    ({"diffusivity": [1, 2]}, "one for each field"),
    ({"form": skfem.BilinearForm(lambda u, v, _: u.grad[0] * v)}, "not symmetric"),
    ({"form": skfem.BilinearForm(lambda u, v, w: w.missing * u * v)}, r"form \(<lambda>.*test_bad_input"),
    ({"about": 3}, "must be a dict"),
    ({"end_time": -1}, "end_time must be positive"),
    ({"calculus": "stratonovic"}, "Did you mean 'stratonovich'"),
    ({"fields": ("u", "u")}, "different names"),
    ({"fields": ("x",)}, "cannot be called 'x'"),
    ({"boundary": {"inlet": fs.Dirichlet()}}, "'inlet'.*'left'.*'top'"),
    ({"boundary": {"left": fs.Dirichlet()}}, "12 boundary facets have no condition"),
    ({"boundary": 0}, "Dirichlet"),
    ({"boundary": fs.Neumann(), "noise": fs.Additive(Q)}, "positive definite −A.*Matern"),
    ({"drift": faulty_drift}, r"drift \(faulty_drift, .*test_bad_input.py, line \d+\) raised NameError at line"),
    ({"drift": mutating}, "mutating.*leave them unchanged"),
    ({"drift": lambda u: u[0]}, "returned shape"),
    ({"drift": lambda u: u[:-1]}, "returned shape"),
    ({"drift": lambda u: u.T}, "returned shape"),
    ({"drift": lambda x: x - x**3}, "x is the position"),
    ({"drift": lambda u: None}, "returned None"),
    ({"drift": lambda u: 1j * u}, "complex"),
    ({"drift": lambda u: u - u.mean()}, "mixes samples"),
    ({"drift": lambda u: u - u.mean(axis=0)}, "not pointwise"),
    ({"drift": lambda u, rate: rate * u}, r"takes \(u, rate\)"),
    ({"fields": ("u", "v"), "drift": lambda u, v: u}, "one for each of u, v"),
    ({"fields": ("u", "v"), "drift": lambda u, v: (u, v, u)}, "gives 3 values"),
    ({"fields": ("u", "v"), "drift": lambda u: {"w": u}}, "Unknown field.*'w'"),
    ({"initial": lambda x: x}, "initial value.*returned shape"),
    ({"initial": lambda x: np.log(x[0] - 0.5)}, "NaN or infinity"),
    ({"initial": "one"}, "initial value"),
    ({"initial": fs.Random(lambda w: w, fs.Fractional(0.5))}, "no values at points"),
    ({"noise": Q}, "no noise term"),
    ({"noise": fs.Additive(2)}, "no covariance"),
    ({"noise": fs.Additive(fs.White())}, "too rough in 2-D.*distribution"),
    ({"noise": fs.Additive(Q, lambda u: u)}, r"takes \(u\)"),
    ({"noise": fs.Additive(fs.Kernel(lambda x, y: 1 + x[0]))}, "not symmetric"),
    ({"noise": fs.Additive(fs.Kernel(lambda x, y: 1 + abs(x - y).sum(axis=0)))}, "not positive semi-definite"),
    ({"noise": fs.Additive(fs.Modes([lambda x: 1], [-1]))}, "not negative"),
    ({"noise": fs.Pointwise(lambda u: u, fs.Fractional(0.8)), "calculus": "stratonovich"}, "infinite"),
    ({"noise": fs.NonLocal(lambda u, dw: u * dw**2, Q)}, "linear"),
    ({"noise": fs.NonLocal(lambda u, dw: u * dw, Q, trace=0), "initial": 1}, "trace does not match"),
    ({"noise": fs.Modal(lambda u, dw: u * dw, fs.Matern(1))}, "needs a Fractional"),
    (pointwise(lambda u: u[:, :3]), "noise coefficient.*returned shape"),
    (pointwise(lambda u: u**2, derivative=lambda u: u), "derivative.*does not match.*none is needed"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("arguments", "message"), PROBLEMS)
def test_bad_problem(arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate(fs.Problem("square", **arguments), rmse=0.1)


RUNS = [
    ({"rmse": 0}, "RMSE must be positive"),
    ({"rmse": None}, "No accuracy"),
    ({"rmse": [0.1, 0.1]}, "one for each"),
    ({"seed": -1}, "seed must be at least 0"),
    ({"workers": 0}, "workers"),
    ({"confidence": 95}, "between 0 and 1"),
    ({"max_seconds": 0}, "max_seconds"),
    ({"method": "heun"}, "Unknown method"),
    ({"stepper": "rk4"}, "Unknown stepper"),
    ({"space": "fourier"}, "Unknown space"),
    ({"hierarchy": [fs.Level(steps=2), fs.Level(steps=3)]}, "multiple of its 2 steps"),
    ({"space": fs.Spectral(lambda k: -k)}, "rising order"),
    ({"quantity": fs.Integral(over="inlet")}, "'inlet'.*'left'"),
    ({"quantity": fs.PointValue([2, 2])}, "outside"),
    ({"quantity": fs.SquaredNorm("v")}, "Unknown field 'v'"),
    ({"quantity": fs.Functional(lambda u: u.max())}, "one number for each sample"),
    ({"quantity": fs.Functional(lambda u: (u - u.mean()).max(axis=0))}, "mixes samples"),
    ({"quantity": fs.SquaredNorm}, "no quantity"),
]


@pytest.mark.parametrize(("arguments", "message"), RUNS)
def test_bad_run(arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.estimate(fs.models.heat(), **{"rmse": 0.1} | arguments)


NOT_SPECTRAL = [
    (MESHES / "polygon.msh", {}, "no box"),
    ("square", {"diffusivity": lambda x: 1 + x[0]}, "varies in space"),
    ("square", {"diffusivity": [[1, 0.5], [0.5, 1]]}, "tensor"),
    ("square", {"boundary": fs.Dirichlet(1)}, "other than zero"),
    ("square", {"boundary": fs.Robin(1)}, "Robin"),
]


@pytest.mark.parametrize(("mesh", "arguments", "message"), NOT_SPECTRAL)
def test_what_the_spectral_space_cannot_do(mesh, arguments, message):
    with pytest.raises(fs.InputError, match=f"{message}.*--space fem"):
        fs.simulate(fs.Problem(mesh, **arguments), space="spectral")


def test_blow_up_is_reported_with_level_and_time():
    """u′ = u² from 1 blows up at time 1, and explicit steps a little later."""
    problem = fs.Problem("interval", boundary=fs.Neumann(), drift=lambda u: u**2, initial=1, end_time=2)
    with pytest.raises(fs.SampleError, match=r"level 2 blew up .* at time 1\.0\d.*shorten end_time"):
        fs.simulate(problem, level=2, steps=1000)
    with pytest.raises(fs.SampleError, match=r"level \d blew up .* at time 1\."):
        fs.estimate(problem, rmse=0.1)


def test_rare_nan_in_a_quantity_is_reported():
    with pytest.raises(fs.SampleError, match=r"quantity .* is NaN"):
        fs.estimate(fs.models.heat(), fs.Integral(lambda u: np.sqrt(u + 3)), rmse=1e-3, seed=1)


def test_name_of_both_a_subdomain_and_a_boundary():
    mesh = fs.read_mesh("square", subdomains={"left": lambda x: x[0] < 0.5})
    with pytest.raises(fs.InputError, match="both a subdomain and a boundary"):
        fs.simulate(fs.Problem(mesh), fs.Integral(over="left"))
    renamed = fs.read_mesh(mesh, boundaries={"side": mesh.boundaries["left"]})
    assert fs.simulate(
        fs.Problem(renamed, boundary=fs.Neumann(), initial=3), fs.Integral(over="side")
    ).mean == pytest.approx(3)
