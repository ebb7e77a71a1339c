"""Repair undoes any mixture of faults, in any units and at any place."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import grid, in_space, refusal
from scipy.spatial.transform import Rotation

from femspde.mesh.reading import read_mesh

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
generators = st.integers(0, 2**32).map(np.random.default_rng)
scales = st.integers(-9, 9).map(lambda power: 1.7 * 10.0**power)
distances = st.sampled_from([0, 1e2, 1e5])


def shaken_grid(dim, random):
    points, cells = grid(dim)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += random.uniform(-0.05, 0.05, points[inner].shape)
    return points, cells


def placed(points, scale, distance, random):
    turn = Rotation.from_quat(random.normal(size=4))
    return scale * (turn.apply(in_space(points)) + distance * random.normal(size=3))


@seeded
@given(st.integers(1, 3), scales, distances, st.floats(0, 1), generators)
def test_faults_are_undone(dim, scale, distance, loose_share, random):
    points, cells = shaken_grid(dim, random)
    vertices, count = len(points), len(cells)
    cells = random.permuted(np.vstack([cells, cells[random.integers(count, size=3)]]), axis=1)
    loose = random.random(cells.shape) < loose_share
    copies = points[cells[loose]] + 1e-11 * random.normal(size=(loose.sum(), dim))
    cells[loose] = vertices + np.arange(len(copies))
    points = placed(np.vstack([points, copies, random.normal(size=(2, dim))]), scale, distance, random)
    order = random.permutation(len(points))
    source = meshio.Mesh(points[order], [(("line", "triangle", "tetra")[dim - 1], np.argsort(order)[cells])])

    mesh = read_mesh(source, merge=True)
    assert (len(mesh.points), len(mesh.cells), len(mesh.boundary_vertices)) == (vertices, count, 4**dim - 2**dim)
    assert mesh.measure / scale**dim == pytest.approx(1, rel=1e-8)
    assert np.abs(mesh.points[mesh.cells] - points[cells[:count], : mesh.points.shape[1]]).max() < 1e-9 * scale
    again = read_mesh(mesh.points, mesh.cells)
    assert (again.points.tolist(), again.cells.tolist()) == (mesh.points.tolist(), mesh.cells.tolist())


@seeded
@given(st.integers(4, 20), scales, distances, generators)
def test_star_shaped_polygon_keeps_its_area(count, scale, distance, random):
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.9, count)) / count
    radii = random.uniform(0.2, 1, count)
    area = (radii * np.roll(radii, -1) * np.sin(np.roll(angles, -1) - angles)).sum() / 2
    points = placed(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), scale, distance, random)
    mesh = read_mesh(meshio.Mesh(points, [("polygon", [np.arange(count)])]))
    assert (len(mesh.cells), mesh.measure / scale**2) == (count - 2, pytest.approx(area, rel=1e-8))


@seeded
@given(st.integers(2, 3), scales, distances, generators)
def test_one_hanging_node_is_found(dim, scale, distance, random):
    points, cells = shaken_grid(dim, random)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    cell, corner = random.choice(np.argwhere(inner[cells]))
    ends = [corner, (corner + 1) % (dim + 1)]
    halves = np.array([cells[cell], cells[cell]])
    halves[[0, 1], ends] = len(points)
    share = random.uniform(0.1, 0.9)
    points = np.vstack([points, [share, 1 - share] @ points[cells[cell, ends]]])
    cells = np.vstack([np.delete(cells, cell, axis=0), halves])
    assert "hanging" in refusal(placed(points, scale, distance, random), cells)
