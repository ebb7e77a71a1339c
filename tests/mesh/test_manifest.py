"""The collection of users' meshes in ../shared, where it is present."""

import json
from pathlib import Path

import pytest

from femspde.errors import MeshError
from femspde.mesh.reading import read_mesh
from femspde.mesh.report import describe

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "meshes"
MANIFEST = FOLDER / "manifest.json"
ENTRIES = json.loads(MANIFEST.read_text(encoding="utf-8")) if MANIFEST.exists() else []
EXPORTS = [entry for path in sorted(FOLDER.glob("exports/*.json")) for entry in json.loads(path.read_bytes())]

pytestmark = pytest.mark.skipif(not ENTRIES, reason="../shared/meshes is not present")


def entries(expect):
    return [pytest.param(entry, id=entry["file"]) for entry in ENTRIES if entry["expect"] == expect]


@pytest.mark.parametrize("entry", entries("read"))
def test_file_is_read_as_stated(entry, capfd):
    report = describe(read_mesh(FOLDER / entry["file"]))
    for key in ("dim", "vertices", "cells", "boundary_vertices", "convex", "boundary_names"):
        assert report[key] == entry[key], key
    assert report["measure"] == pytest.approx(entry["measure"], rel=1e-6, abs=0)
    lambda1 = entry["lambda1"] and pytest.approx(entry["lambda1"], rel=entry["lambda1_rtol"], abs=0)
    assert report["lambda1"] == lambda1
    assert any("not convex" in line for line in report["warnings"]) != entry["convex"]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("entry", entries("refuse"))
def test_file_is_refused_with_its_cause(entry, capfd):
    with pytest.raises(MeshError) as refusal:
        read_mesh(FOLDER / entry["file"])
    message = str(refusal.value).replace(str(FOLDER / entry["file"]), "").lower()
    assert any(word in message for word in entry["cause_words"])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("entry", EXPORTS, ids=[entry["file"] for entry in EXPORTS])
def test_export_of_another_solver_keeps_its_shape_and_names(entry, capfd):
    mesh = read_mesh(FOLDER / "exports" / entry["file"])
    assert (mesh.dim, mesh.measure) == (entry["dim"], pytest.approx(entry["measure"], rel=1e-5, abs=0))
    assert set(entry["boundary_names"]) <= set(mesh.boundaries)
    assert set(entry["subdomain_names"]) <= set(mesh.subdomains)
    for name, measure in entry.get("subdomain_measures", {}).items():
        assert mesh.cell_measures[mesh.subdomains[name]].sum() == pytest.approx(measure)
    assert capfd.readouterr() == ("", "")
