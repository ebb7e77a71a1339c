"""Whatever moves, removes or names cells in the files of other solvers."""

import struct

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import assert_unit_square, centres, grid, has_note, in_space, refusal, saved, sizes, square_file

from femspde.mesh.reading import read_mesh

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def text_of(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def section(name, *lines):
    return f"${name}\n{len(lines)}\n" + "".join(f"{line}\n" for line in lines) + f"$End{name}\n"


def view(kind, step, rows):
    return f'${kind}\n1\n"T"\n1\n0.0\n3\n{step}\n1\n{len(rows)}\n{text_of(rows)}$End{kind}\n'


def test_gmsh_repeated_sections_and_data_by_label(tmp_path):
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + section("PhysicalNames", '0 5 "corner"', '1 6 "unused"')
    text += section("Nodes", "7 0 0 0", "2 1 0 0") + section("Elements", "4 2 2 1 1 7 2 3", "1 15 2 5 1 7")
    text += section("Nodes", "3 1 1 0", "4 0 1 0") + section("Elements", "9 2 0 7 3 4")
    text += view("NodeData", 0, [[2, 20], [3, 30], [4, 40], [7, 70]]) + view("NodeData", 1, [[2, 0]])
    mesh = read_mesh(saved(tmp_path, "a.msh", text + view("ElementData", 0, [[9, 90], [4, 40]])))
    assert_unit_square(mesh, 4, 2)
    assert (mesh.point_data["T"].tolist(), mesh.cell_data["T"].tolist()) == ([70, 20, 30, 40], [40, 90])
    assert has_note(mesh, "'corner'") and has_note(mesh, "'unused'")
    assert "listed twice" in refusal(saved(tmp_path, "a.msh", text + section("Nodes", "3 5 5 0")))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("a.vtu", "a.vtk", "a.xdmf", "a.med", "a.avs", "a.dat")),
        ("a.msh", {"file_format": "gmsh"}),
        ("a.msh", {"file_format": "gmsh22"}),
        ("a.vtu", {"binary": False}),
        ("a.vtk", {"binary": False, "file_format": "vtk42"}),
    ],
)
def test_data_are_read(tmp_path, name, options):
    points, cells = grid(2)
    middles = points[cells].mean(axis=1)[:, 0]
    source = meshio.Mesh(in_space(points), [("triangle", cells)], {"T": points[:, 1]}, {"k": [middles]})
    meshio.write(tmp_path / name, source, **options)
    mesh = read_mesh(tmp_path / name)
    assert mesh.point_data["T"] == pytest.approx(mesh.points[:, 1])
    assert mesh.cell_data["k"] == pytest.approx(middles)


@pytest.mark.parametrize(
    ("arrays", "groups"),
    [
        ({"MaterialIDs": [0, 0, 3, 3], "rank": [1, 2, 1, 2]}, {"0": 2, "3": 2}),
        ({"mat_id": [1.0, 1, 1, 2], "pressure": [1.0, 2, 1, 2]}, {"1": 3, "2": 1}),
        ({"gmsh:physical": [0, 0, 0, 5], "gmsh:geometrical": [1, 1, 2, 2]}, {"5": 1}),
        ({"f": [4, 4, 4, 2], "heater": [0, 1, 1, 0]}, {"4": 3, "2": 1, "heater": 2}),
    ],
)
def test_material_arrays_name_subdomains(tmp_path, arrays, groups):
    points, cells = grid(1, 4)
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(in_space(points), [("line", cells)], cell_data=data))
    mesh = read_mesh(tmp_path / "a.vtu")
    assert sizes(mesh.subdomains) == groups
    assert has_note(mesh, "'rank'") == ("rank" in arrays)


def item(values, shape=None, **attributes):
    attributes = {"Dimensions": shape or " ".join(map(str, np.shape(values))), "Format": "XML"} | attributes
    listed = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f"<DataItem {listed}>{values if isinstance(values, str) else text_of(np.atleast_2d(values))}</DataItem>"


def xdmf(topology, geometry, more=""):
    grid = f'<Grid Name="mesh"><Topology {topology}</Topology><Geometry {geometry}</Geometry></Grid>'
    return f'<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{grid}{more}</Domain></Xdmf>'


XY = f'GeometryType="XY">{item(SQUARE)}'
TRIANGLES = f'TopologyType="Triangle">{item(HALVES, NumberType="UInt")}'


