"""The time that whole estimates take, beside the paper's estimator, and on two cores."""

import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from timing.clock import difference
from timing.report import Table

ROOT = Path(__file__).parents[2]
# The model, its mesh, the RMSE, and how many times our own time the slower estimator is given.
JOBS = (
    ("coupled", "square", 1e-3, 12),
    ("anderson", "square", 5e-5, 45),
    ("epidemic", "meshes/polygon.msh", 3e-5, 25),
    ("heat", "square", 3e-4, 60),
    ("allen_cahn", "meshes/polygon.msh", 4e-5, 50),
)
# For each job, an RMSE at which one worker takes ten seconds or so.
LONGER = (4e-4, 1.2e-5, 7e-6, 1.5e-5, 4e-6)
# Each run has a process of its own, which first loads the kernels on another mesh.
_SCRIPT = """
import json, sys, time
import femspde as fs
model, mesh, runs = json.loads(sys.argv[1])
fs.estimate(getattr(fs.models, model)("hexagon"), relative=0.3, seed=0, progress=False)
for options in runs:
    started = time.process_time()
    result = fs.estimate(getattr(fs.models, model)(mesh), progress=False, **options)
    seconds = {"processor": time.process_time() - started, "clock": result.seconds}
    print(json.dumps({"value": result.value, "rmse": result.rmse, "converged": result.converged, **seconds}))
"""


def run(quick: bool, folder: Path | None) -> list[Table]:
    jobs = [("heat", "square", 0.02, 50)] if quick else JOBS
    earlier = os.environ.get("FEMSPDE_BASELINE")
    note = (
        "Seconds of processor time on one core, with set-up and without compiling. Ours is the mean of three seeds. "
        f"The other is {'the checkout in FEMSPDE_BASELINE' if earlier else 'the `multilevel` estimator'}. Where it "
        "was stopped short of the RMSE, the ratio is a lower bound."
    )
    return [Table("Time to an RMSE", [_job(*job, earlier) for job in jobs], note), _two_workers(quick)]


def _runs(model: str, mesh: str, runs: list[dict[str, Any]], checkout: str | None = None) -> list[dict[str, Any]]:
    mesh = str(ROOT / mesh) if mesh.endswith(".msh") else mesh
    line = [sys.executable, "-c", _SCRIPT, json.dumps([model, mesh, runs])]
    # Python finds the package in its working folder first.
    return [json.loads(row) for row in subprocess.check_output(line, cwd=checkout or ROOT, text=True).splitlines()]


def _job(model: str, mesh: str, rmse: float, patience: float, checkout: str | None) -> dict[str, Any]:
    ours = _runs(model, mesh, [{"rmse": rmse, "seed": seed, "workers": 1} for seed in (1, 2, 3)])
    seconds, value = (float(np.mean([each[key] for each in ours])) for key in ("processor", "value"))
    options = {"rmse": rmse, "seed": 4, "workers": 1, "max_seconds": patience * seconds}
    (other,) = _runs(model, mesh, [options if checkout else options | {"estimator": "multilevel"}], checkout)
    difference(f"The other estimate of {model}", other["value"], value, 4 * math.hypot(other["rmse"], rmse) / value)
    ratio = other["processor"] / seconds
    return {
        "Job": f"`{model.replace('_', '-')}`, {Path(mesh).name}",
        "RMSE": f"{rmse:g}",
        "Ours": seconds if all(each["converged"] for each in ours) else "not converged",
        "The other": other["processor"],
        "RMSE it reached": f"{other['rmse']:.2g}",
        "Ratio": ratio if other["converged"] else f"over {ratio:.0f}",
    }


def _two_workers(quick: bool) -> Table:
    rows = []
    jobs = [job[:3] for job in JOBS] + [(*job[:2], rmse) for job, rmse in zip(JOBS, LONGER, strict=True)]
    for model, mesh, rmse in [("heat", "square", 0.02)] if quick else jobs:
        alone, shared = ({"rmse": rmse, "seed": 1, "workers": workers} for workers in (1, 2))
        turns = _runs(model, mesh, [alone, shared] * (1 if quick else 3))
        difference("The run on two workers", turns[1]["value"], turns[0]["value"], 0)
        one, two = (min(each["clock"] for each in turns[first::2]) for first in (0, 1))
        with ThreadPoolExecutor(2) as pool:
            copies = list(pool.map(partial(_runs, model, mesh), [[alone] * (len(turns) // 2)] * 2))
        apart = min(np.mean([each["clock"] for each in pair]) for pair in zip(*copies, strict=True))
        job = {"Job": f"`{model.replace('_', '-')}`", "RMSE": f"{rmse:g}", "One worker": one, "Two workers": two}
        rows.append(job | {"Ratio": one / two, "Two processes": float(2 * one / apart)})
    note = (
        "Seconds on the clock for the same jobs and for longer ones, the best of three turns. The last column is the "
        "ratio for two separate runs at once, which is what the machine allows."
    )
    return Table("Two workers", rows, note)
