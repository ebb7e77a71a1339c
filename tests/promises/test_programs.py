"""Every program written for an earlier release keeps working. This file passes on release 0.2.0 too."""

import json

import numpy as np
import pytest
import skfem
from promises import release_0_1, release_0_2
from skfem.helpers import dot, grad

import femspde as fs
from femspde.cli import main

THEN = {
    number: json.loads((release.STORED / "interface.json").read_text())
    for number, release in {"0.1": release_0_1, "0.2": release_0_2}.items()
}
NOW = release_0_2.interface()
ROW = {"level", "dofs", "steps", "modes", "method", "samples", "mean", "variance", "kurtosis", "seconds", "work"}
ROW |= {"fine_mean", "fine_variance"}
QUIET = {"seed": 1, "workers": 1, "progress": False}
Q = fs.Fractional(smoothness=2, field=None)


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in THEN for name in THEN[release]["names"]])
def test_a_name_keeps_its_parameters_and_attributes(release, name):
    then, now = THEN[release]["names"][name], NOW["names"][name]
    assert set(then["has"]) <= set(now["has"])
    by_position = [[p for p in each["parameters"] if p[1] != "KEYWORD_ONLY"] for each in (then, now)]
    assert [p[0] for p in by_position[0]] == [p[0] for p in by_position[1]][: len(by_position[0])]
    before = {parameter: default for parameter, _, default in then["parameters"]}
    after = {parameter: default for parameter, _, default in now["parameters"]}
    # The default space may change, since every space has the same limit.
    assert all(after[p] == default for p, default in before.items() if default is not None and p != "space")
    assert before.keys() <= after.keys()
    assert all(default is not None for p, default in after.items() if p not in before)


@pytest.mark.parametrize("release", THEN)
def test_the_commands_keep_their_options(release):
    for command, flags in THEN[release]["commands"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(NOW["commands"][command][flag])


STATEMENTS = [
    {"diffusivity": {"near": 1.0, ...: 0.1}, "reaction": lambda x: x[0]},
    {"form": skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) + w.x[0] * u * v)},
    {"boundary": {"far": fs.Robin(2.0, flux=1.0), ...: fs.Dirichlet(value=lambda x, t: t)}, "damped_start": False},
    {"boundary": fs.Neumann(flux=0.5), "drift": lambda u, x, t, integral: u * (1 - integral(u)) + t * x[0]},
    {"noise": fs.Pointwise(np.sin, Q, derivative=np.cos), "calculus": "stratonovich", "end_time": 0.5},
    {"noise": fs.NonLocal(lambda u, dw, integral: integral(u) * dw, Q, trace=None)},
    {"noise": fs.Modal(lambda u, dw, k: u * dw / k, Q), "initial": fs.Series([1, 0, 0.5])},
    {"noise": [fs.Additive(fs.White(), scale=lambda x, t: t), fs.Additive(fs.Matern(0.2, nu=0.5, variance=2))]},
    {"noise": fs.Additive(fs.Kernel(lambda x, y: np.exp(-((x - y) ** 2).sum(axis=0))))},
    {"noise": fs.Additive(fs.Modes([lambda x: 1, lambda x: x[0]], [1.0, 0.5]))},
    {"noise": fs.Additive(fs.Modes(lambda k, x: np.cos(k * np.pi * x[0]), lambda k: k**-3))},
    {"initial": fs.Random(lambda w, x: w * x[0], fs.Brownian()), "quantity": fs.Norm(), "about": {"run": 1}},
    {"fields": ("a", "b"), "diffusivity": {"a": 1, "b": 2}, "drift": lambda a, b: (b, -a), "initial": (1, 0)},
    # From release 0.2.0.
    {"velocity": 0.5, "boundary": fs.Periodic(), "drift": lambda u, grad: -0.1 * grad(u)[0]},
    {"flux": lambda u: u**2 / 2, "noise": fs.Divergence(lambda u: 0.1 * u, fs.Brownian())},
    {"noise": fs.Pointwise(np.sqrt, fs.Matern(0.5)), "positive": True},
    {"fields": ("a", "b"), "coupling": {("a", "b"): fs.Coupling(reaction=0.5)}},
    {"diffusivity": fs.Interpolant(fs.box(1), np.linspace(1, 2, 5))},
]


@pytest.mark.parametrize("arguments", STATEMENTS)
def test_every_way_to_state_a_problem(arguments):
    points, cells = np.linspace(0, 1, 5)[:, None], [[0, 1], [1, 2], [2, 3], [3, 4]]
    names = {"boundaries": {"far": lambda x: x[0] > 0.9}, "subdomains": {"near": lambda x: x[0] < 0.5}}
    run = fs.simulate(fs.Problem(fs.read_mesh(points, cells, **names), **{"initial": 1} | arguments), level=1, **QUIET)
    assert 0 < run.mean < np.inf


