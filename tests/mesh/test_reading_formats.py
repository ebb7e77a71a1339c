"""What is particular to Gmsh, Abaqus, Medit, Triangle, XDMF and the polygon formats."""

import struct

import meshio
import numpy as np
import pytest
from mesh_files import assert_unit_square, grid, refusal, saved, sizes

from femspde.mesh.reading import read_mesh

NAMES = '$PhysicalNames\n2\n1 1 "côté bas"\n2 1 "côté bas"\n$EndPhysicalNames\n'
MSH22 = f"""$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes\n4
1 0 0 0\n2 1 0 0\n3 1 1 0\n9 0 1 0\n$EndNodes\n$Elements\n7
1 1 2 1 1 1 2\n2 1 2 7 1 1 2\n3 1 2 8 2 1 3\n4 1 2 0 3 3 9
5 2 2 1 1 1 2 3\n6 2 2 1 1 1 3 9\n7 2 2 5 1 1 3 9\n$EndElements\n"""
# The same in MSH 4.1, as rows with their binary layouts. The last curve is in no group.
BOX = (0.0,) * 6
MSH41 = {
    "Entities": [
        ("4Q", 0, 3, 2, 0),
        ("i6dQ2iQ", 1, *BOX, 2, 1, 7, 0),
        ("i6dQiQ", 2, *BOX, 1, -8, 0),
        ("i6dQQ", 3, *BOX, 0, 0),
        ("i6dQiQ", 1, *BOX, 1, 1, 0),
        ("i6dQ2iQ", 2, *BOX, 2, 1, 5, 0),
    ],
    "Nodes": [
        ("4Q", 2, 4, 1, 9),
        ("3iQ2Q8d", 1, 1, 1, 2, 1, 2, 0, 0, 0, 0.5, 1, 0, 0, 0.5),  # with a parameter
        ("3iQ2Q6d", 2, 1, 0, 2, 3, 9, 1, 1, 0, 0, 1, 0),
    ],
    "Elements": [
        ("4Q", 5, 5, 1, 5),
        ("3iQ3Q", 1, 1, 1, 1, 1, 1, 2),
        ("3iQ3Q", 1, 2, 1, 1, 2, 1, 3),
        ("3iQ3Q", 1, 3, 1, 1, 3, 3, 9),
        ("3iQ4Q", 2, 1, 2, 1, 4, 1, 2, 3),
        ("3iQ4Q", 2, 2, 2, 1, 5, 1, 3, 9),
    ],
}
MSH40 = f"""$MeshFormat\n4 0 8\n$EndMeshFormat\n{NAMES}$Entities\n1 2 2 0\n1 0 0 0 0 0 0 0
1 0 0 0 0 0 0 2 1 7 0\n2 0 0 0 0 0 0 1 8 0\n1 0 0 0 0 0 0 1 1 0\n2 0 0 0 0 0 0 2 1 5 0\n$EndEntities
$Nodes\n1 4\n1 2 0 4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n9 0 1 0\n$EndNodes\n$Elements\n4 4
1 1 1 1\n1 1 2\n2 1 1 1\n2 1 3\n1 2 2 1\n3 1 2 3\n2 2 2 1\n4 1 3 9\n$EndElements\n"""


def msh41(binary):
    one = struct.pack("i", 1) + b"\n" if binary else b""
    content = b"$MeshFormat\n4.1 %d 8\n%b$EndMeshFormat\n%b" % (binary, one, NAMES.encode())
    for name, rows in MSH41.items():
        if binary:
            body = b"".join(struct.pack("=" + layout, *row) for layout, *row in rows)
        else:
            body = "\n".join(" ".join(map(str, row[1:])) for row in rows).encode()
        content += b"$%b\n%b\n$End%b\n" % (name.encode(), body, name.encode())
    return content


@pytest.mark.parametrize(
    "content",
    [MSH22, MSH22.encode("latin-1"), MSH22.encode("utf-16"), MSH40, msh41(False), msh41(True)],
    ids=["2.2", "Latin-1", "UTF-16", "4.0", "4.1", "binary"],
)
def test_gmsh_groups_may_overlap_lack_names_or_lie_inside(tmp_path, content):
    mesh = read_mesh(saved(tmp_path, "a.msh", content))
    assert_unit_square(mesh, 4, 2)
    boundaries = {name: facets.tolist() for name, facets in mesh.boundaries.items()}
    assert boundaries == {"côté bas": [[0, 1]], "7": [[0, 1]], "8": [[0, 2]]}
    assert {name: cells.tolist() for name, cells in mesh.subdomains.items()} == {"côté bas": [0, 1], "5": [1]}


@pytest.mark.parametrize("node", [5, 99])
def test_gmsh_cell_with_an_unknown_node(tmp_path, node):
    assert "does not exist" in refusal(saved(tmp_path, "a.msh", MSH22.replace("1 2 3\n", f"1 2 {node}\n")))


