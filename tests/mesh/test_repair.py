"""Each repair, and each mesh that describes no domain."""

import meshio
import numpy as np
import pytest
import skfem
from mesh_files import grid, in_space, refusal, side_by_side
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from femspde.mesh.reading import read_mesh
from femspde.mesh.report import describe, is_convex

TURN = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)
every_dim = pytest.mark.parametrize("dim", [1, 2, 3])
# As made; tiny; turned and far away; turned and in single precision.
every_place = pytest.mark.parametrize(
    "move",
    [
        lambda points: points,
        lambda points: 1e-9 * points,
        lambda points: 30 * in_space(points) @ TURN + [5e5, 6e6, 0],
        lambda points: (in_space(points) @ TURN).astype(np.float32),
    ],
    ids=["unit", "tiny", "map", "single"],
)


@every_dim
def test_each_repair_gets_a_line(dim):
    points, cells = side_by_side(grid(dim, 1), grid(dim, 1), np.eye(dim)[0] * (1 + 1e-12))
    mesh = read_mesh(np.vstack([points, [np.nan] * dim]), np.vstack([cells, cells[0, ::-1]]))
    assert mesh.notes == (
        "Dropped 1 unused node.",
        ("Merged 1 coincident node.", "Merged 2 coincident nodes.", "Merged 4 coincident nodes.")[dim - 1],
        "Dropped 1 repeated cell (duplicates).",
    )


@every_dim
def test_a_narrow_gap_stays_open(dim):
    points, cells = side_by_side(grid(dim), grid(dim), np.eye(dim)[0] * 1.0001)
    assert len(read_mesh(points, cells).points) == len(points)


@pytest.mark.parametrize("dim", [2, 3])
def test_thin_and_graded_meshes_are_left_alone(dim):
    points, cells = grid(dim, 6)
    scattered = np.vstack([np.unique(CUBE[:, :dim], axis=0), np.random.default_rng(1).random((200, dim))])
    squash = [1, 1e-7, 1][:dim]
    for source in (
        (points**10, cells),
        (points * squash, cells),
        (scattered * squash, Delaunay(scattered).simplices),
    ):
        mesh = read_mesh(source)
        assert (len(mesh.points), mesh.notes) == (len(source[0]), ())


@pytest.mark.parametrize("dim", [1, 2])
def test_tilted_mesh_keeps_its_coordinates(dim):
    points, cells = grid(dim)
    tilted = np.round(in_space(points) @ TURN + 3, 5)
    mesh = read_mesh(tilted, cells)
    assert (mesh.dim, mesh.points.tolist()) == (dim, tilted.tolist())
    assert mesh.measure == pytest.approx(1, rel=1e-4)
    assert "other than" in mesh.notes[0]


def test_roundoff_in_z_is_no_tilt():
    points, cells = grid(2)
    mesh = read_mesh(np.column_stack([points, 1e-17 * np.sin(np.arange(16))]), cells)
    assert (mesh.points.shape, mesh.notes) == ((16, 2), ())


@pytest.mark.parametrize(
    ("corners", "area"),
    [
        ([[0, 0], [4, 1], [0, 2], [3.5, 1]], 0.5),
        ([[0, 0], [1, 0], [2, 0], [1, 9]], 9),
        ([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [1, 1], [0, 1]], 3),
        ([[0, 0], [1, 0], [0, 1], [0, 1]], 0.5),
    ],
    ids=["dart", "straight corner", "L", "collapsed"],
)
def test_polygon_from_any_corner_in_either_direction(corners, area):
    for start in range(len(corners)):
        for step in (1, -1):
            polygon = np.roll(np.arange(len(corners)), start)[::step]
            assert read_mesh(meshio.Mesh(corners, [("polygon", [polygon])])).measure == pytest.approx(area)


