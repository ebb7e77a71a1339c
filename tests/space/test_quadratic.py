"""Elements of degree 2, against polynomials and separable solutions."""

import numpy as np
import pytest
from exact import box_eigenvalues

import femspde as fs
from femspde.output.vtk import write_vtu
from femspde.problem.problem import Statement
from femspde.space.choice import ladder_of

P2 = fs.FiniteElements(degree=2)
RUN = {"seed": 1, "workers": 1, "progress": False, "space": P2}


def ladder(mesh, **given):
    problem = fs.Problem(mesh, **given)
    return ladder_of(P2, problem.mesh, Statement(problem).operators, 1.0)


def orders(errors):
    return -np.diff(np.log2(np.abs(errors)), axis=0)


def parabola(x):
    return 1 + x[0] * x[-1] - 2 * x[0] ** 2 + x[-1]


@pytest.mark.parametrize(("dim", "cells"), [(1, 4), (2, 3), (3, 2)])
def test_eigenvalues_converge_at_fourth_order(dim, cells):
    spaces = ladder(fs.box([1] * dim, cells))
    exact = box_eigenvalues([1] * dim, 1, diffusivity=1)[0]
    errors = [spaces.space(level).modes(1, 0).values[0] / exact - 1 for level in range(3)]
    assert orders(errors)[-1] == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_parabola_is_held_lifted_drawn_and_integrated_exactly(dim):
    spaces = ladder(fs.box([1] * dim, 2), boundary=fs.Neumann())
    coarse, fine = spaces.space(0), spaces.space(1)
    field = coarse.project(lambda points: parabola(points.T), 0)
    assert spaces.lift(0, 1) @ field == pytest.approx(parabola(fine.nodes.T))
    assert spaces.draw(field, 0, 1) == pytest.approx(parabola(spaces.canvas(1).points.T))
    point = np.array([0.3, 0.9, 0.55][:dim])
    assert coarse.point_weights(point) @ field == pytest.approx(parabola(point))
    rule = coarse.quadrature(None)
    assert (rule.weights > 0).all()
    times_x = rule.weights @ (rule.values(field[:, None])[:, 0] * rule.points[:, 0])
    assert times_x == pytest.approx(7 / 12 if dim == 1 else 5 / 12)
    assert coarse.integral_weights("right") @ field == pytest.approx(1 if dim == 1 else 0, abs=1e-12)


def test_the_levels_below_a_fine_mesh_are_subspaces_of_it():
    spaces = ladder(
        fs.box([1, 1], 16), diffusivity=lambda x: 1 + x[0], boundary={"left": fs.Dirichlet(), ...: fs.Robin(2)}
    )
    assert spaces.coarsest <= -2
    fine = spaces.space(0)
    for level in range(spaces.coarsest, 0):
        lift, coarse = spaces.lift(level, 0), spaces.space(level)
        assert abs(lift.T @ fine.mass @ lift - coarse.mass).max() < 1e-14
        assert abs(lift.T @ fine.stiffness[0] @ lift - coarse.stiffness[0]).max() < 1e-11
        assert spaces.footprint(level).dofs == coarse.dofs


@pytest.mark.parametrize("mesh", [fs.box(1, 64), fs.box([2, 1], [32, 16]), fs.box([1, 1, 1], 8)])
def test_a_refined_mesh_has_quadratic_levels_below_it(mesh):
    spaces = ladder(fs.read_mesh(mesh, subdomains={"half": lambda x: x[0] < 0.5}), boundary=fs.Neumann())
    space = spaces.space(-1)
    assert space.dofs == spaces.footprint(-1).dofs == len(mesh.points)
    field = space.project(lambda points: parabola(points.T), 0)
    assert spaces.draw(field, -1, 0) == pytest.approx(parabola(spaces.canvas(0).points.T))
    assert space.integral_weights("half").sum() == pytest.approx(0.5)
    assert spaces.cell_size(-1) == pytest.approx(2 * spaces.cell_size(0))
    lowest = spaces.space(spaces.coarsest)
    assert spaces.draw(np.ones(lowest.size), spaces.coarsest, spaces.coarsest) == pytest.approx(
        np.ones(len(mesh.points))
    )


