"""Kratos: shapes under any name, and sub-model parts."""

import pytest
from mesh_files import assert_unit_square, centres, has_note, refusal, saved, sizes

from femspde.mesh.reading import read_mesh

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
MIDDLES = [(0.5, 0, 0), (1, 0.5, 0), (0.5, 1, 0), (0, 0.5, 0), (0.5, 0.5, 0)]


def block(what, *lines):
    return f"Begin {what}\n" + "".join(f"\t{line}\n" for line in lines) + f"End {what.split()[0]}"


def model(folder, *blocks):
    nodes = block("Nodes", *(f"{n} {x} {y} {z}" for n, (x, y, z) in enumerate(CUBE + MIDDLES, 1)))
    return saved(folder, "a.mdpa", "\n".join([block("Properties 0"), nodes, *blocks, ""]))


def test_nodes_in_any_order(tmp_path):
    text = """Begin Nodes // some\n 4 0 1 0\n 2 1 0 0\nEnd Nodes\nBegin Nodes\n 1 0 0 0\n 30 1 1 0\nEnd Nodes
    Begin Elements Element2D4N\n 1 0 1 2 30 4\nEnd Elements\nBegin SubModelPart Inlet\nEnd SubModelPart\n"""
    mesh = read_mesh(saved(tmp_path, "a.mdpa", text))
    assert_unit_square(mesh, 4, 2)
    assert has_note(mesh, "'Inlet'")


@pytest.mark.parametrize(
    ("names", "nodes", "dim", "measure"),
    [
        ("Element3D8N SmallDisplacementElement3D8N Mine", "1 2 3 4 5 6 7 8", 3, 1),
        ("Element2D8N Quadrilateral3D8 Mine", "1 2 3 4 9 10 11 12", 2, 1),
        ("Element3D6N SolidShellElementSprism3D6N Mine", "1 2 4 5 6 8", 3, 1 / 2),
        ("LaplacianElement2D6N Mine", "1 2 3 9 10 13", 2, 1 / 2),
        ("Element3D4N VMS3D Mine", "1 2 4 5", 3, 1 / 6),
        ("ShellThinElement3D4N Element3D4N Mine", "1 2 3 4", 2, 1),
        ("Element3D5N", "1 2 3 4 5", 3, 1 / 3),
        ("Element2D3N LinearThing2D3N Mine", "1 2 3", 2, 1 / 2),
        ("TrussElement3D3N Mine", "1 2 9", 1, 1),
    ],
)
def test_shape_under_any_name(tmp_path, names, nodes, dim, measure):
    for name in names.split():
        mesh = read_mesh(model(tmp_path, block(f"Elements {name}// GUI group", f"7 0 {nodes}")))
        assert (mesh.dim, mesh.measure) == (dim, pytest.approx(measure)), name


def test_sub_model_parts_name_cells_conditions_and_nodes(tmp_path):
    def part(name, what, labels, *inner):
        return block(f"SubModelPart {name}", block(f"SubModelPart{what}", labels), *inner)

    path = model(
        tmp_path,
        block("Geometries Triangle2D3", "1 1 3 4"),
        block("Elements Element2D6N", "1 0 1 2 3 9 10 13"),
        block("Conditions WallCondition2D3N", "1 0 1 2 9"),
        part("Solid", "Elements", 1, part("Wall", "Geometries", 1)),
        part("Sides", "Conditions", "", part("Wall", "Conditions", 1)),
        part("Lid", "Nodes", "3 4"),
    )
    mesh = read_mesh(path)
    assert sizes(mesh.subdomains) == {"Solid": 2, "Solid.Wall": 1}
    middles = {name: centres(mesh, name).tolist() for name in mesh.boundaries}
    assert middles == {"Sides": [[0.5, 0]], "Sides.Wall": [[0.5, 0]], "Lid": [[0.5, 1]]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (block("Elements Mine", "1 0 1 2 3 4 5 6 7"), "Mine with 7 nodes"),
        (block("Elements Element2D3N", "1 0 1 2 3 4", "2 0 1 2"), "other than 5 numbers"),
        (block("SubModelPart Lost", block("SubModelPartElements", 4)), "'Lost'"),
        ("Begin Elements Element2D3N\n1 0 1 2 3", "cut short"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, cause):
    assert cause in refusal(model(tmp_path, text))