@pytest.mark.parametrize(
    ("topology", "geometry"),
    [
        (f'Type="TRIANGLE" BaseOffset="1">{item(HALVES.ravel() + 1)}', XY),
        (f'TopologyType="Mixed">{item([5, 0, 1, 2, 3])}', f'Type="X_Y">{item(SQUARE[:, 0])}{item(SQUARE[:, 1])}'),
        (f'TopologyType="Polygon" NodesPerElement="4">{item([0, 1, 2, 3])}', f'Type="XY">{item(SQUARE + 5000000.1)}'),
        (TRIANGLES, f'Type="XY">{item("a.bin", "4 2", Format="Binary", Endian="Big", Seek=3, Precision=8)}'),
    ],
)
def test_xdmf_spellings(tmp_path, topology, geometry):
    saved(tmp_path, "a.bin", b"abc" + SQUARE.astype(">f8").tobytes())
    mesh = read_mesh(saved(tmp_path, "a.xdmf", xdmf(topology, geometry)))
    assert_unit_square(mesh, 4, 2)
    assert mesh.points[0, 0] in (0, 5000000.1)


def test_xdmf_slices_as_opengeosys_writes_them(tmp_path):
    def stored(name, values):
        shape = " ".join(map(str, np.shape(values)))
        file[f"meshes/a/{name}"] = [np.zeros_like(values), values]
        axes = np.ndim(values)
        return item(f"a.h5:/meshes/a/{name}|1{' 0' * axes}:1{' 1' * axes}:1 {shape}:2 {shape}", shape, Format="HDF")

    with h5py.File(tmp_path / "a.h5", "w") as file:
        points = stored("geometry", in_space(np.vstack([SQUARE, [[0.5, 0], [1, 0.5], [0.5, 0.5]]])))
        topology = stored("topology", [36, 0, 1, 2, 4, 5, 6, 3, 3, 0, 2, 3, 2, 2, 0, 3])
        materials = f'<Attribute Center="Cell" Name="MaterialIDs">{stored("ids", [0, 1, 5])}</Attribute>'
    text = xdmf(f'Type="Mixed">{topology}', f'Origin="" Type="XYZ">{points}').replace("</Grid>", f"{materials}</Grid>")
    mesh = read_mesh(saved(tmp_path, "a.xdmf", text))
    assert_unit_square(mesh, 4, 2)
    assert (sizes(mesh.subdomains), centres(mesh, "5").tolist()) == ({"0": 1, "1": 1}, [[0, 0.5]])


def test_xdmf_polyline_is_a_chain(tmp_path):
    text = xdmf(f'Type="Polyline">{item([[0, 1, 2]])}', f'Type="XY">{item([[0, 0], [1, 0], [3, 0]])}')
    assert read_mesh(saved(tmp_path, "a.xdmf", text)).cell_measures == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (xdmf(TRIANGLES, f'Origin="1 2" {XY}'), "Origin"),
        (xdmf(TRIANGLES, XY, '<xi:include href="more.xmf"/>'), "another XML file"),
        (xdmf(f'Type="Mixed">{item([16, 1, 3, 0, 1, 2])}', XY), "type XDMF 16"),
        (xdmf(f'Type="Mixed">{item([4, 0, 1, 2, 4, 0, 2])}', XY), "cut short"),
    ],
)
def test_xdmf_that_is_not_understood(tmp_path, text, cause):
    assert cause in refusal(saved(tmp_path, "a.xdmf", text))


def test_xdmf_sets(tmp_path):
    sets = f'<Set Name="top" SetType="Node">{item([2, 3])}</Set><Set Name="low" Type="Cell">{item([0])}</Set></Grid>'
    mesh = read_mesh(saved(tmp_path, "a.xdmf", xdmf(TRIANGLES, XY).replace("</Grid>", sets)))
    assert (centres(mesh, "top").tolist(), mesh.subdomains["low"].tolist()) == ([[0.5, 1]], [0])


def test_xdmf_grids_keep_their_names(tmp_path):
    geometry = f'<Geometry Type="XY">{item(SQUARE + np.array([1, 0]))}</Geometry>'
    second = f'<Grid Name="east"><Topology {TRIANGLES}</Topology>{geometry}</Grid>'
    mesh = read_mesh(saved(tmp_path, "a.xdmf", xdmf(TRIANGLES, XY, second)))
    assert (len(mesh.points), sizes(mesh.subdomains)) == (6, {"mesh": 2, "east": 2})