def test_hexahedra_wedges_and_pyramids_are_split_to_match():
    points = np.vstack([CUBE, CUBE + np.array([1, 0, 0]), [[0.5, 0.5, 2]]])
    blocks = {
        "hexahedron": [range(8)],
        "wedge": [[8, 9, 10, 12, 13, 14], [8, 10, 11, 12, 14, 15]],
        "pyramid": [[4, 5, 6, 7, 16]],
        "quad": [[0, 1, 2, 3]],
    }
    for seed in range(10):
        order = np.random.default_rng(seed).permutation(len(points))
        cells = [(kind, np.argsort(order)[np.array(rows)]) for kind, rows in blocks.items()]
        mesh = read_mesh(meshio.Mesh(points[order], cells, cell_sets={"floor": [[], [], [], [0]]}))
        assert (len(mesh.cells), len(mesh.boundary_facets), len(mesh.boundaries["floor"])) == (14, 22, 2)
        assert mesh.measure == pytest.approx(2 + 1 / 3)


def test_hexahedron_collapsed_to_a_wedge():
    assert read_mesh(CUBE, [[0, 1, 2, 2, 4, 5, 6, 6]]).measure == pytest.approx(0.5)


@every_place
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("counts", [(1, 2), (2, 3)], ids=["hanging", "non-matching"])
def test_interface_must_conform(dim, counts, move):
    points, cells = side_by_side(grid(dim, counts[0]), grid(dim, counts[1]), np.eye(dim)[0])
    assert "hanging nodes" in refusal(move(points), cells)


def test_faces_cut_along_different_diagonals():
    points, cells = grid(3, 1)
    assert "not conforming" in refusal(side_by_side((points, cells), (points * [1, -1, 1], cells), [1, 1, 0]))


@every_place
@every_dim
@pytest.mark.parametrize("scale", [1, 0.01], ids=["across", "within"])
def test_parts_must_not_overlap(dim, scale, move):
    points, cells = grid(dim)
    points, cells = side_by_side(grid(dim, 5), (scale * points, cells), [0.43, 0.47, 0.52][:dim])
    assert "Cells overlap" in refusal(move(points), cells)


@every_place
@every_dim
def test_node_pushed_through_its_neighbours(dim, move):
    points, cells = grid(dim, 4)
    points[(points == 0.5).all(axis=1)] += [0.3, 0.07, 0.11][:dim]
    assert "folded" in refusal(move(points), cells)


@every_place
def test_cell_with_corners_on_a_line(move):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [1 / 3, 1 / 3]])
    assert "zero area" in refusal(move(points), [[0, 1, 4], [1, 2, 4], [0, 4, 2], [0, 2, 3]])


@pytest.mark.parametrize(
    ("kind", "points", "cells", "cause"),
    [
        ("line", [[0], [1], [1]], [[0, 1], [1, 2]], "zero length"),
        ("triangle", CUBE[:4], [[0, 1, 2], [0, 2, 2]], "zero area"),
        ("triangle", np.zeros((3, 3)), [[0, 1, 2]], "zero area"),
        ("tetra", CUBE, [[0, 1, 2, 3], [0, 1, 2, 4]], "zero volume"),
        ("hexahedron", CUBE, [[0, 1, 1, 0, 4, 5, 5, 4]], "zero volume"),
        ("quad", CUBE[:4], [[0, 1, 3, 2]], "crosses itself"),
        ("triangle", [[0, 0], [1, 0], [0, 1], [0, -1], [1, 2]], [[0, 1, 2], [0, 1, 3], [0, 1, 4]], "manifold"),
        ("line", CUBE[:4], [[0, 1], [1, 2], [2, 3], [3, 0]], "Physical Surface"),
        ("triangle", CUBE, [[0, 1, 3], [0, 1, 4], [0, 3, 4], [1, 3, 4]], "closed surface"),
        ("triangle", [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.02]], [[0, 1, 2], [1, 2, 3]], "curved"),
        ("triangle", [[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "NaN"),
        ("tetra", CUBE[:4, :2], [[0, 1, 2, 3]], "only 2 coordinates"),
    ],
)
def test_no_domain(kind, points, cells, cause):
    assert cause in refusal(meshio.Mesh(points, [(kind, cells)]))


def test_only_the_report_tells_that_an_l_shape_is_not_convex():
    mesh = read_mesh(skfem.MeshTri.init_lshaped())
    assert not is_convex(mesh) and mesh.notes == ()
    assert "14% of its hull" in describe(mesh)["warnings"][0]  # 3 of 3.5
