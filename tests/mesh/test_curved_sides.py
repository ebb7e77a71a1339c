from dataclasses import replace

import meshio
import numpy as np
import pytest
import skfem
from scipy.special import jn_zeros
from skfem.io import from_meshio
from steady_states import SEALED, energy, order, settled, steady

import femspde as fs
from femspde.design.stage import design_of
from femspde.mesh.refinement import refine
from femspde.space.elements import Linear, Quadratic

QUIET = {"seed": 1, "workers": 1, "progress": False}


def circle(x):
    return x[0] ** 2 + x[1] ** 2 - 1


def ladder(problem, space="fem2"):
    return design_of(problem, fs.Integral(), space).ladder


def second_order(shape):
    """The built-in shape as meshio would read it, with its nodes on the true side."""
    elements = Quadratic(fs.read_mesh(shape))
    nodes = elements.nodes_of(elements.mesh.cells)
    cells = (
        {"triangle6": nodes[:, [0, 1, 2, 3, 5, 4]]}
        if shape == "disk"
        else {"tetra10": nodes[:, [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]]}
    )
    return meshio.Mesh(elements.points, cells)


@pytest.mark.parametrize(("shape", "volume", "area"), [("disk", np.pi, 2 * np.pi), ("ball", 4 * np.pi / 3, 4 * np.pi)])
def test_the_round_shapes_have_their_measures_on_level_0(shape, volume, area):
    mesh = fs.read_mesh(shape)
    assert Linear(mesh).volume == pytest.approx(volume, rel=1e-4)
    assert Linear(mesh).mass(mesh.boundary_facets).sum() == pytest.approx(area, rel=1e-4)
    assert mesh.measure < 0.96 * volume


@pytest.mark.parametrize("degree", [1, 2])
def test_the_disk_keeps_the_order_of_the_elements(degree):
    levels = ladder(settled("disk", drift=1.0), fs.FiniteElements(degree))
    values = np.array([energy(levels.space(level), 1) for level in (1, 2, 3)])
    assert order(np.diff(values)) > 2 * degree - 0.2
    assert values[-1] + (values[-1] - values[-2]) / (4**degree - 1) == pytest.approx(
        np.pi / 8, rel=10.0 ** (-2 - 2 * degree)
    )


def test_curved_levels_are_nested():
    levels = ladder(settled("disk"), "fem")
    coarse, fine, lift = levels.space(0), levels.space(1), levels.lift(0, 1)
    assert abs(lift.T @ fine.mass @ lift - coarse.mass).max() < 1e-5 * coarse.mass.max()


@pytest.mark.parametrize("shape", ["disk", "ball"])
def test_a_file_of_second_order_is_curved_unless_asked(shape, tmp_path):
    theirs = from_meshio(second_order(shape))
    volume = skfem.Basis(theirs, theirs.elem(), intorder=5).dx.sum()
    second_order(shape).write(tmp_path / "round.vtu")
    mesh, straight = (fs.read_mesh(tmp_path / "round.vtu", curved=each) for each in (True, False))
    assert Linear(mesh).volume == pytest.approx(volume, rel=1e-9)
    assert Linear(straight).volume == mesh.measure == pytest.approx(fs.read_mesh(shape).measure)


@pytest.mark.parametrize("kind", ["Quad", "Hex"])
def test_second_order_cells_that_are_split_stay_curved(kind):
    source = getattr(skfem, f"Mesh{kind}2").from_mesh(getattr(skfem, f"Mesh{kind}")().refined(1))
    x, y = source.doflocs[:2]
    source.doflocs[1] += 0.3 * x * (1 - x) * y
    assert Linear(fs.read_mesh(source)).volume == pytest.approx(1 + 0.3 / 6)


def test_a_cylinder_keeps_its_lids_flat_and_a_sector_its_sides():
    cube = fs.box([1.4, 1.4, 1], 2, origin=[-0.7, -0.7, 0])
    named = fs.read_mesh(cube, boundaries={"wall": lambda x: abs(x[2] - 0.5) < 0.499}, curved={"wall": circle})
    assert Linear(named).volume == pytest.approx(np.pi, rel=1e-4)
    wedge = fs.read_mesh(
        [[0, 0], [0.9, 0], [0.6, 0.6]], [[0, 1, 2]], boundaries={"arc": [[1, 2]]}, curved={"arc": circle}
    )
    assert Linear(refine(refine(wedge)[0])[0]).volume == pytest.approx(np.pi / 8, rel=1e-6)


def annulus():
    angles = np.arange(12) * np.pi / 6
    points = np.concatenate([radius * np.column_stack([np.cos(angles), np.sin(angles)]) for radius in (1, 2)])
    ring, turned = np.arange(12), np.roll(np.arange(12), -1)
    cells = np.concatenate([np.c_[ring, ring + 12, turned + 12], np.c_[ring, turned + 12, turned]])
    sides = {"hole": circle, ...: lambda x: np.hypot(*x) - 2}
    return fs.read_mesh(points, cells, boundaries={"hole": lambda x: np.hypot(*x) < 1.5}, curved=sides)


