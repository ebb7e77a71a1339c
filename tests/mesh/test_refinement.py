from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem.models import laplace, mass

from femspde.mesh.refinement import refine, refined_counts
from femspde.mesh.shapes import SHAPES, box
from femspde.mesh.simplicial import Mesh

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


@st.composite
def meshes(draw):
    """Distorted boxes with corners in any order, and a subdomain."""
    counts = draw(st.lists(st.integers(1, 3), min_size=1, max_size=3))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    grid = box(counts, counts)
    points = grid.points + draw(st.sampled_from([0, 0.15])) * random.uniform(-1, 1, grid.points.shape)
    cells = random.permuted(grid.cells, axis=1)
    return Mesh(points, cells, grid.boundaries, {"some": np.arange(0, len(cells), 2)})


def squared_edges(mesh):
    corners = mesh.points[mesh.cells]
    start, end = np.triu_indices(mesh.dim + 1, 1)
    return ((corners[:, start] - corners[:, end]) ** 2).sum(axis=2)


@seeded
@given(meshes())
def test_prolongation_gives_the_same_function(mesh):
    fine, prolongation = refine(mesh)
    assert prolongation.format == "csr"
    assert np.array_equal(fine.points[: len(mesh.points)], mesh.points)
    for form in (mass, laplace):
        on_coarse, on_fine = (
            form.assemble(skfem.Basis(each, each.elem())) for each in (mesh.to_skfem(), fine.to_skfem())
        )
        assert abs(prolongation.T @ on_fine @ prolongation - on_coarse).max() < 1e-12


@seeded
@given(meshes())
def test_children_share_their_parent_equally_and_keep_its_names(mesh):
    fine, prolongation = refine(mesh)
    children = 2**mesh.dim
    assert fine.cell_measures == pytest.approx(np.repeat(mesh.cell_measures, children) / children)
    named = np.sort(np.concatenate(list(fine.boundaries.values())), axis=1)
    assert sorted(named.tolist()) == fine.boundary_facets.tolist()
    for name, facets in mesh.boundaries.items():
        assert set(prolongation[fine.boundaries[name].ravel()].indices) == set(facets.ravel())

    def first_moment(each):
        members = each.subdomains["some"]
        return each.cell_measures[members] @ each.points[each.cells[members]].mean(axis=1)

    assert first_moment(fine) == pytest.approx(first_moment(mesh))


@seeded
@given(meshes(), st.sampled_from([1e-3, 0.7, 1e4]), st.sampled_from([0, 1 / 3, 5e6]))
def test_connectivity_ignores_units_and_position(mesh, scale, shift):
    copy = replace(mesh, points=scale * (mesh.points + shift))
    for _ in range(2):
        mesh, copy = refine(mesh)[0], refine(copy)[0]
        assert np.array_equal(mesh.cells, copy.cells)


@seeded
@given(meshes())
def test_counts_are_those_of_the_refined_meshes(mesh):
    fine = mesh
    for times in range(3):
        assert refined_counts(mesh, times) == (len(fine.points), len(fine.boundary_vertices))
        fine = refine(fine)[0]


def test_counts_stay_exact_beyond_machine_integers():
    side = 4 * 2**1000 + 1
    assert refined_counts(SHAPES["cube"](), np.int64(1000)) == (side**3, side**3 - (side - 2) ** 3)


def test_kuhn_tetrahedra_stay_so_whatever_the_order_of_their_corners():
    mesh = box((1, 1, 1), 1)
    mesh = replace(mesh, cells=np.random.default_rng(0).permuted(mesh.cells, axis=1))
    for times in range(1, 4):
        mesh = refine(mesh)[0]
        assert (np.sort(squared_edges(mesh), axis=1) * 4**times == [1, 1, 1, 2, 2, 3]).all()


@seeded
@given(st.integers(0, 1000))
def test_tetrahedra_keep_their_shape(seed):
    """Descendants have equal volumes, so bounded edges mean bounded shapes."""
    mesh = Mesh(np.random.default_rng(seed).normal(size=(4, 3)), np.array([[0, 1, 2, 3]]))
    bound = 4 / 3 * squared_edges(mesh).sum()
    for times in range(1, 13):
        mesh = refine(mesh)[0]
        sizes = squared_edges(mesh).sum(axis=1) * 4**times
        assert sizes.max() <= bound
        mesh = replace(mesh, cells=mesh.cells[np.argsort(sizes)[-16:]])
