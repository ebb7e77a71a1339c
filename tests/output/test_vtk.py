from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from femspde.errors import InputError, StorageError
from femspde.mesh.shapes import box
from femspde.output.files import write_atomically
from femspde.output.vtk import TimeSeries, write_vtu

NAMES = ["température", "two words", "a<b>&c", '"it\'s"', "温度", "&amp;", "line\nbreak"]


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def read_series(path):
    """VTK has no PVD reader outside ParaView, so the list is read as XML and its frames by VTK."""
    return [
        (
            float(entry.get("timestep")),
            vtk_to_numpy(read(path.parent / entry.get("file")).GetPointData().GetArray("u"))[0],
        )
        for entry in ElementTree.parse(path).iter("DataSet")
    ]


@pytest.mark.parametrize(("dim", "size"), [(1, "Length"), (2, "Area"), (3, "Volume")])
def test_vtk_reads_geometry_fields_and_subdomains(tmp_path, dim, size):
    mesh = box([2] * dim, 2)
    mesh = replace(mesh, points=mesh.points + 5e6 + 0.1, subdomains={"<é>": np.array([1])})
    fields = dict(zip(NAMES, np.random.default_rng(0).normal(size=(len(NAMES), len(mesh.points))), strict=True))
    write_vtu(tmp_path / "new" / "grid.vtu", mesh, fields)
    grid = read(tmp_path / "new" / "grid.vtu")
    assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData()), np.pad(mesh.points, [(0, 0), (0, 3 - dim)]))
    for name, values in fields.items():
        assert np.array_equal(vtk_to_numpy(grid.GetPointData().GetArray(name)), values)
    assert np.flatnonzero(vtk_to_numpy(grid.GetCellData().GetArray("<é>"))).tolist() == [1]
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    assert vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(size)).sum() == pytest.approx(2**dim)


def test_a_series_is_valid_after_every_write_and_after_a_move(tmp_path):
    series = TimeSeries(tmp_path / "out", "é & [1]", box(1))
    written = []
    for time in np.array([0, 1 / 3, 2]):
        assert read_series(series.files[0]) == written
        series.write(time, {"u": np.full(5, time + 1)})
        written.append((time, time + 1))
    assert set(series.files) == set((tmp_path / "out").iterdir())
    assert read_series((tmp_path / "out").rename(tmp_path / "moved") / "é & [1].pvd") == written


def test_a_series_replaces_only_its_own_frames(tmp_path):
    def write(name, frames):
        series = TimeSeries(tmp_path, name, box(1))
        for time in range(frames):
            series.write(time, {"u": np.zeros(5)})
        return series.files

    others = write("path_1", 2) + write("path_coarse", 2)
    write("path", 4)
    assert set(write("path", 1) + others) == set(tmp_path.iterdir())


@pytest.mark.parametrize(
    "fields", [{"u": np.zeros(4)}, {"u": np.zeros(5, dtype=complex)}, {"": np.zeros(5)}, {"\0": np.zeros(5)}]
)
def test_bad_fields_are_refused_and_leave_no_file(tmp_path, fields):
    with pytest.raises(InputError, match="field"):
        write_vtu(tmp_path / "grid.vtu", box(1), fields)
    assert not list(tmp_path.iterdir())


def test_bad_series_names_and_times_are_refused(tmp_path):
    with pytest.raises(InputError, match="without a folder"):
        TimeSeries(tmp_path, "a/b", box(1))
    series = TimeSeries(tmp_path, "a", box(1))
    series.write(1, {})
    for time in (1, np.nan, np.inf):
        with pytest.raises(InputError, match="rising order"):
            series.write(time, {})


def test_an_unwritable_place_is_a_storage_error_and_leaves_nothing(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "file" / "inside", tmp_path / "folder"):
        with pytest.raises(StorageError, match="Choose a place"):
            write_atomically(path, b"data")
    assert {path.name for path in tmp_path.iterdir()} == {"file", "folder"}
