"""The formats that need the extra `formats`, and what an install without it does."""

import importlib
import subprocess
import sys

import meshio
import numpy as np
import pytest
from mesh_files import (
    FORMATS,
    assert_unit_square,
    centres,
    grid,
    has_note,
    in_space,
    refusal,
    saved,
    sizes,
    square_file,
)
from scipy.io import netcdf_file

from femspde.mesh.reading import read_mesh

numpy_to_vtk = pytest.importorskip("vtkmodules.util.numpy_support").numpy_to_vtk
pytest.importorskip("netCDF4")


def vtk(module, name):
    return getattr(importlib.import_module(f"vtkmodules.vtk{module}"), f"vtk{name}")()


def written(writer, data, path):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()
    return path


def image(left=0.0, rows=4):
    data = vtk("CommonDataModel", "ImageData")
    data.SetDimensions(4, rows, 1)
    data.SetOrigin(left, 0, 0)
    data.SetSpacing(1 / 3, 1 / 3, 1)
    return data


def unstructured(data):
    append = vtk("FiltersCore", "AppendFilter")
    append.SetInputData(data)
    append.Update()
    return append.GetOutput()


def exodus(path, left=5000000.1):
    """Two squares in two blocks, a side set at each end, a node set, and a displacement not to be applied."""

    def add(name, dimensions, values):
        values = np.asarray(values)
        for dimension, length in zip(dimensions.split(), values.shape, strict=True):
            if dimension not in file.dimensions:
                file.createDimension(dimension, length)
        variable = file.createVariable(name, {"f": "d", "i": "i", "S": "c"}[values.dtype.kind], dimensions.split())
        variable[:] = values
        return variable

    def names(*words):
        return np.array(words, "S33").view("S1").reshape(len(words), 33)

    with netcdf_file(path, "w") as file:
        file.version = file.api_version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "strip"
        for name, length in {"time_step": None, "num_dim": 2, "num_elem": 2, "len_string": 33}.items():
            file.createDimension(name, length)
        add("time_whole", "time_step", [0.0])
        add("coordx", "num_nodes", left + np.array([0, 1, 2, 0, 1, 2]))
        add("coordy", "num_nodes", [0.0, 0, 0, 1, 1, 1])
        for kind, count, ids, words in (
            ("eb", "el_blk", [10, 20], ["steel", ""]),
            ("ss", "side_sets", [3, 4], ["", "outlet"]),
        ):
            add(f"{kind}_status", f"num_{count}", [1, 1])
            add(f"{kind}_prop1", f"num_{count}", ids).name = "ID"
            add(f"{kind}_names", f"num_{count} len_name", names(*words))
        for n, nodes, side in ((1, [1, 2, 5, 4], 4), (2, [2, 3, 6, 5], 2)):
            add(f"connect{n}", f"num_el_in_blk{n} num_nod_per_el{n}", [nodes]).elem_type = "QUAD4"
            add(f"elem_ss{n}", f"num_side_ss{n}", [n])
            add(f"side_ss{n}", f"num_side_ss{n}", [side])
        add("ns_status", "num_node_sets", [1])
        add("ns_prop1", "num_node_sets", [77]).name = "ID"
        add("node_ns1", "num_nod_ns1", [6, 5])
        add("name_nod_var", "num_nod_var len_name", names("T", "DISPLX", "DISPLY"))
        for n in (1, 2, 3):
            add(f"vals_nod_var{n}", "time_step num_nodes", [np.arange(6.0)])
    return path


def test_exodus_blocks_side_sets_and_data(tmp_path, capfd):
    mesh = read_mesh(exodus(tmp_path / "a.out"))
    assert (mesh.measure, sizes(mesh.subdomains)) == (pytest.approx(2), {"steel": 2, "20": 2})
    assert (centres(mesh, "3").tolist(), centres(mesh, "outlet").tolist()) == ([[5000000.1, 0.5]], [[5000002.1, 0.5]])
    assert mesh.point_data["T"].tolist() == [0, 1, 2, 3, 4, 5]
    assert centres(mesh, "77").tolist() == [[5000001.6, 1]]
    assert "cut short" in refusal(saved(tmp_path, "b.e", (tmp_path / "a.out").read_bytes()[:600]))
    assert capfd.readouterr() == ("", "")


def test_exodus_with_netcdf_alone_tells_of_lost_names(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "vtkmodules", None)
    mesh = read_mesh(exodus(tmp_path / "a.e", 0.0))
    assert mesh.measure == pytest.approx(2) and has_note(mesh, "side sets", "femspde[formats]")