def test_xdmf_grids_of_tags_and_values_as_fenics_writes_them(tmp_path):
    def tagged(kind, rows, tags):
        values = f'<Attribute Name="{kind} tags" Center="Cell">{item(tags, NumberType="Int")}</Attribute>'
        return f'<Grid><xi:include/><Topology TopologyType="{kind}">{item(rows)}</Topology>{values}</Grid>'

    values = f'<Grid><xi:include/><Attribute Name="u" Center="Node">{item([1, 2, 3, 4])}</Attribute></Grid>'
    more = tagged("PolyLine", [[1, 2]], [7]) + tagged("Triangle", HALVES[::-1], [5, 6])
    more += f'<Grid GridType="Collection" CollectionType="Temporal">{values}{values.replace("4<", "9<")}</Grid>'
    mesh = read_mesh(saved(tmp_path, "a.xdmf", xdmf(TRIANGLES, XY, more)))
    assert (centres(mesh, "7").tolist(), mesh.subdomains["5"].tolist()) == ([[1, 0.5]], [1])
    assert (mesh.point_data["u"].tolist(), mesh.cell_data["Triangle tags"].tolist()) == ([1, 2, 3, 4], [6, 5])


@pytest.mark.parametrize(("name", "code", "low"), [("short", "h", -1), ("char", "b", -1), ("uchar", "B", 127)])
@pytest.mark.parametrize(("order", "word"), [("<", "little"), (">", "big")])
def test_ply_number_types_and_face_properties(tmp_path, name, code, low, order, word):
    header = f"ply\nformat binary_{word}_endian 1.0\nelement vertex 5\n"
    header += "".join(f"property {name} {axis}\n" for axis in "yxz") + "element face 2\nproperty int region\n"
    header += "property list uchar ushort vertex_index\nproperty float k\nend_header\n"
    points = low + np.array([[0, 0], [2, 0], [2, 2], [0, 2], [4, 0]])
    body = b"".join(struct.pack(f"{order}3{code}", y, x, 0) for x, y in points)
    body += struct.pack(f"{order}iB4HfiB3Hf", 7, 4, 0, 1, 2, 3, 0.5, 8, 3, 1, 4, 2, 1.5)
    mesh = read_mesh(saved(tmp_path, "a.ply", header.encode() + body))
    assert (mesh.points.tolist(), sizes(mesh.subdomains)) == (points.tolist(), {"7": 2, "8": 1})
    assert mesh.cell_data["k"].tolist() == [0.5, 0.5, 1.5]


def test_su2_markers_and_zones(tmp_path):
    def zone(number):
        marks = (
            f"NMARK= 2\nMARKER_TAG= inlet {number}\nMARKER_ELEMS= 1\n3 3 0\nMARKER_TAG = 1\nMARKER_ELEMS= 1\n3 0 1\n"
        )
        points = text_of(SQUARE + np.array([number, 0]))
        return f"IZONE= {number}\nNDIME= 2\n% cells\nNELEM= 1\n9 0 1 2 3 0\nNPOIN= 4\n{points}{marks}"

    text = f"NZONE= 2\n{zone(1)}{zone(2)}"
    mesh = read_mesh(saved(tmp_path, "a.su2", text))
    assert (mesh.measure, sizes(mesh.boundaries)) == (pytest.approx(2), {"inlet 1": 1, "inlet 2": 1, "1": 2})
    assert centres(mesh, "inlet 1").tolist() == [[1, 0.5]]
    assert "cut short" in refusal(saved(tmp_path, "a.su2", text[: text.rindex("MARKER_TAG")]))


def test_tecplot_zones_of_the_first_time(tmp_path):
    def zone(title, shift, time):
        header = f'ZONE T="{title}", N=4, E=1, F=FEPOINT, ET=QUADRILATERAL, SOLUTIONTIME={time}'
        return f"{header}\n{text_of(SQUARE + np.array([shift, 0]))}1 2 3 4\n"

    text = 'VARIABLES = "X", "Y"\n' + zone("a", 0, 0.5) + zone("b", 1, 0.5) + zone("later", 0.3, 10.5)
    text += "ZONE N=4, E=1, F=FEPOINT, ET=QUADRILATERAL, VARSHARELIST=([1-2]=1), CONNECTIVITYSHAREZONE=1\n"
    mesh = read_mesh(saved(tmp_path, "a.dat", text))
    assert (mesh.measure, sizes(mesh.subdomains)) == (pytest.approx(2), {"a": 2, "b": 2})