def test_every_quantity_and_every_part_of_a_result(tmp_path):
    """u = 1 + t everywhere on an interval of length 2."""
    problem = fs.Problem(fs.box(sides=[2], cells=4), boundary=fs.Neumann(), drift=1, initial=1)
    expected = {
        "squared": (fs.SquaredNorm(field="u"), 8),
        "norm": (fs.Norm("u", over=None), 8**0.5),
        "integral": (fs.Integral(of=lambda u, x: u * x[0]), 4),
        "side": (fs.Average("u", over="left"), 2),
        "point": (fs.PointValue(point=0.3, field="u"), 2),
        "peak": (fs.Functional(function=lambda u: u.max(axis=0)), 2),
        "in time": (fs.TimeAverage(quantity=fs.Average()), 1.5),
    }
    quantities = {name: quantity for name, (quantity, _) in expected.items()}
    result = fs.estimate(problem, quantities, rmse=dict.fromkeys(expected, 0.01), confidence=0.9, **QUIET)
    for name, (_, value) in expected.items():
        assert result.quantities[name].value == pytest.approx(value, abs=0.03)
    assert isinstance(result, fs.Result)
    assert isinstance(result.value, float)
    assert result.converged is True
    assert result.interval[0] <= result.value <= result.interval[1]
    assert all(row.keys() >= ROW for row in result.levels)
    assert result.fields["mean"] == pytest.approx(np.full(len(result.mesh.points), 2), abs=0.03)
    result.save(tmp_path)
    assert fs.load(tmp_path) == result
    assert {"result.json", "fields.vtu", "levels.png"} <= {file.name for file in tmp_path.iterdir()}
    assert fs.plot_field(result.mesh, result.fields["mean"], title="mean").axes
    assert fs.plot_mesh(problem.mesh).axes


def test_the_questions_of_release_0_2():
    """u = W(t) everywhere, whose value at the end is standard normal."""
    problem = fs.Problem("interval", boundary=fs.Neumann(), noise=fs.Additive(fs.Brownian()))
    u = fs.Average()
    expected = {
        "variances": (fs.At(fs.Variance(u), [0.5, 1]), [0.5, 1]),
        "above": (fs.Probability(u, above=0), 0.5),
        "median": (fs.Quantile(u, p=0.5), 0),
        "law": (fs.Distribution(u, grid=[-1, 1]), [0.159, 0.841]),
    }
    options = {"times": [0.5], "exceed": 0, "max_step": 0.5, "max_size": 0.5, "estimator": "auto"}
    quantities = {name: quantity for name, (quantity, _) in expected.items()}
    result = fs.estimate(problem, quantities, rmse=0.03, space=fs.FiniteElements(degree=1), **options, **QUIET)
    for name, (_, value) in expected.items():
        assert result[name].value == pytest.approx(value, abs=0.1)
    assert list(result) == list(expected)
    assert (list(result.times), result["law"].axis, len(result["law"].density)) == ([0.5, 1], "x", 2)
    assert result.series[0.5]["variance"] == pytest.approx(0.5, abs=0.1)
    assert result.fields["probability_above_0"] == pytest.approx(0.5, abs=0.1)
    along = {"top": fs.RunningMax(u), "bottom": fs.RunningMin(u), "when": fs.FirstPassage(u, above=0.5)}
    run = fs.simulate(problem, along, samples=40, times=[0.5, 1], paths=3, max_bytes=1e6, **QUIET)
    assert run.paths["u"].shape == (3, 2, len(run.mesh.points))
    assert (run.values["bottom"] <= run.values["top"]).all()


def test_the_other_studies():
    problem, levels = fs.models.shift("interval"), [fs.Level(steps=2**k, dofs=2**k, modes=2**k) for k in (1, 2, 3)]
    space = fs.Spectral(eigenvalues=lambda k: k**2)
    study = fs.rates(problem, samples=32, hierarchy=levels, space=space, stepper="crank-nicolson", **QUIET)
    assert isinstance(study, fs.Rates)
    assert [row["steps"] for row in study.levels] == [2, 4, 8]
    assert all(row.keys() >= ROW | {"distance", "distance_error", "telescoping"} for row in study.levels)
    plan = fs.forecast(fs.models.heat("interval"), relative=0.2, method="euler", hierarchy="paper", seed=1, workers=1)
    assert isinstance(plan, fs.Forecast)
    assert plan.seconds > 0 < plan.memory_bytes


SHARED = "--mesh interval --set diffusivity=0.1 --space fem --method antithetic --stepper trapezoidal --seed 1"
LINES = {
    "estimate heat --rmse 0.2 --relative 0.1 --confidence 0.9 --max-seconds 600 --hierarchy paper": (
        "value rmse std_error bias interval converged seed seconds warnings levels quantities settings versions"
    ),
    "estimate heat --rmse 0.2 --degree 2 --estimator multi-index --max-step 0.1 --max-size 1 --times 0.5 --exceed 1": (
        "format format_version kind series"
    ),
    "estimate heat --rmse 0.2 --dry-run": "levels seconds memory_bytes",
    "rates heat --levels 1 --samples 8 --refine time --reference-level 1 --steps 16 --modes 4": (
        "levels alpha beta gamma strong std_errors case"
    ),
    "simulate allen-cahn --level 1 --steps 8 --modes 4 --samples 2 --times 0.5,1 --coupled --out run": (
        "dofs steps modes samples mean variance std_error seconds setup_seconds seed files"
    ),
}


@pytest.mark.parametrize("line", LINES)
def test_command_lines(line, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(f"{line} {SHARED} --workers 1 --json".split()) == 0
    assert json.loads(capsys.readouterr().out).keys() >= set(LINES[line].split())


def test_the_mesh_command_and_an_error(capsys):
    assert main(["mesh", "square", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["vertices"] == 25
    assert main(["mesh", "missing.msh"]) == 2
    with pytest.raises(fs.MeshError):
        fs.read_mesh("missing.msh")
