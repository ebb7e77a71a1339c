"""What release 0.2.0 offered and stored. Run with that release, this file writes the folder `stored_0_2` beside it.

Neither may change afterwards: they stand for the programs and the files that users have.
"""

import dataclasses
import json
import shutil
from pathlib import Path

from promises import release_0_1

import femspde as fs
from femspde.cli import main

STORED = Path(__file__).with_name("stored_0_2")
MODELS = (*release_0_1.MODELS, "wave", "cahn_hilliard")
COMMAND = ["estimate", "heat", "--mesh", "interval", "--rmse", "0.05", "--times", "0.5,1", "--exceed", "0.5"]


def runs():
    """The arguments of `estimate` for each stored folder."""
    heat = fs.models.heat("interval")
    curves = {"size": fs.At(fs.Norm(), [0.25, 0.5, 1]), "é": fs.Integral()}
    return {
        "mean": {"problem": fs.models.anderson("interval"), "rmse": 0.002},
        "multilevel": {"problem": heat, "estimator": "multilevel", "rmse": 0.03},
        "quantile": {"problem": heat, "quantity": fs.Quantile(fs.Norm(), 0.9), "rmse": 0.05},
        "distribution": {"problem": heat, "quantity": fs.Distribution(fs.Norm(), [0.5, 1]), "rmse": 0.05},
        "curve": {"problem": heat, "quantity": curves, "rmse": 0.05},
        "series": {"problem": fs.models.coupled("interval"), "times": [0.25, 0.5, 1], "exceed": 0.5, "rmse": 0.05},
        "own": {"problem": release_0_1.own_problem(), "rmse": 0.02},
        # These two began as the folders of release 0.1 of the same names, and have a `version-1.json`.
        "heat": {"problem": heat, "rmse": 0.04},
        "anderson": release_0_1.runs()["anderson"],
    }


def interface():
    """As for release 0.1.0, with the later models, and with the attributes of the later results."""
    found = release_0_1.interface()
    for name in MODELS:
        found["names"][f"models.{name}"] = {"parameters": release_0_1._parameters(getattr(fs.models, name)), "has": []}
    fields = [field.name for field in dataclasses.fields(fs.Estimate)]
    found["names"]["Estimate"]["has"] = sorted({*fields, *(name for name in dir(fs.Estimate) if name[0] != "_")})
    return found


if __name__ == "__main__":
    assert fs.__version__ == "0.2.0", "Run this with release 0.2.0, from the folder above."
    shutil.rmtree(STORED, ignore_errors=True)
    for name, arguments in runs().items():
        if name in release_0_1.MODELS:
            shutil.copytree(release_0_1.STORED / name, STORED / name)
        # A relative path, since a warning names the folder.
        print(name, fs.estimate(**arguments, seed=7, workers=1, out=(STORED / name).relative_to(Path.cwd())), sep="\n")
    main([*COMMAND, "--out", str(STORED / "command")])
    fs.rates(fs.models.coupled("interval"), levels=3, samples=64, seed=7).save(STORED / "rates")
    (STORED / "interface.json").write_text(json.dumps(interface()) + "\n")
    for file in [*STORED.rglob("*.png"), *STORED.rglob("*.lock")]:
        file.unlink()
