"""Cracks of no width stay open, and seams do not."""

from itertools import islice

import meshio
import numpy as np
import pytest
import skfem
from mesh_files import grid, has_note, refusal, side_by_side, sizes
from skfem.io.meshio import to_meshio

from femspde.mesh.coarsening import coarsenings
from femspde.mesh.formats.raw import Kind, from_blocks, welded
from femspde.mesh.locating import interpolation
from femspde.mesh.reading import read_mesh
from femspde.mesh.refinement import refine
from femspde.mesh.report import describe, is_convex
from femspde.mesh.unrefining import unrefined


def slit(points, cells, low=0.5, high=2.0):
    """Cut along x = 1/2, for y between `low` and `high`."""
    doubled = (points[:, 0] == 0.5) & (points[:, 1] > low) & (points[:, 1] < high)
    east = points[cells].mean(axis=1)[:, :1] > 0.5
    copies = len(points) + np.cumsum(doubled) - 1
    return np.vstack([points, points[doubled]]), np.where(east & doubled[cells], copies[cells], cells)


def jump(mesh):
    """A function that is continuous but for the crack, across which it changes its sign."""
    east = np.zeros(len(mesh.points), bool)
    east[mesh.cells[mesh.points[mesh.cells, 0].mean(axis=1) > 0.5]] = True
    return np.where(east, 1, -1) * (mesh.points[:, 1] - 0.5).clip(min=0)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("ends", [(0.5, 2), (0.25, 0.75)], ids=["from a side", "within"])
@pytest.mark.parametrize("simplices", [True, False])
def test_crack_stays_open_unless_merged(dim, ends, simplices):
    boxes = to_meshio((skfem.MeshQuad, skfem.MeshHex)[dim - 2]().refined(2))
    points, cells = slit(*(grid(dim, 4) if simplices else (boxes.points, boxes.cells[0].data)), *ends)
    mesh, closed = read_mesh(points, cells), read_mesh(points, cells, merge=True)
    assert mesh.points.tolist() == points.tolist() and has_note(mesh, "crack", "merge=True")
    assert len(mesh.boundary_facets) - len(closed.boundary_facets) == (4, 32)[dim - 2]
    assert (len(closed.points), is_convex(closed), is_convex(mesh)) == (5**dim, True, False)
    assert "has a crack" in describe(mesh)["warnings"][-1]
    assert "merge=True" in refusal(mesh, merge=True)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_touching_parts_are_joined_unless_kept_apart(dim):
    points, cells = side_by_side(grid(dim), grid(dim), np.eye(dim)[0])
    assert len(read_mesh(points, cells).points) == 7 * 4 ** (dim - 1)
    apart = read_mesh(points, cells, merge=False)
    assert len(apart.points) == len(points) and has_note(apart, "2 separate pieces")
    assert "overlap" in refusal(side_by_side(grid(dim), grid(dim), 0), merge=False)
    assert "True, False or None" in refusal((points, cells), merge="no")


def test_crack_beside_a_touching_part():
    points, cells = side_by_side(slit(*grid(2, 4)), grid(2, 4), [1, 0])
    assert len(read_mesh(points + 1e-12 * np.sin(np.arange(len(points)))[:, None], cells).points) == 45 + 2


@pytest.mark.parametrize("dim", [2, 3])
def test_seam_of_a_ring_is_joined_even_if_it_shares_an_end(dim):
    points, cells = grid(dim, 8)
    angles, radii = 2 * np.pi * points[:, 0], 1 + points[:, 1]
    ring = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), points[:, 2:]])
    (end,) = np.flatnonzero((points == np.eye(dim)[0]).all(axis=1))
    for rows in (cells, np.where(cells == end, 0, cells)):
        assert len(read_mesh(ring, rows).points) == 8 * 9 ** (dim - 1)


def test_each_lip_keeps_its_name():
    points, cells = slit(*grid(2, 4))
    east = [*np.flatnonzero((points == 0.5).all(axis=1)), 25, 26]
    mesh = read_mesh(meshio.Mesh(points, [("triangle", cells)], point_sets={"east": east}))
    assert sizes(mesh.boundaries) == {"east": 2} and np.unique(mesh.boundaries["east"]).tolist() == east


def test_parts_that_repeat_the_nodes_keep_the_crack():
    points, cells = slit(*grid(2, 4))
    raw = welded([from_blocks(points, [(Kind.TRIANGLE, cells)]), from_blocks(points, [(Kind.LINE, cells[:, :2])])])
    assert raw.nodes.tolist() == [*cells.ravel(), *cells[:, :2].ravel()]


@pytest.mark.parametrize("dim", [2, 3])
def test_crack_survives_refining_and_locating(dim):
    mesh = read_mesh(*slit(*grid(dim, 4)))
    fine, prolongation = refine(mesh)
    assert prolongation @ jump(mesh) == pytest.approx(jump(fine))
    beside = np.array([[0.5 - 1e-9, 0.9, 0.3], [0.5 + 1e-9, 0.9, 0.3]])[:, :dim]
    assert interpolation(fine, beside) @ jump(fine) == pytest.approx([-0.4, 0.4])
    assert len(unrefined(fine).points) == len(mesh.points)


@pytest.mark.parametrize(("dim", "cells"), [(2, 32), (3, 16)])
def test_coarse_spaces_do_not_reach_across_the_crack(dim, cells):
    mesh = read_mesh(*slit(*grid(dim, cells)))
    values, steps = jump(mesh), 0
    for kept, prolongation in islice(coarsenings(mesh, np.zeros(len(mesh.points), bool)), 3):
        rows, columns = prolongation.nonzero()
        assert (values[rows] * values[kept][columns] >= 0).all()
        values, steps = values[kept], steps + 1
    assert steps == 3
