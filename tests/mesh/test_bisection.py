import numpy as np
import pytest

import femspde as fs
from femspde.mesh.bisection import Bisection, edges_of, edges_to_halve, shortest_edge
from femspde.space.elements import simplex_measures


def worst_shape(mesh):
    longest = np.linalg.norm(np.diff(mesh.points[edges_of(mesh.cells)], axis=2), axis=3).max(axis=(1, 2))
    return (mesh.cell_measures / longest**mesh.dim).min()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bisection_keeps_a_mesh_conforming_nested_and_named(dim):
    rng, even = np.random.default_rng(1), fs.box([1] * dim, 2)
    moved = even.points + 0.1 * rng.random(even.points.shape) * (even.points == 0.5)
    sides = {"left": even.boundaries["left"]}
    first = mesh = fs.read_mesh(moved, even.cells, boundaries=sides, subdomains={"west": lambda x: x[0] < 0.5})
    for _ in range(6):
        edges = rng.choice(edges_of(mesh.cells).reshape(-1, 2), 2)
        step = Bisection(mesh, np.concatenate([edges, edges_to_halve(mesh, np.array([0]))]))
        assert step.prolongation @ mesh.points == pytest.approx(step.mesh.points)
        assert np.bincount(step.parents, step.mesh.cell_measures) == pytest.approx(mesh.cell_measures)
        mesh = step.mesh
    # A hanging node would leave facets inside that belong to one cell only.
    assert simplex_measures(mesh, mesh.boundary_facets).sum() == pytest.approx(2 * dim)
    on_left = mesh.boundary_facets[(mesh.points[mesh.boundary_facets, 0] == 0).all(axis=1)]
    assert sorted(np.sort(mesh.boundaries["left"]).tolist()) == sorted(on_left.tolist())
    west = [each.cell_measures[each.subdomains["west"]].sum() for each in (first, mesh)]
    assert west[1] == pytest.approx(west[0])
    assert mesh.cell_measures.min() < 2.0 ** (-6 * dim)
    assert worst_shape(mesh) > worst_shape(first) / 8


def test_halving_at_a_vertex_ends_while_the_coordinates_still_have_digits():
    mesh = fs.box([100, 100], 2, origin=5e6)
    for _ in range(40):
        mesh = Bisection(mesh, edges_to_halve(mesh, np.array([0]))).mesh
    assert len(edges_to_halve(mesh, np.array([0]))) == 0
    assert mesh.cell_measures.min() > shortest_edge(mesh) ** 2 / 32
    assert mesh.measure == pytest.approx(1e4, rel=1e-9)
