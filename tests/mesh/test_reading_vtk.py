"""Files from VTK's own writers, above all those that meshio cannot read."""

import pytest
from mesh_files import assert_unit_square, refusal, saved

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