def test_permas_sets_are_noted_and_cylinders_refused(tmp_path):
    text = square_file(tmp_path, "permas.post").read_text()
    assert has_note(
        read_mesh(saved(tmp_path, "a.post", text.replace("$END ST", "$ESET NAME = LID\n1 2\n$END ST"))), "LID"
    )
    assert "coordinate systems" in refusal(saved(tmp_path, "a.post", text.replace("$COOR", "$COOR CYL")))


def test_permas_node_sets(tmp_path):
    text = square_file(tmp_path, "permas.post").read_text().replace("$END ST", "$NSET NAME = WEST\n1 2\n3 4\n$END ST")
    assert centres(read_mesh(saved(tmp_path, "a.post", text)), "WEST")[:, 0].tolist() == [0, 0, 0]
    assert "rule" in refusal(saved(tmp_path, "a.post", text.replace("WEST", "WEST RULE = RANGE")))


def test_flac3d_groups(tmp_path):
    points = "G 1 0 0 0\nG 2 1 0 0\nG 3 0 1 0\nG 4 0 0 1\nG 5 0 0 -1\nG 6 1 0 -1\nG 7 0 1 -1\n"
    text = f'{points}Z W6 1 5 7 1 6 3 2\nZ T4 2 1 2 3 4\nZGROUP "cap" SLOT 1\n2\n'
    mesh = read_mesh(saved(tmp_path, "a.f3grid", text))
    assert (mesh.measure, centres(mesh, "cap").tolist()) == (pytest.approx(2 / 3), [[0.25, 0.25, 0.25]])


def test_ucd_under_the_extension_of_abaqus(tmp_path):
    text = "# a comment\n4 2 0 0 0\n0 0 0 0\n1 1 0 0\n2 1 1 0\n3 0 1 0\n1 5 quad 0 1 2 3\n2 3 line 1 2\n"
    mesh = read_mesh(saved(tmp_path, "a.inp", text))
    assert (sizes(mesh.subdomains), centres(mesh, "3").tolist()) == ({"5": 2}, [[1, 0.5]])


def test_med_with_several_meshes_groups_and_a_coordinate_system(tmp_path):
    source = meshio.Mesh(SQUARE, [("triangle", HALVES)], cell_data={"cell_tags": [[-1, 0]]})
    source.cell_tags = {-1: ["low", "hot"]}
    meshio.write(tmp_path / "a.med", source)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/second")
    mesh = read_mesh(tmp_path / "a.med")
    assert sizes(mesh.subdomains) == {"low": 1, "hot": 1} and has_note(mesh, "2 meshes", "second")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = 1
    assert "cylindrical" in refusal(tmp_path / "a.med")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_med_names_with_accents(tmp_path, encoding):
    source = meshio.Mesh(SQUARE, [("triangle", HALVES)], {"point_tags": [1, 1, 0, 0]}, {"cell_tags": [[-1, 0]]})
    source.cell_tags, source.point_tags = {-1: ["a"]}, {1: ["b"]}
    meshio.write(tmp_path / "a.med", source)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        for kind, name in (("ELEME", "béton armé"), ("NOEUD", "entrée")):
            (family,) = file[f"FAS/mesh/{kind}"].values()
            family["GRO/NOM"][0] = np.frombuffer(name.encode(encoding).ljust(80, b"\0"), np.int8)
        for folder in ("ENS_MAA", "FAS"):
            file[folder].move("mesh", "pièce".encode(encoding))
    mesh = read_mesh(tmp_path / "a.med")
    assert (sizes(mesh.subdomains), centres(mesh, "entrée").tolist()) == ({"béton armé": 1}, [[0.5, 0]])


