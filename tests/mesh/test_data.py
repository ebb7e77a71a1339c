"""Point and cell data: through the repairs, as functions of x, and in a problem."""

import pickle

import meshio
import numpy as np
import pytest
from mesh_files import grid, in_space

import femspde as fs
from femspde.errors import InputError
from femspde.mesh.interpolant import Interpolant, with_interpolants
from femspde.mesh.reading import read_mesh
from femspde.mesh.refinement import refine
from femspde.storage.identity import digest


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
        ("initial", [np.sin, 0]),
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


def from_file(folder, cells, **arrays):
    """The unit interval in a file, with arrays given as functions of x. Those named "k" lie on the cells."""
    points, lines = grid(1, cells)
    data = {name: function(points[:, 0]) for name, function in arrays.items() if name != "k"}
    cell_data = {"k": [arrays["k"](points[lines, 0].mean(axis=1))]} if "k" in arrays else {}
    meshio.write(folder / "a.vtu", meshio.Mesh(in_space(points), [("line", lines)], data, cell_data))
    return folder / "a.vtu"


def test_initial_value_from_a_file_decays_as_its_series_says(tmp_path):
    path = from_file(tmp_path, 4, T=lambda x: 1 - np.abs(2 * x - 1))
    problem = fs.Problem(path, initial="T", end_time=0.1, quantity=fs.PointValue([0.5]))
    k = np.arange(1, 20, 2) * np.pi
    exact = np.sum(8 / k**2 * np.exp(-0.1 * k**2))
    assert fs.estimate(problem, rmse=1e-3, seed=1, workers=1).value == pytest.approx(exact, abs=3e-3)


def test_diffusivity_from_a_file_gives_the_steady_state_of_two_layers(tmp_path):
    mesh = read_mesh(from_file(tmp_path, 4, k=lambda x: np.where(x < 0.5, 1.0, 3.0)))
    options = {"boundary": fs.Dirichlet(lambda x: x[0]), "end_time": 2.0, "quantity": fs.PointValue([0.5])}
    problem = fs.Problem(mesh, diffusivity=mesh.cell_data["k"], **options)
    assert fs.estimate(problem, rmse=1e-3, seed=1, workers=1).value == pytest.approx(3 / 4, abs=3e-3)


def test_other_values_in_the_file_make_another_problem(tmp_path):
    first, same, other = (
        digest(fs.Problem(from_file(tmp_path, 4, T=function), initial="T")) for function in (np.sin, np.sin, np.cos)
    )
    assert first == same != other


@pytest.mark.parametrize("dim", [1, 2])
def test_velocity_from_a_file_gives_the_state_without_flux(tmp_path, dim):
    """∇u = b u holds for b = x and u = exp(|x|² / 2)."""
    points, cells = grid(dim, 4)
    source = meshio.Mesh(in_space(points), [(("line", "triangle")[dim - 1], cells)], {"wind": in_space(points)})
    meshio.write(tmp_path / "a.vtu", source)
    mesh, state = read_mesh(tmp_path / "a.vtu"), fs.Dirichlet(lambda x: np.exp((x**2).sum(axis=0) / 2))
    options = {"boundary": state, "initial": 1.0, "quantity": fs.PointValue([0.5] * dim)}
    problem = fs.Problem(mesh, velocity=mesh.point_data["wind"], **options)
    assert fs.estimate(problem, rmse=1e-3, seed=1, workers=1).value == pytest.approx(np.exp(dim / 8), abs=3e-3)