def test_a_name_that_cuts_through_the_coarser_cells_is_kept():
    mesh = fs.read_mesh(fs.box([1, 1], 16), subdomains={"strip": lambda x: x[0] < 1 / 16})
    spaces = ladder(mesh, boundary=fs.Neumann())
    assert spaces.space(spaces.coarsest).integral_weights("strip").sum() == pytest.approx(1 / 16)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_gradient_is_sharp_at_the_rim_of_a_material(degree):
    """Two layers in series carry one flux, so their slopes are 1/50.5 and 100/50.5."""
    mesh = fs.read_mesh("square", subdomains={"metal": lambda x: x[0] < 0.5, "paste": lambda x: x[0] > 0.5})
    boundary = {"left": fs.Dirichlet(0), "right": fs.Dirichlet(1), ...: fs.Neumann()}
    problem = fs.Problem(mesh, diffusivity={"metal": 100, "paste": 1}, boundary=boundary, end_time=1e3)
    slope = fs.Average(lambda u, grad: grad(u)[0], over="metal")
    done = fs.simulate(problem, slope, steps=8, stepper="implicit-euler", **RUN | {"space": fs.FiniteElements(degree)})
    assert done.mean == pytest.approx(1 / 50.5)


def test_every_kind_of_boundary_data_keeps_the_order():
    """u = exp(x + y) is steady for A u = Δu − 2 u."""

    def exact(x):
        return np.exp(x[0] + x[1])

    boundary = {
        "right": fs.Neumann(exact),
        "top": fs.Robin(lambda x: 1 + x[0] ** 2, lambda x: (2 + x[0] ** 2) * exact(x)),
        ...: fs.Dirichlet(exact),
    }
    problem = fs.Problem(fs.box([1, 1], 2), reaction=2, boundary=boundary, end_time=1e3)
    assert_orders(problem, exact, (np.e - 1) ** 2)


def test_a_source_that_does_not_vanish_on_the_boundary_keeps_the_order():
    def exact(x):
        return np.sin(x[0]) * np.cos(x[1])

    problem = fs.Problem(fs.box([1, 1], 2), drift=lambda x: 2 * exact(x), boundary=fs.Dirichlet(exact), end_time=1e3)
    assert_orders(problem, exact, (1 - np.cos(1)) * np.sin(1))


def assert_orders(problem, exact, integral):
    """3 in L² and 4 for the integral, of a steady state."""
    errors = []
    for level in (1, 2, 3):
        done = fs.simulate(problem, fs.Integral(), level=level, steps=8, stepper="implicit-euler", **RUN)
        spaces = ladder(problem.mesh, boundary=fs.Neumann())
        space = spaces.space(level)
        values = spaces.draw(done.fields["u"][space.vertices], level, level + 1)
        gaps = values - exact(spaces.canvas(level + 1).points.T)
        errors.append([np.sqrt(np.mean(gaps**2)), done.mean - integral])
    assert orders(errors)[-1] == pytest.approx([3, 4], abs=0.3)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_paraview_gets_quadratic_cells(dim, tmp_path):
    vtk = pytest.importorskip("vtk")
    mesh = fs.box([1] * dim, 2)
    mesh = fs.read_mesh(mesh, subdomains={"half": lambda x: x[0] < 0.5})
    done = fs.simulate(fs.Problem(mesh, diffusivity=0, initial=parabola), **RUN)
    write_vtu(tmp_path / "u.vtu", done.mesh, done.fields)
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetNumberOfCells() == len(mesh.cells)
    for number in range(len(mesh.cells)):
        cell, place = grid.GetCell(number), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), [0.1, 0.2 * (dim > 1), 0.3 * (dim > 2)], place, weights)
        value = done.fields["u"][[cell.GetPointId(node) for node in range(len(weights))]] @ weights
        assert value == pytest.approx(parabola(place[:dim]))
        assert grid.GetCellData().GetArray("half").GetValue(number) == (place[0] < 0.5)


@pytest.mark.parametrize("degree", [0, 3, 1.5, "2", True])
def test_other_degrees_are_refused(degree):
    with pytest.raises(fs.InputError, match="degree 1 or 2"):
        fs.FiniteElements(degree)
