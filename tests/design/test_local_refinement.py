import cloudpickle
import numpy as np
import pytest
from steady_states import L_ENERGY, SEALED, energy, l_shape, order, settled

import femspde as fs
from femspde.design import locality
from femspde.design.stage import design_of

NOISE = fs.Additive(fs.Matern(1.0), 1e-2)


def designed(problem, quantity=None, space="fem", **options):
    return design_of(problem, quantity, space, **{"estimator": "auto", "refinement": "auto", **options})


def contacts():
    """A quarter turn swaps contacts and gaps, so the conductance is 1."""
    sides = {"hot": lambda x: x[0] + x[1] < 0.5, "cold": lambda x: x[0] + x[1] > 1.5}
    conditions = {"hot": fs.Dirichlet(1), "cold": fs.Dirichlet(0), ...: SEALED}
    return settled(fs.read_mesh("square", boundaries=sides), boundary=conditions)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", ["corner", "contacts"])
def test_graded_levels_have_the_order_of_a_smooth_problem(shape, degree):
    problem, source, exact = (settled(l_shape(), drift=1.0), 1, L_ENERGY) if shape == "corner" else (contacts(), 0, 1)
    ladder = designed(problem, fs.Integral(), fs.FiniteElements(degree)).ladder
    spaces = [ladder.space(level) for level in range(3 - degree, 6 - degree)]
    values = np.array([energy(space, source) for space in spaces])
    # The rate needs no exact answer, and the unknowns must grow no faster than on uniform levels.
    assert order(np.diff(values)) > 2 * degree - 0.35
    assert spaces[-1].dofs < 4.4 * spaces[-2].dofs
    assert values[-1] + (values[-1] - values[-2]) / (4**degree - 1) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2])
def test_graded_levels_are_nested_and_their_sizes_are_foreseen(degree):
    ladder = designed(contacts(), fs.Integral(), fs.FiniteElements(degree)).ladder
    for level in range(ladder.coarsest, 2):
        coarse, fine, lift = ladder.space(level), ladder.space(level + 1), ladder.lift(level, level + 1)
        assert abs(lift.T @ fine.stiffness[0] @ lift - coarse.stiffness[0]).max() < 1e-9
    foreseen = ladder.cells(6)
    assert len(cloudpickle.loads(cloudpickle.dumps(ladder))._mesh(6).cells) == pytest.approx(foreseen, rel=0.01)


def test_an_estimate_on_the_l_shape_meets_its_tolerance_with_the_same_bits_on_any_workers(tmp_path):
    problem, options = settled(l_shape(), drift=1.0, noise=NOISE), {"rmse": 1e-4, "seed": 1, "progress": False}
    result = fs.estimate(problem, fs.Integral(), workers=1, out=tmp_path, **options)
    assert result.converged
    assert abs(result.value - L_ENERGY) < 3e-4
    smallest = result.mesh.points[result.mesh.cells[result.mesh.cell_measures.argmin()]]
    assert np.abs(smallest).max() < 0.01
    assert fs.estimate(problem, fs.Integral(), workers=2, **options).value == result.value
    assert fs.estimate(problem, fs.Integral(), workers=1, out=tmp_path, **options).value == result.value


def test_a_narrow_source_gets_fine_cells_from_level_0_on_and_its_requirement_counts_them():
    def source(x):
        return np.exp(-((x[0] - 0.41) ** 2 + (x[1] - 0.59) ** 2) / 2e-4)

    problem = settled("square", end_time=0.01, diffusivity=1e-3, drift=source)
    graded, uniform = (designed(problem, refinement=each) for each in ("auto", "uniform"))
    base = graded.ladder.grading.base
    assert np.abs(base.points[base.cells[base.cell_measures.argmin()]] - [0.41, 0.59]).max() < 0.03
    needed = [max([0, *(each.resolved_from for each in design.meshes)]) for design in (graded, uniform)]
    assert needed[0] < needed[1]


def test_a_boundary_layer_on_a_line_is_refined():
    problem = fs.Problem("interval", diffusivity=1e-6, boundary={"left": fs.Dirichlet(1), "right": SEALED})
    result = fs.estimate(problem, fs.Integral(), relative=1e-3, seed=1, workers=1, progress=False)
    assert result.converged
    assert result.value == pytest.approx(2 * np.sqrt(1e-6 / np.pi), rel=3e-3)
    assert len(result.mesh.cells) < 2000


def test_a_re_entrant_edge_of_a_solid_is_refined_along_its_length():
    whole = fs.box([2, 2, 1], [4, 4, 2], origin=[-1, -1, 0])
    kept = whole.cells[(whole.points[whole.cells].mean(axis=1)[:, :2] < 0).any(axis=1)]
    mesh = fs.read_mesh(whole.points, kept, boundaries={"ends": lambda x: abs(x[2] - 0.5) > 0.499})
    problem = settled(mesh, drift=1.0, boundary={"ends": SEALED, ...: fs.Dirichlet(0)})
    graded, uniform = (designed(problem, fs.Integral(), "fem2", refinement=each).ladder for each in ("auto", "uniform"))
    ridges = graded.grading.base.points[graded.grading.ridges]
    assert np.ptp(ridges[(ridges[..., :2] == 0).all(axis=(1, 2)), :, 2], axis=1).sum() == pytest.approx(1)
    assert L_ENERGY - energy(graded.space(1), 1) < (L_ENERGY - energy(uniform.space(1), 1)) / 2