def test_points_are_found_on_the_true_shape():
    space = ladder(settled(annulus(), boundary={"hole": fs.Dirichlet(0), ...: fs.Neumann(0.5)})).space(2)
    values, direction = steady(space), np.array([np.cos(0.26), np.sin(0.26)])
    for radius in (1, 1.01, 1.5, 1.99, 2):
        assert space.point_weights(radius * direction) @ values == pytest.approx(np.log(radius), abs=2e-4)
    for radius in (0.98, 2.03):
        with pytest.raises(fs.InputError, match="outside"):
            space.point_weights(radius * direction)


def test_a_narrow_heater_on_an_arc_gives_all_its_heat():
    centre, width = np.array([[np.cos(0.26)], [np.sin(0.26)]]), 0.01
    heater = fs.Neumann(lambda x: np.exp(-((x - centre) ** 2).sum(axis=0) / width**2))
    result = fs.estimate(fs.Problem("disk", boundary=heater), fs.Integral(), relative=0.02, **QUIET)
    assert result.converged
    assert result.value == pytest.approx(np.sqrt(np.pi) * width, rel=0.02)


def test_a_flow_along_a_curved_wall_keeps_a_constant():
    problem = fs.Problem("disk", diffusivity=1e-3, velocity=lambda x: [-x[1], x[0]], initial=1, boundary=SEALED)
    run = fs.simulate(problem, fs.SquaredNorm(), samples=1, level=1, space="fem2", **QUIET)
    assert run.values["SquaredNorm()"] == pytest.approx(np.pi, rel=1e-5)


def test_an_estimate_on_the_disk_is_right_and_its_fields_are_round(tmp_path):
    zeros = jn_zeros(0, 50)
    exact = np.pi * np.sum(4 / zeros**2 * np.exp(-0.05 * zeros**2))
    problem = fs.Problem("disk", diffusivity=0.05, initial=1, noise=fs.Additive(fs.Matern(0.5), 0.05))
    result = fs.estimate(problem, fs.Integral(), rmse=3e-3, space="fem2", out=tmp_path, **QUIET)
    assert result.converged
    assert not result.warnings
    assert abs(result.value - exact) < 9e-3
    saved = fs.load(tmp_path).mesh
    assert np.hypot(*saved.points[saved.boundary_vertices].T) == pytest.approx(1, abs=1e-8)
    straight = fs.Problem(fs.read_mesh("disk", curved=False), diffusivity=0.05, initial=1, noise=problem.noise)
    with pytest.raises(fs.StorageError):
        fs.estimate(straight, fs.Integral(), rmse=3e-3, space="fem2", out=tmp_path, **QUIET)


@pytest.mark.parametrize(("shape", "relative", "told"), [("disk", 0.02, 1), ("disk", 0.3, 0), ("hexagon", 0.02, 0)])
def test_coarse_facets_are_told_of_once_if_they_could_matter(shape, relative, told):
    problem = fs.Problem(fs.read_mesh(shape, curved=False), initial=1)
    result = fs.estimate(problem, [fs.Integral(), fs.Norm()], relative=relative, **QUIET)
    assert sum("about 4.7% of the domain" in warning for warning in result.warnings) == len(result.warnings) == told


def test_a_cell_that_is_turned_inside_out_is_refused_with_its_place():
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0.6], [0.5, 0.5], [0, 0.5]]
    with pytest.raises(fs.MeshError, match=r"inside out, the first at \(0.333333333, 0.333333333\)"):
        fs.read_mesh(meshio.Mesh(points, {"triangle6": [range(6)]}))


@pytest.mark.parametrize(
    ("curved", "words"),
    [
        ({"top": lambda x: np.hypot(*x) - 3}, r"far from the equation of the boundary 'top'.*\(0.5, 0.866"),
        ({...: lambda x: 1 + x[0] ** 2}, "far from"),
        ({...: lambda x: np.maximum(np.hypot(*x) - 1, x[1] + 0.1 * x[0] - 0.97)}, "too sharply"),
        ({"rim": circle}, "but the mesh has"),
        ({...: 1.0}, "needs a function"),
        ({...: lambda x: x[0] < 1}, "must return a number"),
        ({...: lambda x: x[2]}, "raised IndexError"),
        (circle, "True, False, or a dict"),
    ],
)
def test_a_bad_equation_is_refused(curved, words):
    with pytest.raises(fs.MeshError, match=words):
        fs.read_mesh("hexagon", curved=curved)


def test_points_that_were_scaled_without_their_curves_are_refused():
    disk = fs.read_mesh("disk")
    with pytest.raises(fs.MeshError, match="not its curved sides"):
        fs.Problem(replace(disk, points=1e-3 * disk.points))


def test_a_box_with_a_curved_side_has_no_spectral_space():
    mesh = fs.read_mesh(fs.box([1, 1], 1), curved={"top": lambda x: x[1] - 1 - 0.3 * x[0] * (1 - x[0])})
    with pytest.raises(fs.InputError, match="box"):
        fs.estimate(fs.Problem(mesh), rmse=0.1, space="spectral")