def test_plain_install_reads_its_formats_and_names_the_extra(tmp_path, monkeypatch):
    needy = [exodus(tmp_path / "a.e"), saved(tmp_path, "a.unv", "-1\n2411\n-1\n")]
    needy.append(written(vtk("IOXML", "XMLImageDataWriter"), image(), tmp_path / "a.vti"))
    for module in ("vtkmodules", "gmsh", "netCDF4"):
        monkeypatch.setitem(sys.modules, module, None)
    for name in FORMATS:
        assert_unit_square(read_mesh(square_file(tmp_path, name)))
    for path in needy:
        assert "femspde[formats]" in refusal(path)


def test_blanked_image(tmp_path):
    data = image()
    data.BlankCell(8)
    data.BlankPoint(0)
    mesh = read_mesh(written(vtk("IOXML", "XMLImageDataWriter"), data, tmp_path / "a.vti"))
    assert mesh.measure == pytest.approx(7 / 9, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "module", "writer"),
    [
        ("lz4.vtu", "IOXML", "XMLUnstructuredGridWriter"),
        ("a.pvtu", "IOParallelXML", "XMLPUnstructuredGridWriter"),
        ("a.vtkhdf", "IOHDF", "HDFWriter"),
    ],
)
def test_other_files_of_vtk(tmp_path, name, module, writer):
    writer = vtk(module, writer)
    if "lz4" in name:
        writer.SetCompressorTypeToLZ4()
    assert_unit_square(read_mesh(written(writer, unstructured(image()), tmp_path / name)))


@pytest.mark.parametrize("kind", ["Rectilinear", "Structured"])
def test_structured_grids(tmp_path, kind):
    data = vtk("CommonDataModel", f"{kind}Grid")
    data.SetDimensions(2, 2, 1)
    if kind == "Rectilinear":
        data.SetXCoordinates(numpy_to_vtk(np.arange(2.0), deep=True))
        data.SetYCoordinates(data.GetXCoordinates())
    else:
        data.SetPoints(unstructured(image()).GetPoints())
        data.SetDimensions(4, 4, 1)
    path = written(vtk("IOXML", f"XML{kind}GridWriter"), data, tmp_path / f"a.vt{kind[0].lower()}")
    assert read_mesh(path).measure == pytest.approx(1)


def test_blocks_become_subdomains_and_boundaries(tmp_path):
    blocks = vtk("CommonDataModel", "MultiBlockDataSet")
    for index, (name, data) in enumerate({"floor": image(rows=1), "west": image(), "öst": image(1)}.items()):
        blocks.SetBlock(index, data)
        blocks.GetMetaData(index).Set(blocks.NAME(), name)
    path = written(vtk("IOXML", "XMLMultiBlockDataWriter"), blocks, tmp_path / "a.vtm")
    mesh = read_mesh(path)
    assert (len(mesh.points), sizes(mesh.subdomains), sizes(mesh.boundaries)) == (
        28,
        {"west": 18, "öst": 18},
        {"floor": 3},
    )
    (tmp_path / "a" / "a_2.vti").unlink()
    assert "a_2.vti" in refusal(path)


FLUENT = """(0 "two triangles")\n(2 2)\n(10 (0 1 4 0 2))\n(12 (0 1 2 0))\n(13 (0 1 5 0))
(10 (1 1 4 1 2)(\n0 0\n1 0\n1 1\n0 1\n))\n(12 (2 1 2 1 1))\n(13 (3 1 1 2 2)(\n3 1 1 2\n))
(13 (4 2 2 a 2)(\n4 1 2 0\n))\n(13 (5 3 5 3 2)(\n1 2 1 0\n2 3 1 0\n3 4 2 0\n))
(45 (2 fluid air)())\n(45 (3 interior inside)())\n(45 (4 velocity-inlet inlet)())\n(45 (5 wall walls)())\n"""
ENSIGHT = """a\nb\nnode id off\nelement id off\npart\n1\nplate\ncoordinates\n4
0\n1\n1\n0\n0\n0\n1\n1\n0\n0\n0\n0\nquad4\n1\n1 2 3 4\n"""
RECTILINEAR = """<Xdmf Version="2.0"><Domain><Grid><Topology TopologyType="2DSMesh" Dimensions="2 2"/>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2" Format="XML">0 0 1 0 0 1 1 1</DataItem></Geometry>
</Grid></Domain></Xdmf>"""