def test_an_insulating_layer_inside_cells_gets_the_resistance_of_its_parts_in_series():
    def layer(x):
        return np.where((x[0] > 0.1) & (x[0] < 0.15), 0.02, 1.0)

    sides = {"left": fs.Neumann(1), "right": fs.Dirichlet(0), ...: SEALED}
    problem = fs.Problem("square", diffusivity=layer, boundary=sides, steady=True)
    result = fs.estimate(problem, fs.Average(over="left"), rmse=0.05, seed=1, workers=1, progress=False)
    assert result.converged
    assert abs(result.value - 3.45) < 0.05


def test_a_corner_that_no_cell_resolves_is_a_doubt():
    def blocks(x):
        return np.where(x[0] * x[1] > 0, 200.0, 1.0)

    sides = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: SEALED}
    design = designed(settled(fs.box([2, 2], origin=-1), diffusivity=blocks, boundary=sides))
    (doubt,) = design.doubts
    assert "singular at (0, 0)" in doubt.reason
    # Keller's theorem gives the conductance.
    missed = energy(design.ladder.space(2)) / np.sqrt(200) - 1
    assert missed / 2 < doubt.share < 10 * missed


def test_a_solid_with_a_crack_does_not_start_from_its_coarsest_space():
    whole = fs.box([40, 10, 10], [16, 4, 2])
    doubled = (whole.points[:, 0] == 20) & (whole.points[:, 1] > 5)
    east = whole.points[whole.cells].mean(axis=1)[:, :1] > 20
    cells = np.where(east & doubled[whole.cells], (len(doubled) + np.cumsum(doubled) - 1)[whole.cells], whole.cells)
    problem = settled(fs.read_mesh(np.r_[whole.points, whole.points[doubled]], cells), boundary=SEALED)
    design = designed(problem, refinement="uniform")
    assert design.hierarchy.first == design.ladder.coarsest + 1


def test_the_design_says_why_and_a_smooth_convex_problem_runs_no_pilot(monkeypatch):
    assert "singular vertex, such as (0, 0)" in str(designed(settled(l_shape(), drift=1.0)))
    monkeypatch.setattr(locality, "choose_levels", None)
    assert "no re-entrant corner and the data are smooth" in str(designed(fs.models.heat("square")))


@pytest.mark.parametrize(
    "options", [{"refinement": "uniform"}, {"estimator": "multilevel"}, {"hierarchy": [fs.Level(refinements=1)]}]
)
def test_levels_stay_uniform_when_asked(options):
    planned = fs.forecast(settled(l_shape(), drift=1.0), rmse=0.1, seed=1, workers=1, **options)
    assert "Every cell is halved on each level, as asked." in planned.design


def test_two_studies_of_rates_are_laid_over_each_other():
    options = {"levels": 3, "samples": 2, "refine": "space", "reference": fs.Level(refinements=4, steps=16)}
    problem, quiet = contacts(), {"seed": 1, "workers": 1, "progress": False}
    studies = {each: fs.rates(problem, refinement=each, **options, **quiet) for each in ("uniform", "auto")}
    uniform, local = fs.compare_rates(studies).axes[0].lines
    assert list(local.get_xdata()) == [row["dofs"] for row in studies["auto"].levels]
    assert local.get_ydata()[-1] < uniform.get_ydata()[-1]
    with pytest.raises(fs.InputError, match="by name"):
        fs.compare_rates(list(studies.values()))


def test_an_unknown_refinement_is_refused():
    with pytest.raises(fs.InputError, match="refinement"):
        fs.estimate(fs.models.heat("interval"), rmse=0.1, refinement="local")


@pytest.mark.parametrize(("contrast", "error"), [(100, 0.012), (400, 0.17)])
def test_the_doubt_about_a_corner_between_materials_covers_what_the_finest_cells_leave(contrast, error):
    """The conductance of four squares is √contrast (Keller). The finest cells give `error` of it too much."""
    mesh = fs.read_mesh(fs.box([0.1, 0.1], 4), subdomains={"dark": lambda x: (x[0] < 0.05) == (x[1] < 0.05)})
    sides = {"left": fs.Dirichlet(294), "right": fs.Dirichlet(293), ...: fs.Neumann()}
    problem = fs.Problem(mesh, steady=True, diffusivity={"dark": contrast, ...: 1}, boundary=sides)
    result = fs.estimate(problem, fs.Flux("right"), relative=error / 4, seed=1, progress=False, workers=1)
    assert not result.converged
    assert result.value == pytest.approx(contrast**0.5, rel=1.5 * error)
    assert any("singular at (0.05, 0.05)" in warning for warning in result.warnings)


def test_a_point_beside_a_well_needs_small_cells_only_there():
    """Thiem's drawdown in a circular island. Cells of 10 m everywhere would give over 100,000 unknowns."""
    disk = fs.read_mesh("disk")
    island = fs.read_mesh(1000 * disk.points, disk.cells, curved={...: lambda x: np.hypot(x[0], x[1]) - 1000})
    problem = fs.Problem(island, steady=True, diffusivity=0.01, sources=fs.PointSource([0, 0], 0.05))
    result = fs.estimate(problem, fs.PointValue([6, 8]), rmse=0.02, seed=1, progress=False, workers=1)
    assert result.converged
    assert result.value == pytest.approx(5 / (2 * np.pi) * np.log(100), abs=0.06)
    assert max(row["dofs"] for row in (*result.levels, result.audit)) < 100_000
