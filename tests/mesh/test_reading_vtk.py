"""Files from VTK's own writers, above all those that meshio cannot read."""

import numpy as np
import pytest
from mesh_files import assert_unit_square, refusal, saved, sizes

from femspde.mesh.reading import read_mesh

core = pytest.importorskip("vtkmodules.vtkFiltersCore")
sources = pytest.importorskip("vtkmodules.vtkFiltersSources")
model = pytest.importorskip("vtkmodules.vtkCommonDataModel")
legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")
xml = pytest.importorskip("vtkmodules.vtkIOXML")


def through(algorithm, data=None):
    if data is not None:
        algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutput()


def square(cells):
    if cells == "pixels":
        image = model.vtkImageData()
        image.SetDimensions(4, 4, 1)
        image.SetSpacing(1 / 3, 1 / 3, 1)
        return through(core.vtkAppendFilter(), image)
    plane = sources.vtkPlaneSource()
    plane.SetResolution(3, 3)
    if cells == "quads":
        return through(plane)
    strips = through(core.vtkStripper(), through(core.vtkTriangleFilter(), through(plane)))
    return strips if cells == "strips" else through(core.vtkAppendFilter(), strips)


def check(writer, data, path):
    data.GetPointData().Initialize()  # Without normals at its end, half the file is half the mesh.
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    writer.Write()
    assert_unit_square(read_mesh(path))
    content = path.read_bytes()
    assert "cut short" in refusal(saved(path.parent, path.name, content[: len(content) // 2]))


CELLS = ["quads", "strips", "grid of strips", "pixels"]


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2], ids=["ascii", "binary"])
def test_legacy(tmp_path, cells, version, file_type):
    data = square(cells)
    writer = legacy.vtkPolyDataWriter() if data.IsA("vtkPolyData") else legacy.vtkUnstructuredGridWriter()
    writer.SetFileVersion(version)
    writer.SetFileType(file_type)
    check(writer, data, tmp_path / "a.vtk")


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize(
    ("mode", "encoded", "compressor"), [(0, 0, 0), (1, 0, 0), (1, 0, 1), (2, 0, 0), (2, 0, 1), (2, 1, 3)]
)
def test_xml(tmp_path, cells, mode, encoded, compressor):
    data = square(cells)
    polygonal = data.IsA("vtkPolyData")
    writer = xml.vtkXMLPolyDataWriter() if polygonal else xml.vtkXMLUnstructuredGridWriter()
    writer.SetDataMode(mode)
    writer.SetEncodeAppendedData(encoded)
    writer.SetCompressorType(compressor)
    check(writer, data, tmp_path / ("a.vtp" if polygonal else "a.vtu"))


def test_every_piece_of_a_grid_is_read(tmp_path):
    piece = """<Piece NumberOfPoints="3" NumberOfCells="1"><Points>
    <DataArray type="Float64" NumberOfComponents="3">{} 0 1 0 0 0 1 0</DataArray></Points><Cells>
    <DataArray type="Int32" Name="connectivity">0 1 2</DataArray>
    <DataArray type="Int32" Name="offsets">3</DataArray>
    <DataArray type="UInt8" Name="types">5</DataArray></Cells></Piece>"""
    pieces = piece.format("0 0") + piece.format("1 1")
    text = f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    assert_unit_square(read_mesh(saved(tmp_path, "a.vtu", text)), 4, 2)
    assert "polyhedra" in refusal(saved(tmp_path, "a.vtu", text.replace(">5<", ">42<")))


def with_arrays(data):
    """Strings, bits and metadata, which must not disturb the arrays after them."""
    support, common = (pytest.importorskip(f"vtkmodules.{name}") for name in ("util.numpy_support", "vtkCommonCore"))
    title, flags = common.vtkStringArray(), common.vtkBitArray()
    title.SetName("title")
    title.InsertNextValue("POINTS 3")
    data.GetFieldData().AddArray(title)
    flags.SetName("flags")
    for _ in range(9):
        flags.InsertNextValue(0)
    data.GetCellData().AddArray(flags)
    places = np.array([data.GetPoint(point) for point in range(16)])
    for name, values, target in (
        ("a b", np.zeros(9, np.uint8), data.GetCellData().SetScalars),
        ("k", np.arange(9.0), data.GetCellData().AddArray),
        ("Material", np.arange(9, dtype=np.int16) // 6 + 200, data.GetCellData().AddArray),
        ("place", places, data.GetPointData().SetVectors),
    ):
        array = support.numpy_to_vtk(values, deep=True)
        array.SetName(name)
        array.GetRange(-1)
        target(array)
    return data


@pytest.mark.parametrize("kind", ["ascii", "binary", "raw", "inline"])
def test_arrays(tmp_path, kind):
    writer = legacy.vtkUnstructuredGridWriter() if kind in ("ascii", "binary") else xml.vtkXMLUnstructuredGridWriter()
    if kind in ("ascii", "binary"):
        writer.SetFileType(1 + (kind == "binary"))
    else:
        writer.SetDataMode(2 * (kind == "raw"))
        writer.SetEncodeAppendedData(False)
        writer.SetCompressorTypeToNone()
    writer.SetInputData(with_arrays(square("pixels")))
    writer.SetFileName(str(tmp_path / "a"))
    writer.Write()
    mesh = read_mesh(tmp_path / "a")
    assert (sizes(mesh.subdomains), mesh.notes[1:]) == ({"200": 12, "201": 6}, ())
    assert mesh.cell_data["k"].tolist() == np.repeat(range(9), 2).tolist() and "a b" in mesh.cell_data
    assert mesh.point_data["place"][:, :2] == pytest.approx(mesh.points, abs=1e-6)


GHOSTS = "{} {}\nSCALARS vtkGhostType unsigned_char\nLOOKUP_TABLE default\n{}\n"


@pytest.mark.parametrize(
    "geometry",
    [
        "STRUCTURED_POINTS\nDIMENSIONS 3 1 2\nORIGIN 1 0 0\nASPECT_RATIO 2 1 3\n",
        "RECTILINEAR_GRID\nDIMENSIONS 3 1 2\nX_COORDINATES 3 int\n1 3 5\n"
        "Y_COORDINATES 1 int\n0\nZ_COORDINATES 2 int\n0 3\n",
        "STRUCTURED_GRID\nDIMENSIONS 3 2 1\nPOINTS 6 float\n1 0 0 3 0 0 5 0 0 1 0 3 3 0 3 5 0 3\n",
    ],
)
@pytest.mark.parametrize(
    ("blanking", "right"),
    [("", 5), (GHOSTS.format("CELL_DATA", 2, "1 32"), 3), (GHOSTS.format("POINT_DATA", 6, "0 0 2 0 1 0"), 3)],
)
def test_structured_grids_and_blanking(tmp_path, geometry, blanking, right):
    mesh = read_mesh(saved(tmp_path, "a.vtk", f"# vtk DataFile Version 3.0\n\nASCII\nDATASET {geometry}{blanking}"))
    assert (mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()) == ([1, 0, 0], [right, 0, 3])
    assert mesh.measure == pytest.approx(3 * (right - 1))
