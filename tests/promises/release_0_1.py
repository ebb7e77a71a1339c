"""What release 0.1.0 offered and stored. Run with that release, this file writes the folder `stored` beside it.

Neither may change afterwards: they stand for the programs and the files that users have.
"""

import argparse
import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import numpy as np

import femspde as fs
from femspde.cli import main
from femspde.cli.options import parser

STORED = Path(__file__).with_name("stored")
MODELS = ("heat", "anderson", "coupled", "shift", "allen_cahn", "epidemic")
COMMAND = ["estimate", "coupled", "--mesh", "interval", "--set", "diffusivity=0.1", "--rmse", "0.05", "--workers", "1"]


def own_problem(source=1.0):
    return fs.Problem(
        fs.box(2.0),
        diffusivity=lambda x: 0.1 + 0.05 * x[0],
        boundary={"left": fs.Dirichlet(0.5), ...: fs.Robin(1.0, flux=0.2)},
        drift=lambda u, x: source * np.sin(x[0]) - 0.5 * u,
        noise=[fs.Pointwise(lambda u: 0.2 * u, fs.Matern(0.5)), fs.Additive(fs.Brownian(), 0.1)],
        initial=0.5,
        about={"note": "côté <&>"},
    )


def runs():
    """The arguments of `estimate` for each stored folder."""
    stock = {name: {"problem": getattr(fs.models, name)("interval"), "rmse": 0.05} for name in MODELS}
    quantities = {"norm": fs.SquaredNorm(), "probe": fs.TimeAverage(fs.PointValue(1.0)), "é": fs.Integral()}
    levels = [fs.Level(refinements=level, steps=4 ** (level + 1)) for level in range(3)]
    heat = fs.models.heat("interval")
    return stock | {
        "own": {"problem": own_problem(), "quantity": quantities, "rmse": 0.02},
        "spectral": {
            "problem": fs.models.anderson("interval"),
            "space": "spectral",
            "method": "antithetic",
            "relative": 0.1,
        },
        "listed": {"problem": heat, "hierarchy": levels, "stepper": "implicit-euler", "rmse": 0.3},
        "wrong": {"problem": pulse(), "quantity": fs.Integral(), "rmse": 0.02},
    }


def pulse():
    """No heat leaves, so the mean integral ends at 1. The source falls between all the steps that 0.1.0 takes."""
    return fs.Problem(
        "interval",
        diffusivity=0.05,
        boundary=fs.Neumann(),
        drift=lambda t: 100.0 * ((t > 0.705) & (t < 0.715)),
        noise=fs.Additive(fs.Matern(0.5), 0.1),
    )


def interface():
    """Each public name's parameters and attributes, and each command's options."""
    public = {name: getattr(fs, name) for name in fs.__all__} | {f"models.{m}": getattr(fs.models, m) for m in MODELS}
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices
    return {
        "names": {name: {"parameters": _parameters(each), "has": _attributes(each)} for name, each in public.items()},
        "commands": {
            name: {flag: list(action.choices or ()) for action in command._actions for flag in action.option_strings}
            for name, command in commands.items()
        },
    }


def _parameters(each):
    if not (inspect.isfunction(each) or dataclasses.is_dataclass(each)):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(each).parameters.values()
    ]


def _attributes(each):
    if not isinstance(each, type):
        return []
    if issubclass(each, Exception):
        return [base.__name__ for base in each.__mro__]
    documented = ("Forecast", "Mesh", "Rates", "Result", "Simulation")
    fields = [field.name for field in dataclasses.fields(each)] if dataclasses.is_dataclass(each) else []
    return sorted({*fields, *(name for name in dir(each) if each.__name__ in documented and name[0] != "_")})


if __name__ == "__main__":
    assert not hasattr(fs, "Interpolant"), "Run this with release 0.1.0."
    shutil.rmtree(STORED, ignore_errors=True)
    for name, arguments in runs().items():
        print(name, fs.estimate(**arguments, seed=7, workers=1, out=STORED / name), sep="\n")
    main([*COMMAND, "--out", str(STORED / "command")])
    fs.rates(fs.models.coupled("interval"), levels=3, samples=64, seed=7).save(STORED / "rates")
    fs.rates(fs.models.heat("interval"), levels=2, samples=32, seed=7, refine="time").save(STORED / "rates_in_time")
    (STORED / "interface.json").write_text(json.dumps(interface()) + "\n")
    for file in [*STORED.glob("*/*.png"), *STORED.glob("*/*.lock")]:
        file.unlink()
