"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import femspde as fs
from femspde.design.stage import design_of

ROOT = Path(__file__).parents[1]
MESHES = ROOT / "meshes"


def command(*arguments, **options):
    line = [sys.executable, "-m", "femspde", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)


def solver_of(problem, space="fem", method="milstein", stepper="trapezoidal", **level):
    discretization = design_of(problem, None, space, method, stepper).discretization
    return discretization.solver(discretization.plan(fs.Level(**level)))


def columns_of(source):
    """(rows, normals): the linear map from standard normals to an increment over a time of 1."""
    out = np.empty((1, source.rows, -(-source.count // 32) * 32), np.float32)
    source.fill(np.eye(source.count, out.shape[-1], dtype=np.float32)[None], out)
    return source.scale * out[0, :, : source.count].astype(float)


def slope(sizes, values):
    return np.polyfit(np.log(sizes), np.log(np.abs(values)), 1)[0]


def value_of(problem, quantity=None, **options):
    """The quantity on one path."""
    return fs.simulate(problem, quantity, seed=0, progress=False, **options).mean


def assert_estimates(problem, exact, rmse, quantity=None, **options):
    result = fs.estimate(problem, quantity, rmse=rmse, seed=1, progress=False, **options)
    assert result.converged
    assert result.rmse <= rmse
    assert abs(result.value - exact) <= 3 * rmse
    return result
