import json
from xml.etree import ElementTree

import numpy as np
import pytest
from support import MESHES, ROOT, command

import femspde as fs


def average(mesh, values):
    return np.average(values[mesh.cells].mean(axis=1), weights=mesh.cell_measures)


def times_in(series):
    return [float(frame.get("timestep")) for frame in ElementTree.parse(series).iter("DataSet")]


def test_first_estimate(example, tmp_path):
    example("first_estimate", "--rmse", 0.01)
    result = fs.load(tmp_path)
    assert result.converged
    assert result.mesh.measure == pytest.approx(1.0975)
    # The drift u − u³ and the noise keep a positive start positive, and E‖X‖² = ∫ mean² + variance.
    mean, variance = result.fields["mean"], result.fields["variance"]
    assert mean.min() > -0.01
    assert result.mesh.measure * average(result.mesh, mean**2 + variance) == pytest.approx(result.value, abs=0.01)


def test_allen_cahn_is_symmetric_about_zero(example, tmp_path):
    example("allen_cahn", MESHES / "plate.msh", "--rmse", 0.03, "--level", 0)
    result = fs.load(tmp_path)
    assert result.mesh.measure == pytest.approx(2)
    spread = np.sqrt(result.fields["variance"].max() / result.levels[0]["samples"])
    assert abs(average(result.mesh, result.fields["mean"])) < 4 * spread
    assert times_in(tmp_path / "path" / "solution.pvd") == [step / 16 for step in range(17)]


def test_epidemic_conserves_the_population(example, tmp_path):
    example("epidemic", "--rmse", 0.01, "--level", 0)
    result = fs.load(tmp_path)
    shares = result.quantities.values()
    # Each quantity is extrapolated on its own. The fields share their weights, so they add up to rounding error.
    assert sum(share.value for share in shares) == pytest.approx(1, abs=sum(share.bias for share in shares))
    np.testing.assert_allclose(sum(result.fields[f"mean_{name}"] for name in "SIR"), 1, atol=1e-6)
    assert (tmp_path / "overview.png").exists()


def test_heated_plate_reaches_the_steady_profile(example, tmp_path):
    example("heated_plate", "--rmse", 1, "--end-time", 1e6)
    # Copper, steel and the cooled edge are resistances in series, and additive noise leaves the mean alone.
    flux = 180 / (1 / 400 + 1 / 45 + 1 / 100)
    exact = {"copper": 200 - flux / 800, "steel": 200 - flux / 400 - flux / 90, "right edge": 20 + flux / 100}
    found = {name: each.value for name, each in fs.load(tmp_path).quantities.items()}
    assert found.pop("loss") == pytest.approx(flux, abs=300)
    assert found == pytest.approx(exact, abs=3)


def test_solid_3d(example, tmp_path):
    example("solid_3d", "--rmse", 0.03, "--level", 0)
    result = fs.load(tmp_path)
    assert result.mesh.measure == pytest.approx(0.75)
    assert 0.75 * average(result.mesh, result.fields["variance"]) == pytest.approx(result.value, abs=0.09)
    for name in ("solution", "antithetic", "coarse"):
        assert times_in(tmp_path / "path" / f"{name}.pvd") == [0, 0.25, 0.5, 0.75, 1]


def test_model_file_without_noise_is_the_logistic_curve():
    settings = ["--set", "intensity=0", "--set", "growth=2", "--mesh", "interval", "--workers", 1]
    done = command("estimate", ROOT / "examples" / "model_file.py", *settings, "--rmse", 2e-3, "--seed", 1, "--json")
    assert json.loads(done.stdout)["value"] == pytest.approx(1 / (1 + 4 * np.exp(-2)), abs=6e-3)


@pytest.mark.parametrize(
    ("name", "mesh", "words"),
    [
        ("first_estimate", "none.msh", "none.msh"),
        ("heated_plate", "polygon.msh", "copper"),
        ("solid_3d", "plate.msh", "3-D"),
    ],
)
def test_an_unfit_mesh_gets_one_message(example, capsys, name, mesh, words):
    with pytest.raises(SystemExit) as stop:
        example(name, MESHES / mesh)
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2
    assert words in line
