from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import Delaunay
from skfem.models import laplace, mass

from femspde.mesh.coarsening import coarsenings
from femspde.mesh.refinement import refine
from femspde.mesh.shapes import SHAPES, box
from femspde.mesh.simplicial import Mesh


@cache
def unstructured(dim, cells):
    """The unit box with its vertices jittered, shuffled and triangulated anew."""
    random = np.random.default_rng(dim)
    grid = box([1] * dim, cells)
    points = grid.points + (grid.points % 1 > 0) * random.uniform(-0.3, 0.3, grid.points.shape) / cells
    order = random.permutation(len(points))
    simplices = Delaunay(points).simplices if dim > 1 else grid.cells
    mesh = Mesh(points[order], np.argsort(order)[simplices])
    return replace(mesh, cells=mesh.cells[mesh.cell_measures > 1e-14])


def on_boundary(mesh):
    return np.isin(np.arange(len(mesh.points)), mesh.boundary_vertices)


def composed(mesh, pinned):
    """Each level's vertex numbers in the mesh, and its prolongation all the way to the mesh."""
    vertices, total = np.arange(len(mesh.points)), sparse.eye_array(len(mesh.points), format="csr")
    levels = []
    for kept, prolongation in coarsenings(mesh, np.atleast_2d(pinned)):
        vertices, total = vertices[kept], total @ prolongation
        levels.append((vertices, total))
    return levels


def disk():
    mesh = refine(refine(refine(SHAPES["hexagon"]())[0])[0])[0]
    normals = np.array([[0, 1], [0.75**0.5, 0.5], [0.75**0.5, -0.5]]) / 0.75**0.5
    stretch = np.abs(mesh.points @ normals.T).max(axis=1) / np.linalg.norm(mesh.points, axis=1).clip(1e-9)
    return replace(mesh, points=mesh.points * stretch[:, None])


@pytest.mark.parametrize(("dim", "cells"), [(1, 100), (2, 48), (3, 12)])
@pytest.mark.parametrize("grading", [0, 3])
def test_prolongations_interpolate_linear_functions_and_respect_pins(dim, cells, grading):
    mesh = unstructured(dim, cells)
    if grading:
        mesh = box([1] * dim, cells)
        mesh = replace(mesh, points=np.expm1(grading * mesh.points) / np.expm1(grading))
    pinned = np.array([on_boundary(mesh), mesh.points[:, 0] == 0, np.zeros(len(mesh.points), dtype=bool)])
    levels = composed(mesh, pinned)
    assert len(levels) >= 2
    for vertices, total in levels:
        assert abs(total[vertices] - sparse.eye_array(len(vertices))).max() == 0
        assert total.data.min() > 0
        assert total.sum(axis=1) == pytest.approx(1)
        assert np.abs(total @ mesh.points[vertices] - mesh.points).max() < 1e-6
        for mask in pinned:
            assert not (total @ ~mask[vertices])[mask].any()
            assert not mask[vertices].all()
    assert 0.7 < len(levels[0][0]) * 2**dim / len(mesh.points) < 1.4


@pytest.mark.parametrize("dirichlet", [True, False])
def test_eigenvalues_are_about_as_good_as_on_a_grid_of_as_many_nodes(dirichlet):
    def matrices(mesh):
        basis = skfem.Basis(mesh.to_skfem(), skfem.ElementTriP1())
        return laplace.assemble(basis), mass.assemble(basis)

    def error(stiffness, masses, pinned):
        pencil = [matrix.tocsr()[~pinned][:, ~pinned].tocsc() for matrix in (stiffness, masses)]
        start = np.random.default_rng(0).random((~pinned).sum())
        values = np.sort(eigsh(pencil[0], 3, pencil[1], sigma=-1, v0=start)[0])
        return values[0] / (2 * np.pi**2) - 1 if dirichlet else values[1] / np.pi**2 - 1

    mesh = unstructured(2, 64)
    pinned, fine = on_boundary(mesh) & dirichlet, matrices(mesh)
    errors = [error(*fine, pinned)]
    for vertices, total in composed(mesh, pinned)[:3]:
        coarse = [total.T @ matrix @ total for matrix in fine]
        grid = box((1, 1), round(len(vertices) ** 0.5) - 1)
        errors.append(error(*coarse, pinned[vertices]))
        assert 0 < errors[-1] < 1.5 * error(*matrices(grid), on_boundary(grid) & dirichlet)
        assert 2.5 < errors[-1] / errors[-2] < 6
        assert coarse[0].nnz < 20 * len(vertices)


