from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from femspde.errors import InputError, LimitError
from femspde.mesh.shapes import SHAPES, box, box_frame
from femspde.mesh.simplicial import Mesh

TURN = Rotation.from_rotvec([0.3, -0.2, 0.25]).as_matrix()


@pytest.mark.parametrize(
    ("name", "vertices", "cells", "measure"),
    [("interval", 5, 4, 1), ("square", 25, 32, 1), ("cube", 125, 384, 1), ("hexagon", 19, 24, 1.5 * 3**0.5)],
)
def test_shape_has_its_size_and_named_sides_cover_its_boundary(name, vertices, cells, measure):
    mesh = SHAPES[name]()
    assert (len(mesh.points), len(mesh.cells)) == (vertices, cells)
    assert mesh.measure == pytest.approx(measure)
    named = np.sort(np.concatenate(list(mesh.boundaries.values())), axis=1)
    assert sorted(named.tolist()) == mesh.boundary_facets.tolist()


def test_box_sides_lie_where_their_names_say():
    mesh = box((2, 3, 5), (1, 2, 3))
    planes = {
        "left": (0, 0),
        "right": (0, 2),
        "front": (1, 0),
        "back": (1, 3),
        "bottom": (2, 0),
        "top": (2, 5),
    }
    for name, (axis, position) in planes.items():
        assert (mesh.points[mesh.boundaries[name], axis] == position).all()
    flat = box((2, 3))
    assert (flat.points[flat.boundaries["top"], 1] == 3).all()


def test_hexagon_is_equilateral():
    mesh = SHAPES["hexagon"]()
    corners = mesh.points[mesh.cells]
    assert np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2) == pytest.approx(0.5)


@pytest.mark.parametrize("sides", [0, -1, np.nan, (1, np.inf), (), (1, 1, 1, 1), "1", None, True, [1, [2]]])
def test_box_refuses_bad_sides(sides):
    with pytest.raises(InputError, match="side lengths"):
        box(sides)


@pytest.mark.parametrize("cells", [0, 2.5, (1, 2, 3), (4,), "4"])
def test_box_refuses_bad_cells(cells):
    with pytest.raises(InputError, match="cell"):
        box((1, 1), cells)


def test_box_refuses_a_size_beyond_memory():
    with pytest.raises(LimitError, match="fewer cells"):
        box((1, 1, 1), 10**6)


@pytest.mark.parametrize("sides", [(2,), (2, 3), (5, 2, 3)])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1, 5e6)])
def test_frame_of_a_box_anywhere(sides, scale, shift):
    dim = len(sides)
    mesh = box(sides, 3)
    for directions in (np.eye(dim), np.eye(3)[3 - dim :], TURN[:dim]):
        corner, edges = box_frame(replace(mesh, points=scale * mesh.points @ directions + shift))
        assert corner == pytest.approx(shift, abs=1e-8 * scale)
        assert edges == pytest.approx(scale * np.diag(sides) @ directions, abs=1e-8 * scale)


def test_frame_of_an_unstructured_rectangle_in_single_precision():
    points = np.vstack([box((2, 1), 20).points, np.random.default_rng(1).uniform(0.1, 0.9, (30, 2))])
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    rounded = (points @ turn).astype(np.float32).astype(float)
    _, edges = box_frame(Mesh(rounded, Delaunay(points).simplices))
    assert edges == pytest.approx(np.diag([2, 1]) @ turn, abs=1e-6)


def test_other_domains_have_no_frame():
    square, line = box((1, 1)), box(1)
    slit = square.cells.copy()
    slit[(slit == 2) & (square.points[slit, 1].mean(axis=1, keepdims=True) > 0.5)] = 25
    for mesh in (
        SHAPES["hexagon"](),
        replace(square, points=square.points @ [[1, 0], [1e-4, 1]]),
        replace(square, cells=np.delete(square.cells, 10, axis=0)),
        Mesh(np.vstack([square.points, square.points[2]]), slit),
        replace(line, cells=line.cells[[0, 2, 3]]),
        Mesh(np.vstack([np.zeros(3), np.eye(3)]), np.array([[0, 1, 2, 3]])),
    ):
        assert box_frame(mesh) is None