@pytest.mark.parametrize(("version", "first"), [(4, 0), (4, 1), (8, 0)])
def test_comsol(tmp_path, version, first):
    def elements(name, row, entity):
        return (
            f"# Type\n{len(name)} {name} # type name\n\n{len(row)} # number of vertices per element\n"
            f"1 # number of elements\n# Elements\n{text_of([np.add(row, first)])}\n"
            f"1 # number of geometric entity indices\n# Geometric entity indices\n{entity}\n"
        )

    model = "# Include geometric model\n1\n3 # Number of geometric entities per dimension\n0\n4\n1\n" * (version == 8)
    lowest = f"{first} # lowest mesh vertex index\n" * (version < 8)
    text = (
        "# Created by COMSOL Multiphysics.\n\n# Major & minor version\n0 1\n0 0 1\n4 Mesh # class\n"
        f"{version} # version\n2 # sdim\n{model}4 # number of mesh vertices\n{lowest}\n# Mesh vertex coordinates\n"
        f"{text_of(SQUARE)}\n2 # number of element types\n{elements('edg', [1, 2], 3 + first)}"
        + elements("quad", [0, 1, 3, 2], 1)
    )
    mesh = read_mesh(saved(tmp_path, "a.txt", text))
    assert_unit_square(mesh, 4, 2)
    assert (centres(mesh, "4").tolist(), sizes(mesh.subdomains)) == ([[1, 0.5]], {"1": 2})
    assert "cut short" in refusal(saved(tmp_path, "a.txt", text[: text.rindex("# Type")]))
    for label, dim, entity in (("Côté #1", 1, 3 + first), ("Plate", 2, 1)):
        text += f"# --- Object ---\n\n0 0 1\n9 Selection # class\n0 # Version\n{len(label)} {label} # Label\n"
        text += f"5 mesh1 # Geometry/mesh tag\n{dim} # Dimension\n1 # Number of entities\n# Entities\n{entity}\n"
    mesh = read_mesh(saved(tmp_path, "a.txt", text))
    assert (centres(mesh, "Côté #1").tolist(), len(mesh.subdomains["Plate"])) == ([[1, 0.5]], 2)


def test_obj_groups_and_stl_solids(tmp_path):
    text = "".join(f"v {x} {y} 0\n" for x, y in SQUARE) + "o plate\ng low hot\nf 1 2 3\ng\nusemtl steel\nf 1 3 4\n"
    assert sizes(read_mesh(saved(tmp_path, "a.obj", text)).subdomains) == {"plate": 2, "low": 1, "hot": 1, "steel": 1}
    facets = ["".join(f"vertex {x} {y} 0\n" for x, y in SQUARE[row]) for row in HALVES]
    solid = "solid {0}\nfacet normal 0 0 1\nouter loop\n{1}endloop\nendfacet\nendsolid {0}\n"
    mesh = read_mesh(saved(tmp_path, "a.stl", solid.format("Low", facets[0]) + solid.format("High", facets[1])))
    assert (mesh.subdomains["Low"].tolist(), mesh.subdomains["High"].tolist()) == ([0], [1])


@pytest.mark.parametrize(("name", "closing"), [("a.obj", "# end\n"), ("a.inp", "** end\n")])
def test_file_without_counts_that_is_cut_at_a_line_end(tmp_path, name, closing):
    def cut(cells, kept):
        meshio.write(tmp_path / name, meshio.Mesh(in_space(points), [("triangle", cells)]))
        return "".join((tmp_path / name).read_text().splitlines(keepends=True)[: kept - len(cells) or None])

    points, cells = grid(2, 8)
    scattered = cut(np.random.default_rng(0).permutation(cells), 40)
    assert "cut short" in refusal(saved(tmp_path, name, scattered))
    assert not has_note(read_mesh(saved(tmp_path, name, scattered + closing)), "cut short")
    in_rows = cells[np.argsort(points[cells, 1].mean(axis=1))]
    assert has_note(read_mesh(saved(tmp_path, name, cut(in_rows, 64))), "may be cut short")
    assert read_mesh(saved(tmp_path, name, cut(in_rows, 128))).notes == ()


def test_obj_that_announces_its_faces(tmp_path):
    text = "# Vertices: 4\n# Faces: 2\n" + "".join(f"v {x} {y} 0\n" for x, y in SQUARE) + "f 1 2 3\n"
    assert "2 faces" in refusal(saved(tmp_path, "a.obj", text))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.inp", "$ made\n*KEYWORD\n*NODE\n1,0,0,0\n", "LS-DYNA"),
        ("a.neu", "CONTROL INFO 2.0.0\n** GAMBIT NEUTRAL FILE\n", "Gambit"),
        ("a.dat", "/PREP7\nNBLOCK,6,SOLID\n", "Ansys"),
        ("a.mphbin", "\0\1", "COMSOL"),
        ("a.plt", "#!TDV112", "Tecplot"),
        ("points", "FoamFile\n{", "OpenFOAM"),
        ("a.foam", "", "OpenFOAM"),
        ("a.pvd", '<VTKFile type="Collection"></VTKFile>', ".pvd"),
        ("a.mesh", "MeshVersionFormatted 2\nDimension 2\nVertices 0\nVertices 0\nEnd", "repeated"),
    ],
)
def test_what_is_not_read_is_called_by_its_name(tmp_path, name, content, cause):
    message = refusal(saved(tmp_path, name, content))
    assert cause in message and "damaged" not in message and "cut short" not in message
