"""What `simulate` and `estimate` write, read back with VTK's own readers."""

import os
import shutil
import tracemalloc
from dataclasses import replace
from xml.etree import ElementTree

import exact
import numpy as np
import pytest
from support import MESHES, ROOT
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import femspde as fs


def read_grid(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def values(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def read_series(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(entry.get("timestep")): read_grid(path.parent / entry.get("file")) for entry in entries}


def integral(grid, name):
    integrator = vtkIntegrateAttributes()
    integrator.SetInputData(grid)
    integrator.Update()
    return values(integrator.GetOutput(), name)[0]


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_series_has_the_times_and_values_asked_for_after_a_move(space, tmp_path):
    name, unit = "température <&> 1", fs.box([1, 1])
    problem = fs.Problem(
        (unit.points + np.array([100, 0]), unit.cells),
        fields=(name,),
        diffusivity=0.05,
        initial=lambda x: np.sin(np.pi * (x[0] - 100)) * np.sin(np.pi * x[1]),
    )
    run = fs.simulate(problem, level=3, times=[0, 0.3, 1], out=tmp_path / "first", space=space)
    assert not run.warnings
    series = read_series(shutil.move(tmp_path / "first", tmp_path / "möved") / "solution.pvd")
    assert list(series) == pytest.approx([0, 0.3, 1])
    for time, grid in series.items():
        x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
        expected = np.exp(-0.1 * np.pi**2 * time) * np.sin(np.pi * (x - 100)) * np.sin(np.pi * y)
        np.testing.assert_allclose(values(grid, name), expected, atol=3e-3)
    np.testing.assert_array_equal(values(grid, name), run.fields[name])


def test_time_between_steps_is_written_under_the_steps_time(tmp_path):
    run = fs.simulate(fs.models.heat(), steps=4, times=[0.3], out=tmp_path)
    assert list(read_series(tmp_path / "solution.pvd")) == [0.25]
    assert "No step ends at 0.3" in run.warnings[0]


def test_three_paths_of_one_sample(tmp_path):
    problem = fs.models.coupled(MESHES / "polygon.msh")
    run = fs.simulate(problem, level=2, coupled=True, out=tmp_path, seed=3)
    fine, twin, coarse = (read_series(tmp_path / f"{name}.pvd") for name in ("solution", "antithetic", "coarse"))
    assert list(fine) == list(twin) == list(coarse)
    assert len(fine) == run.steps // 4 + 1
    np.testing.assert_array_equal(values(fine[1], "v"), fs.simulate(problem, level=2, seed=3).fields["v"])
    # Refinement keeps the coarse vertices first.
    other_sample = fs.simulate(problem, level=2, seed=4).fields["u"]
    lower = values(coarse[1], "u")
    for path in (fine, twin):
        upper = values(path[1], "u")
        assert 0 < np.std(upper[: len(lower)] - lower) < np.std(upper - other_sample) / 3


@pytest.mark.parametrize(("sides", "space"), [([1], "fem"), ([1, 1], "fem"), ([1, 1], "spectral")])
def test_variance_field_of_heat_integrates_to_the_mean_square(sides, space, tmp_path):
    rmse = 0.01 * exact.heat(sides)
    fs.estimate(fs.models.heat(fs.box(sides)), rmse=rmse, seed=2, out=tmp_path, space=space)
    grid = read_grid(tmp_path / "fields.vtu")
    assert abs(integral(grid, "variance") - exact.heat(sides)) < 3 * rmse
    assert np.abs(values(grid, "mean")).max() < 0.05 * np.sqrt(values(grid, "variance").max())


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_mean_fields_of_a_system(space, tmp_path):
    result = fs.estimate(fs.models.coupled(), rmse=0.02, seed=2, out=tmp_path, space=space)
    grid = read_grid(tmp_path / "fields.vtu")
    x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
    mode = 2 * np.exp(-0.1 * np.pi**2) * np.sin(np.pi * x) * np.sin(np.pi * y)
    np.testing.assert_allclose(values(grid, "mean_u"), mode, atol=0.06)
    assert integral(grid, "variance_v") == pytest.approx(result.value, abs=0.06)


def test_saved_result_loads_whole(tmp_path):
    problem = replace(fs.models.coupled(MESHES / "plate.msh"), about={"note": "côté <&>"})
    result = fs.estimate(problem, {"é": fs.SquaredNorm("v"), "b": fs.Integral("u")}, rmse=0.3, seed=4)
    result.save(tmp_path)
    loaded = fs.load(tmp_path)
    assert loaded == result
    assert str(loaded) == str(result)
    assert (loaded.seed, loaded.settings["about"], loaded.versions["numpy"]) == (
        4,
        {"note": "côté <&>"},
        np.__version__,
    )
    np.testing.assert_array_equal(loaded.mesh.points, result.mesh.points)
    np.testing.assert_array_equal(loaded.mesh.subdomains["steel"], np.sort(result.mesh.subdomains["steel"]))
    assert loaded.fields.keys() == result.fields.keys()
    np.testing.assert_array_equal(loaded.fields["variance_v"], result.fields["variance_v"])
    assert (tmp_path / "levels.png").read_bytes().startswith(b"\x89PNG")


def test_a_save_that_is_killed_at_any_point_is_whole_or_did_not_happen(tmp_path, monkeypatch):
    """A copy of the folder before each renaming or deletion is what a kill at that moment leaves."""
    monkeypatch.setattr(fs.Result, "plot_levels", lambda *_: None)  # Drawing takes longer than all the rest.
    old = fs.load(ROOT / "tests" / "promises" / "stored_0_2" / "series")
    fields = {name: values + 1 for name, values in old.fields.items()}
    new = replace(old, value=2.0, fields=fields, series={0.1: fields, 0.2: fields})
    old.save(folder := tmp_path / "run")
    copies = []

    def copying(act):
        def first_copy(*arguments, **options):
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
            return act(*arguments, **options)

        return first_copy

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        new.save(folder)

    def contents(result):
        frames = [result.fields, *result.series.values()]
        return result.value, *result.series, *(frame["mean_u"].tobytes() for frame in frames)

    assert {contents(fs.load(copy)) for copy in copies} == {contents(old), contents(new)}
    assert not (folder / "fields_000002.vtu").exists()
    for copy in copies:
        old.save(copy)
        assert (contents(fs.load(copy)), list(copy.glob(".*"))) == (contents(old), [])


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "damaged"), ("[]", "damaged"), ('{"format": "femspde result", "format_version": 99}', "newer")],
)
def test_unusable_result(text, message, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(fs.StorageError, match=message):
        fs.load(tmp_path)


def test_memory_is_flat_in_samples_and_steps(tmp_path):
    def peak(samples, steps):
        tracemalloc.start()
        fs.simulate(fs.models.anderson(), level=2, samples=samples, steps=steps, workers=1, times=[1], out=tmp_path)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(64, 20)  # loads the kernels
    base = peak(4000, 20)
    assert peak(40_000, 20) < 1.3 * base
    assert peak(4000, 200) < 1.3 * base