ASSEMBLY = """*Heading\n** a comment\n*Part, name="A, part"\n*INCLUDE, INPUT=nodes.inp
*Element, type=CPS8R, elset=Plate\n7, 1, 2, 3, 4,\n5, 6, 7, 8\n*Element, type=T2D3\n8, 1, 5, 2\n9, 2, 6, 3
*Element, type=MASS\n20, 1\n*Elset, elset=Rim, generate\n8, 9\n*ELSET, ELSET=Again\nRIM,\n*End Part
*Assembly, name=all\n*Instance, name=one, part="A, part"\n*End Instance
*Instance, name=two, part="A, part"\n1., 0., 0.\n1., 0., 0., 1., 0., 1., -90.\n*End Instance
*Instance, name=three, part="A, part"\n1., 0., 0.\n*End Instance
*Elset, elset=Turned, instance=two\n7,\n*Elset, elset=Both\none.7, two.Plate\n*End Assembly\n"""
NODES = "*Node\n1, 0., 0.\n2, 1.D0\n3, 1, 1\n4, , 1\n5, .5, 0\n6, 1, .5\n7, .5, 1\n8, 0, .5\n"


def test_abaqus_instances_are_placed_and_joined(tmp_path):
    path = saved(tmp_path, "a.inp", ASSEMBLY)
    assert "nodes.inp is missing" in refusal(path)
    saved(tmp_path, "nodes.inp", NODES)
    mesh, copies = read_mesh(path), ("one", "two", "three")
    assert (len(mesh.points), mesh.measure) == (8, pytest.approx(3))
    assert sizes(mesh.subdomains) == {"Plate": 6, "Turned": 2, "Both": 4} | {f"{name}.Plate": 2 for name in copies}
    assert [sizes(mesh.boundaries)[name] for name in ("Rim", "Again", "two.Rim")] == [6, 6, 2]
    turned = mesh.points[mesh.cells[mesh.subdomains["Turned"]]]
    assert turned.mean(axis=(0, 1)) == pytest.approx([1.5, -0.5])


@pytest.mark.parametrize(("element", "nodes"), [("DC3D4", "1,2,3,4"), ("c3d10mh", "1,2,3,4,5,5,5,5,5,5")])
def test_abaqus_tetrahedra(tmp_path, element, nodes):
    text = f"*node\n1,0,0,0\n2,1,0,0\n3,0,1,0\n4,0,0,1\n5,.5,0,0\n*element,type={element}\n1,{nodes}\n"
    assert read_mesh(saved(tmp_path, "a.inp", text)).measure == pytest.approx(1 / 6)
    assert "type U1" in refusal(saved(tmp_path, "a.inp", text.replace(element, "U1")))


def test_medit_keeps_references_and_all_digits(tmp_path):
    text = """MeshVersionFormatted 1\nDimension 3\n# far away\nVertices 4
    5000000.1 0 0 9\n5000001.1 0 0 9\n5000000.1 1 0 9\n5000000.1 0 1 9\nRequiredTriangles\n1\n1
    Triangles\n2\n1 2 3 4\n1 2 4 0\nTetrahedra\n1\n1 2 3 4 6\nEnd"""
    mesh = read_mesh(saved(tmp_path, "a.mesh", text))
    assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"4": 1}, {"6": 1})
    assert mesh.points[0, 0] == 5000000.1


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("first", [0, 1])
def test_triangle_and_tetgen(tmp_path, dim, first):
    points, cells = grid(dim, 1)
    facet = read_mesh(points, cells).boundary_facets[:1]
    for suffix, rows, header in (
        ("node", points, f"{dim} 0 1"),
        ("ELE", cells + first, f"{dim + 1} 1"),
        ("edge" if dim == 2 else "face", facet + first, "1"),
    ):
        table = np.column_stack([first + np.arange(len(rows)), rows, np.full(len(rows), 3)])
        np.savetxt(tmp_path / f"a.1.{suffix}", table, "%g", header=f"# made\n{len(rows)} {header}", comments="")
    for suffix in ("node", "ELE"):
        mesh = read_mesh(tmp_path / f"a.1.{suffix}")
        assert mesh.cells.tolist() == cells.tolist()
        assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"3": 1}, {"3": len(cells)})


HOUSE = "0 0 0\n1 0 0\n1 1 0\n0.5 0.5 0\n0 1 0\n"
PLY = "ply\nformat ascii 1.0\nelement vertex 5\n" + "".join(f"property float {axis}\n" for axis in "xyz")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.obj", "v " + HOUSE.replace("\n", " 1\nv ")[:-2] + "vn 0 0 1\nf 1//1 2//1 3//1 -2/1/1 -1\nf 3 5 4\n"),
        ("a.off", f"OFF 5 2 0\n# faces with colours\n{HOUSE}5 0 1 2 3 4 255 0 0\n3 2 4 3 0 0 255\n"),
        (
            "a.ply",
            f"{PLY}element face 2\nproperty list uchar int vertex_index\nproperty uchar red\nelement edge 1\n"
            f"property int vertex1\nproperty int vertex2\nend_header\n{HOUSE}5 0 1 2 3 4 9\n3 2 4 3 9\n0 1\n",
        ),
    ],
    ids=["obj", "off", "ply"],
)
def test_notched_pentagon_and_the_triangle_in_its_notch(tmp_path, name, content):
    assert_unit_square(read_mesh(saved(tmp_path, name, content)), 5, 4)


def test_xdmf_time_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # meshio writes the data file into the working folder.
    points, cells = grid(2)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(points, [("triangle", cells)])
        for time in (0, 1):
            writer.write_data(time, point_data={"u": points[:, 0]})
    assert_unit_square(read_mesh("a.xdmf"))