@pytest.mark.parametrize("name", SHAPES)
def test_refinement_is_undone(name):
    coarse = SHAPES[name]()
    fine, expected = refine(coarse)
    kept, prolongation = next(coarsenings(fine, on_boundary(fine)[None]))
    assert np.array_equal(kept, np.arange(len(coarse.points)))
    assert abs(prolongation - expected).max() < 1e-12


@pytest.mark.parametrize("make", [disk, lambda: unstructured(2, 48), lambda: box((1, 1, 1), 9)])
@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (700, 5e6)])
def test_units_and_position_change_nothing(make, scale, shift):
    mesh = make()
    copy = replace(mesh, points=scale * mesh.points + shift)
    pairs = list(zip(composed(mesh, on_boundary(mesh)), composed(copy, on_boundary(mesh)), strict=True))
    assert pairs
    for (vertices, total), (copy_vertices, copy_total) in pairs:
        assert np.array_equal(vertices, copy_vertices)
        assert abs(total - copy_total).max() < 1e-6


def test_a_curved_boundary_is_thinned_and_stays_pinned():
    mesh = disk()
    pinned = on_boundary(mesh)
    levels = composed(mesh, pinned)
    assert pinned[levels[1][0]].sum() <= pinned.sum() / 3
    for vertices, total in levels:
        assert not (total @ ~pinned[vertices])[pinned].any()


def test_small_pinned_patches_keep_their_nodes():
    mesh = unstructured(2, 48)
    inside = np.argmin(np.linalg.norm(mesh.points - 0.4, axis=1))
    patch = (mesh.points[:, 1] == 0) & (np.abs(mesh.points[:, 0] - 0.5) < 0.05)
    ends = mesh.points[patch, 0].min(), mesh.points[patch, 0].max()
    levels = composed(mesh, [patch, np.arange(len(patch)) == inside])
    assert len(levels) >= 3
    for vertices, _ in levels:
        assert inside in vertices
        assert set(ends) <= set(mesh.points[vertices[patch[vertices]], 0])


@pytest.mark.parametrize("dirichlet", [True, False])
@pytest.mark.parametrize("slit_end", [0.5, 2])
def test_nothing_couples_across_a_slit_or_between_parts(slit_end, dirichlet):
    square = box((1, 1), 40)
    cut = (square.points[:, 1] == 0.5) & (square.points[:, 0] < slit_end)
    upper = square.points[square.cells, 1].mean(axis=1, keepdims=True) > 0.5
    cells = np.where(upper & cut[square.cells], len(cut) - 1 + np.cumsum(cut)[square.cells], square.cells)
    points = np.vstack([square.points, square.points[cut]])
    order = np.random.default_rng(0).permutation(len(points))
    mesh = Mesh(points[order], np.argsort(order)[cells])
    side = np.zeros(len(points))
    side[mesh.cells] = np.where(upper, 1, -1)
    side[mesh.points[:, 0] >= slit_end] = 0
    levels = composed(mesh, on_boundary(mesh) & dirichlet)
    assert len(levels) >= 2
    for vertices, total in levels:
        rows, columns = total.tocoo().coords
        assert (side[rows] * side[vertices[columns]] >= 0).all()


def test_a_single_cell_has_nothing_below_it():
    mesh = Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]))
    assert composed(mesh, np.zeros(3, dtype=bool)) == []
