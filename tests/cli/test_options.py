"""Each option reaches the function behind its command."""

import inspect

import pytest

import femspde as fs
from femspde.cli import main


@pytest.mark.parametrize(
    ("line", "function", "expected"),
    [
        ("simulate heat --degree 2", "simulate", {"space": fs.FiniteElements(2)}),
        ("rates heat --levels 1 --samples 2 --space fem --degree 2", "rates", {"space": fs.FiniteElements(2)}),
        ("estimate heat --rmse 1 --degree 1", "estimate", {"space": fs.FiniteElements(1)}),
        (
            "estimate heat --rmse 1 --estimator multi-index --max-step 0.1 --max-size 0.2",
            "estimate",
            {"estimator": "multi-index", "max_step": 0.1, "max_size": 0.2},
        ),
        ("estimate heat --rmse 1 --times 0.2,0.4 1 --exceed -1", "estimate", {"times": [0.2, 0.4, 1], "exceed": [-1]}),
        ("estimate heat --rmse 1 --dry-run --max-step 0.1 --times 1", "forecast", {"max_step": 0.1, "times": [1]}),
    ],
)
def test_options_are_handed_on(line, function, expected, monkeypatch):
    signature, received = inspect.signature(getattr(fs, function)), {}

    def note(*arguments, **options):
        received.update(signature.bind(*arguments, **options).arguments)
        raise fs.InputError

    monkeypatch.setattr(fs, function, note)
    main(line.split())
    assert {name: received[name] for name in expected} == expected


def test_a_spectral_space_has_no_degree(capsys):
    assert main(["simulate", "heat", "--space", "spectral", "--degree", "2"]) == 2
    assert "--degree is that of finite elements" in capsys.readouterr().err