@pytest.mark.parametrize(
    ("name", "content", "names"),
    [
        ("fluent.msh", FLUENT, {"air", "inlet", "walls"}),
        ("a.case", "FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: a.geo\n", {"plate"}),
        ("a.xmf", RECTILINEAR, set()),
        ("a.dat", 'VARIABLES = "X", "Y"\nZONE I=2, J=2, F=POINT\n0 0\n1 0\n0 1\n1 1\n', set()),
    ],
    ids=["Fluent", "EnSight", "structured XDMF", "ordered Tecplot"],
)
def test_other_solvers_through_vtk(tmp_path, name, content, names):
    saved(tmp_path, "a.geo", ENSIGHT)
    mesh = read_mesh(saved(tmp_path, name, content))
    assert_unit_square(mesh, 4, 2)
    assert names <= {*mesh.boundaries, *mesh.subdomains}


def test_mesh_that_single_precision_would_deform_is_refused(tmp_path):
    far = FLUENT.replace("0 0\n1 0\n1 1\n0 1", "5000000.2 0\n5000001.4 0\n5000001.4 1\n5000000.2 1")
    assert "single precision" in refusal(saved(tmp_path, "a.msh", far))


def test_tetrahedralize_is_a_remedy_for_polyhedra(tmp_path):
    points, cells = grid(3, 1)
    faces = [[np.delete(cell, corner) for corner in range(4)] for cell in cells]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(in_space(points), [("polyhedron4", faces)]))
    assert "Tetrahedralize" in refusal(tmp_path / "a.vtu")
    reader, split = vtk("IOXML", "XMLUnstructuredGridReader"), vtk("FiltersGeneral", "DataSetTriangleFilter")
    reader.SetFileName(str(tmp_path / "a.vtu"))
    split.SetInputConnection(reader.GetOutputPort())
    split.Update()
    path = written(vtk("IOXML", "XMLUnstructuredGridWriter"), split.GetOutput(), tmp_path / "b.vtu")
    assert read_mesh(path).measure == pytest.approx(1)


GMSH_SCRIPT = """
import gmsh
gmsh.initialize()
gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(2, [1], 7, "body")
gmsh.model.addPhysicalGroup(1, [2], 3, "wall")
gmsh.model.mesh.generate(2)
for name in ("a.unv", "a.cgns", "a.msh1"):
    gmsh.write(name)
gmsh.option.setNumber("Mesh.SaveParametric", 1)
gmsh.write("parametric.msh2")
"""


@pytest.fixture(scope="module")
def gmsh_files(tmp_path_factory):
    if subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True).returncode:
        pytest.skip("Gmsh is not installed, or lacks its system libraries")
    folder = tmp_path_factory.mktemp("gmsh")
    subprocess.run([sys.executable, "-c", GMSH_SCRIPT], cwd=folder, capture_output=True, check=True)
    return folder


@pytest.mark.parametrize("name", ["a.unv", "a.cgns", "a.msh1", "parametric.msh2"])
def test_through_gmsh(gmsh_files, name):
    mesh = read_mesh(gmsh_files / name)
    wall, body = ("3", "7") if name == "a.msh1" else ("wall", "body")
    assert mesh.cell_measures[mesh.subdomains[body]].sum() == pytest.approx(2)
    assert centres(mesh, wall)[:, 0] == pytest.approx(2)


def test_unv_groups_of_nodes(gmsh_files):
    text = (gmsh_files / "a.unv").read_text()
    nodes = np.array(text.split("2411\n")[1].split("    -1\n")[0].replace("D", "e").split(), float).reshape(-1, 7)
    members = [f"{7:10}{label:10.0f}{0:10}{0:10}" for label in nodes[nodes[:, 4] == 0, 0]]
    rows = "".join("".join(members[start : start + 2]) + "\n" for start in range(0, len(members), 2))
    text += f"    -1\n  2467\n{99:10}{f'{0:10}' * 6}{len(members):10}\nwest side\n{rows}"
    text += f"{98:10}{f'{0:10}' * 6}{1:10}\ncore\n{8:10}{1:10}{0:10}{0:10}\n    -1\n"
    mesh = read_mesh(saved(gmsh_files, "b.unv", text))
    assert centres(mesh, "west side")[:, 0].tolist() == [0] * (len(members) - 1)
    assert "wall" in mesh.boundaries and has_note(mesh, "Dropped", "'core'")


def test_unv_that_is_cut_at_a_line_end(tmp_path):
    assert "cut short" in refusal(saved(tmp_path, "a.unv", "    -1\n  2412\n         1        91\n"))


def test_text_before_the_header_does_not_make_gmsh_see_a_script(gmsh_files):
    content = b"// saved by hand\n" + (gmsh_files / "parametric.msh2").read_bytes()
    assert read_mesh(saved(gmsh_files, "b.msh", content)).measure == pytest.approx(2)


def test_missing_system_library_is_named(tmp_path, monkeypatch):
    saved(tmp_path, "gmsh.py", "raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "apt install libglu1-mesa" in refusal(saved(tmp_path, "a.unv", "-1\n2411\n-1\n"))
