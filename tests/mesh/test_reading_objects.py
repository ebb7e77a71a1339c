"""Meshes in memory, names that the user adds, and the report."""

import json

import meshio
import numpy as np
import pytest
import skfem
from mesh_files import grid, in_space, refusal, side_by_side, sizes

from femspde.mesh import report
from femspde.mesh.reading import read_mesh
from femspde.mesh.report import describe, is_convex


def test_a_mesh_is_returned_as_it_is():
    mesh = read_mesh("cube")
    assert read_mesh(mesh) is mesh
    assert mesh.measure == pytest.approx(1)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 3])
def test_arrays_in_either_layout_keep_their_order(dim, count):
    points, cells = grid(dim, count)
    for source in ((points, cells), (points.T, cells.T), (in_space(points).tolist(), cells.astype(float))):
        mesh = read_mesh(source)
        assert (mesh.points.tolist(), mesh.cells.tolist()) == (points.tolist(), cells.tolist())


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.eye(3), "both points and cells"),
        (None, "not a mesh"),
        ((np.eye(3), [[1, 2, 3]]), "from 0"),
        ((np.eye(3), [[0, 1, -1]]), "out of range"),
        ((np.eye(3), [[0, 1, 1.5]]), "whole"),
        ((np.eye(3), [[0, 1, 2], [0, 1]]), "equal length"),
        ((np.eye(3), np.empty((0, 3), int)), "no cells"),
        ((np.eye(5), [[0, 1, 2]]), "shape"),
    ],
)
def test_bad_arrays(source, cause):
    assert cause in refusal(source)


@pytest.mark.parametrize(
    "kind", ["MeshLine", "MeshTri", "MeshQuad", "MeshTet", "MeshHex", "MeshTri2", "MeshQuad2", "MeshTet2", "MeshHex2"]
)
def test_skfem_mesh_keeps_its_names(kind):
    source = getattr(skfem, kind.rstrip("2"))().refined(1)
    if kind.endswith("2"):
        source = getattr(skfem, kind).from_mesh(source)
    source = source.with_boundaries({"left": lambda x: x[0] == 0}).with_subdomains({"half": lambda x: x[0] < 0.5})
    mesh = read_mesh(source, boundaries={"again": source.boundaries["left"]})
    assert mesh.measure == pytest.approx(1)
    assert mesh.curves is None
    assert not any("unused" in note for note in mesh.notes)
    assert mesh.cell_measures[mesh.subdomains["half"]].sum() == pytest.approx(0.5)
    left = mesh.boundary_facets[(mesh.points[mesh.boundary_facets, 0] == 0).all(axis=1)]
    assert mesh.boundaries["left"].tolist() == mesh.boundaries["again"].tolist() == left.tolist()


def test_meshio_mesh_keeps_tags_and_sets_and_drops_stray_facets():
    source = meshio.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1], [5, 5]],
        [("line", [[0, 1], [2, 4]]), ("triangle", [[0, 1, 2], [0, 2, 3]])],
        cell_data={"gmsh:physical": [[1, 2], [1, 0]]},
        field_data={"floor": np.array([1, 1])},
        cell_sets={"upper": [None, np.array([1])]},
    )
    mesh = read_mesh(source)
    assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"floor": 1}, {"1": 1, "upper": 1})
    assert "group '2'" in mesh.notes[-1]


def test_predicates_see_the_source_coordinates():
    points, cells = grid(2, 4)
    mesh = read_mesh(
        np.insert(points, 0, 7, axis=1) + 100,
        cells,
        boundaries={"top": lambda x: np.isclose(x[2], 101)},
        subdomains={"low": lambda x: (x[0] > 106) & (x[2] < 100.25)},
    )
    assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"top": 4}, {"low": 8})


def test_indices_count_in_the_source_before_repair():
    points = [[9, 9], [0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1]]
    quads = [[1, 2, 3, 4], [2, 3, 4, 1], [2, 5, 6, 3]]
    mesh = read_mesh(points, quads, boundaries={"end": [[6, 5]]}, subdomains={"a": [1], "b": [False, False, True]})
    assert mesh.points[mesh.boundaries["end"]].tolist() == [[[2, 0], [2, 1]]]
    assert (mesh.subdomains["a"].tolist(), mesh.subdomains["b"].tolist()) == ([0, 1], [2, 3])


@pytest.mark.parametrize(
    ("selection", "cause"),
    [
        (lambda x: x[0] > 5, "empty"),
        (lambda x: x[0], "True or False"),
        (lambda x: x[2] > 0, "IndexError"),
        ([[0, 24]], "no facet"),
        ([[0, 99]], "0 to 24"),
        ([0, 1, 2], "a row of 2"),
    ],
)
def test_bad_selection(selection, cause):
    assert cause in refusal("square", boundaries={"side": selection})


@pytest.mark.parametrize("count", [2, 10, 1000])
@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_lambda1_of_an_interval(count, length):
    points, cells = grid(1, count)
    cosine = np.cos(np.pi / count)
    exact = 6 * (count / length) ** 2 * (1 - cosine) / (2 + cosine)
    assert describe(read_mesh(points * length, cells))["lambda1"] == pytest.approx(exact, rel=1e-8, abs=0)


def test_iterating_and_factoring_agree(monkeypatch):
    points, cells = grid(3, 9)
    mesh = read_mesh(1e-3 * points**2, cells)
    factored = describe(mesh)
    monkeypatch.setattr(report, "_FACTOR_3D_UP_TO", 0)
    assert describe(mesh) == describe(mesh) == factored | {"lambda1": pytest.approx(factored["lambda1"], rel=1e-7)}
    assert 1 < factored["lambda1"] / (3e6 * np.pi**2) < 1.15


def test_report_is_plain_json_without_an_interior_vertex():
    assert json.loads(json.dumps(describe(read_mesh(*grid(2, 1), subdomains={"b": [0], "a": [1]})))) == {
        "dim": 2,
        "vertices": 4,
        "cells": 2,
        "boundary_vertices": 4,
        "measure": 1,
        "convex": True,
        "boundary_names": [],
        "subdomain_names": ["a", "b"],
        "lambda1": None,
        "warnings": [],
    }


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_two_pieces_are_not_convex(dim):
    mesh = read_mesh(side_by_side(grid(dim), grid(dim), 2))
    assert not is_convex(mesh)
    assert "2 separate pieces" in mesh.notes[0]
    assert "assume a convex domain" in describe(mesh)["warnings"][1]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_scikit_fem_gets_the_subdomains(dim):
    mesh = read_mesh(*grid(dim, 4), subdomains={"west": lambda x: x[0] < 0.25})
    converted = mesh.to_skfem()
    assert skfem.Basis(converted, converted.elem(), elements="west").dx.sum() == pytest.approx(0.25)
    assert read_mesh(converted).subdomains["west"].tolist() == mesh.subdomains["west"].tolist()
