"""Point and cell data: through the repairs, as functions of x, and in a problem."""

import pickle

import meshio
import numpy as np
import pytest
from mesh_files import grid, in_space

from femspde.errors import InputError
from femspde.mesh.interpolant import Interpolant, with_interpolants
from femspde.mesh.reading import read_mesh
from femspde.mesh.refinement import refine


def test_data_follow_dropped_merged_and_split():
    points = np.array([[9, 9], [0, 0], [1, 0], [1, 1], [0, 1], [1, 0], [2, 0], [1, 1]], float)
    source = meshio.Mesh(
        points,
        [("line", [[1, 2]]), ("quad", [[1, 2, 3, 4], [2, 3, 4, 1]]), ("triangle", [[5, 6, 7]])],
        point_data={"place": points, "jump": [0, 1, 1, 1, 1, 3, 3, 3.0], "number": np.arange(8)},
        cell_data={"k": [[-1.0], [0.5, 0.7], [2.0]]},
    )
    mesh = read_mesh(source)
    assert mesh.point_data["place"].tolist() == mesh.points.tolist()
    assert mesh.point_data["jump"].tolist() == [1, 2, 2, 1, 3]
    assert mesh.point_data["number"].tolist() == [1, 2, 3, 4, 6]
    assert mesh.cell_data["k"].tolist() == [0.5, 0.5, 2]
    assert [name for name in mesh.point_data if any(repr(name) in note for note in mesh.notes)] == ["jump", "number"]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_interpolant_on_a_refinement_of_a_graded_mesh(dim):
    points, cells = grid(dim, 5)
    mesh = read_mesh(points**5 + 100, cells)
    values = np.random.default_rng(0).random((len(points), 2))
    fine, prolongation = refine(mesh)
    linear = pickle.loads(pickle.dumps(Interpolant(mesh, values)))
    for _ in range(2):
        assert linear(fine.points.T) == pytest.approx((prolongation @ values).T, abs=1e-8)
    centres = fine.points[fine.cells].mean(axis=1).T
    parents = Interpolant(mesh, np.arange(len(cells)))(centres[..., None])
    assert parents.tolist() == (np.arange(len(fine.cells))[:, None] // 2**dim).tolist()
    assert linear(np.full(dim, 99.0)).min() >= 0


@pytest.mark.parametrize(
    ("role", "given"),
    [
        ("diffusivity", np.eye(2)),
        ("diffusivity", [np.array([2, 0]), np.array([0, 1])]),
        ("velocity", np.array([1.0, 0])),
        ("velocity", ((1, 0), (0, 1))),
        ("initial", np.array([1.0, 2.0])),
        ("reaction", (1, 2)),
    ],
)
def test_constants_are_not_taken_for_data_on_two_cells(role, given):
    assert with_interpolants(read_mesh(*grid(2, 1)), given, role, ("u", "v")) is given


def test_vectors_and_tensors_lose_the_coordinates_that_the_mesh_lacks():
    mesh, x = read_mesh(*grid(2)), np.array([[0.2], [0.7]])
    for given in (in_space(mesh.points), mesh.points.tolist(), tuple(mesh.points.T)):
        assert with_interpolants(mesh, given, "velocity", "u")(x) == pytest.approx(x)
    for row in ([1, 2, 3, 4, 5, 6], [1, 4, 6, 4, 2, 5, 6, 5, 3], [[1, 4], [4, 2]]):
        tensor = with_interpolants(mesh, np.array([row] * 18), "diffusivity", "u")
        assert tensor(x)[..., 0].tolist() == [[1, 4], [4, 2]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.ones(17), "16 vertices or 18 cells"),
        ("T", "no array"),
        (np.full(16, np.nan), "NaN"),
        (np.ones((16, 3)), "one"),
    ],
)
def test_bad_data(given, cause):
    with pytest.raises(InputError, match=cause):
        with_interpolants(read_mesh(*grid(2)), given, "initial", "u")


def test_as_many_cells_as_vertices():
    points, cells = grid(2, 3)
    mesh = read_mesh(points, np.delete(cells, [4, 13], axis=0))
    with pytest.raises(InputError, match="both"):
        Interpolant(mesh, np.ones(16))
    mesh.cell_data["k"] = np.ones(16)
    assert Interpolant(mesh, mesh.cell_data["k"]).on == "cells"
