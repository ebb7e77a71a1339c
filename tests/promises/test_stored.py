"""Whatever release 0.1.0 stored opens whole."""

import json

import pytest
from promises.release_0_1 import STORED

import femspde as fs
from femspde.output.records import to_json


def holds(now, then):
    """Whether every entry of the stored record is in today's, which may have more."""
    if isinstance(then, dict):
        return all(holds(now[key], entry) for key, entry in then.items() if key != "format_version")
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("file", sorted(STORED.glob("*/*.json")), ids=lambda file: file.parent.name)
def test_a_stored_record_opens_with_every_entry(file):
    opened = fs.load(file.parent)
    assert isinstance(opened, fs.Rates if file.name == "rates.json" else fs.Result)
    assert holds(json.loads(to_json(opened.to_dict())), json.loads(file.read_bytes()))
    assert str(opened) == str(fs.load(file))


@pytest.mark.parametrize("name", ["own", "rates", "rates_in_time"])
def test_what_was_opened_can_be_drawn_and_saved_again(name, tmp_path):
    opened = fs.load(STORED / name)
    opened.save(tmp_path)
    assert list(tmp_path.glob("*.png"))
    assert to_json(fs.load(tmp_path).to_dict()) == to_json(opened.to_dict())


def test_the_fields_of_a_stored_system():
    result = fs.load(STORED / "coupled")
    assert result.fields.keys() == {"mean_u", "variance_u", "mean_v", "variance_v"}
    assert all(len(values) == len(result.mesh.points) for values in result.fields.values())


@pytest.mark.parametrize(("change", "message"), [({"format_version": 99}, "newer"), ({"levels": 3}, "damaged")])
def test_unusable_rates(change, message, tmp_path):
    record = json.loads((STORED / "rates" / "rates.json").read_bytes())
    (tmp_path / "rates.json").write_text(json.dumps(record | change))
    with pytest.raises(fs.StorageError, match=message):
        fs.load(tmp_path)
