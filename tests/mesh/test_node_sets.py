"""Which node sets become boundaries, whatever their format."""

import meshio
import numpy as np
import pytest
import skfem
from mesh_files import centres, grid, has_note, refusal, sizes
from skfem.io.meshio import to_meshio

from femspde.mesh.reading import read_mesh


def source(dim, cell_sets=None, **chosen):
    points, cells = grid(dim, 4)
    sets = {name: np.flatnonzero(where(points.T)) for name, where in chosen.items()}
    kind = ("line", "triangle", "tetra")[dim - 1]
    return meshio.Mesh(points, [(kind, cells)], point_sets=sets, cell_sets=cell_sets)


@pytest.mark.parametrize(("dim", "facets"), [(1, 1), (2, 4), (3, 32)])
def test_side_becomes_a_boundary_and_a_region_does_not(dim, facets):
    mesh = read_mesh(source(dim, east=lambda x: x[0] == 1, half=lambda x: x[0] < 0.6, inner=lambda x: x[0] == 0.5))
    assert sizes(mesh.boundaries) == {"east": facets}
    assert (centres(mesh, "east")[:, 0] == 1).all() and has_note(mesh, "Dropped", "'half', 'inner'")


def test_nodes_beside_the_covered_facets_are_noted():
    mesh = read_mesh(source(2, east=lambda x: (x[0] == 1) | (x.sum(axis=0) == 0)))
    assert sizes(mesh.boundaries) == {"east": 4} and has_note(mesh, "no covered facet", "'east'")


def test_nodes_of_a_subdomain_of_the_same_name_add_nothing():
    mesh = read_mesh(source(2, {"all": [np.arange(32)]}, all=lambda x: x[0] > -1))
    assert (mesh.boundaries, sizes(mesh.subdomains), mesh.notes) == ({}, {"all": 32}, ())


def test_three_corners_do_not_cover_a_face_of_a_hexahedron():
    bricks = to_meshio(skfem.MeshHex().refined(1))
    x, y, _ = bricks.points.T
    for corner in (0, 1):
        bricks.point_sets = {"two": np.flatnonzero((x == corner) | (y == 0))}
        assert sizes(read_mesh(bricks).boundaries) == {"two": 16}


def test_node_that_does_not_exist():
    mesh = source(2)
    mesh.point_sets = {"far": [99]}
    assert "'far'" in refusal(mesh)
