"""Whatever an earlier release stored opens whole."""

import json
import shutil

import pytest
from promises import release_0_2
from promises.release_0_1 import STORED

import femspde as fs
from femspde.output.records import to_json

FILES = sorted(file for stored in (STORED, release_0_2.STORED) for file in stored.glob("*/r*.json"))


def holds(now, then):
    """Whether every entry of the stored record is in today's, which may have more."""
    if isinstance(then, dict):
        return all(holds(now[key], entry) for key, entry in then.items() if key != "format_version")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("file", FILES, ids=lambda file: "/".join(file.parts[-3:-1]))
def test_a_stored_record_opens_with_every_entry(file):
    opened = fs.load(file.parent)
    assert isinstance(opened, fs.Rates if file.name == "rates.json" else fs.Result)
    assert holds(json.loads(to_json(opened.to_dict())), json.loads(file.read_bytes()))
    assert str(opened) == str(fs.load(file))


@pytest.mark.parametrize("folder", [STORED / "own", STORED / "rates_in_time", release_0_2.STORED / "curve"])
def test_what_was_opened_can_be_drawn_and_saved_again(folder, tmp_path):
    opened = fs.load(folder)
    opened.save(tmp_path)
    assert list(tmp_path.glob("*.png"))
    assert to_json(fs.load(tmp_path).to_dict()) == to_json(opened.to_dict())


def test_the_fields_of_a_stored_system():
    result = fs.load(STORED / "coupled")
    assert result.fields.keys() == {"mean_u", "variance_u", "mean_v", "variance_v"}
    assert all(len(values) == len(result.mesh.points) for values in result.fields.values())


def test_a_stored_quantile_and_curve():
    quantile, curve = fs.load(release_0_2.STORED / "quantile"), fs.load(release_0_2.STORED / "curve")["size"]
    assert (quantile.kind, quantile.grid) == ("quantile", None)
    assert (list(curve.times), curve.value.shape, curve.interval[0].shape) == ([0.25, 0.5, 1], (3,), (3,))


def test_a_stored_series_opens_whole_or_says_what_it_lacks(tmp_path):
    result = fs.load(folder := shutil.copytree(release_0_2.STORED / "series", tmp_path / "run"))
    assert (list(result.series), result.warnings) == ([0.25, 0.5, 1], [])
    assert "probability_v_above_0.5" in result.fields
    assert all(fields.keys() == result.fields.keys() for fields in result.series.values())
    assert result.series[1]["variance_v"] == pytest.approx(result.fields["variance_v"])
    (folder / "fields_000002.vtu").unlink()
    assert "1 of the 3 times are missing" in fs.load(folder).warnings[0]


@pytest.mark.parametrize(("change", "message"), [({"format_version": 99}, "newer"), ({"levels": 3}, "damaged")])
def test_unusable_rates(change, message, tmp_path):
    record = json.loads((STORED / "rates" / "rates.json").read_bytes())
    (tmp_path / "rates.json").write_text(json.dumps(record | change))
    with pytest.raises(fs.StorageError, match=message):
        fs.load(tmp_path)
