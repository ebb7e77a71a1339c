"""Steps whose diffusivity changes, beside a plain one, and beside a script that assembles with scikit-fem."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from peers.scripts import Inputs
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import femspde as fs
from femspde.arrays import Floats
from femspde.kernels.lane_arrays import LANES
from femspde.levels.paths import batch_samples
from timing.clock import best_seconds, difference
from timing.levels import OurLevel, generator
from timing.report import Table

MODES, KAPPA = 36, 0.05
# More steps than a level keeps the factors of, so that each batch makes its own.
STEPS = 512


def of_field(u: Floats) -> Floats:
    return KAPPA * (1 + u**2)


class Script:
    """The trapezoidal rule with a lumped mass, and κ at the old state. That is one solve a step, where we take two."""

    def __init__(self, inputs: Inputs) -> None:
        mesh = skfem.MeshTri(np.ascontiguousarray(inputs.points.T), np.ascontiguousarray(inputs.cells.T))
        self._inputs, self._basis = inputs, skfem.Basis(mesh, mesh.elem())
        self._form = skfem.BilinearForm(lambda u, v, w: w.kappa * dot(grad(u), grad(v)))
        self._mass = skfem.LinearForm(lambda v, _: v).assemble(self._basis)[inputs.free]

    def __call__(self, normals: Floats) -> Floats:
        inputs, u = self._inputs, np.zeros(self._basis.N)
        u[inputs.free] = inputs.initial
        for step in normals:
            stiffness = self._form.assemble(self._basis, kappa=of_field(np.asarray(self._basis.interpolate(u))))
            matrix, y = (inputs.dt / 2 * stiffness)[inputs.free][:, inputs.free].tocsc(), u[inputs.free]
            matrix.setdiag(matrix.diagonal() + self._mass)
            factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            u[inputs.free] = 2 * factors.solve(self._mass * (y + inputs.modes @ step * inputs.dt**0.5 / 2)) - y
        return u[inputs.free]


def run(quick: bool, folder: Path | None) -> list[Table]:
    note = (
        "Microseconds for each sample and step, with the noise, in the batches that an estimate takes. The script "
        "assembles and calls `splu` once a step. The difference is from femspde's state after the same increments."
    )
    return [Table("A step with a diffusivity that changes", [_compare(*((1, 1) if quick else (3, 3)))], note)]


def _compare(level: int, rounds: int) -> dict[str, Any]:
    noise, rng, steps = fs.Additive(fs.Matern(0.3), 0.2), generator(), STEPS if rounds > 1 else 16
    plain = fs.Problem("square", diffusivity=KAPPA, noise=noise, initial=lambda x: np.sin(np.pi * x).prod(axis=0))
    plain = replace(plain, end_time=steps / STEPS, damped_start=False)
    fixed = OurLevel(plain, "milstein", level, MODES, steps)
    in_time = OurLevel(replace(plain, diffusivity=lambda t: KAPPA * (1 + t)), "milstein", level, MODES, steps)
    short = replace(plain, diffusivity=of_field, end_time=16 / STEPS)
    in_field = OurLevel(short, "milstein", level, MODES, 16)
    inputs, given = in_field.inputs, rng.standard_normal((16, MODES), np.float32)
    script, batch = Script(replace(inputs, modes=0.2 * inputs.modes)), batch_samples(len(inputs.free), True)
    # The two differ in where they read κ, which is of first order in the step.
    gap = difference("The script", script(given), in_field.path([given])[0], 5e-3)
    works = {
        "fixed": (partial(fixed.sample, batch), batch * steps),
        "time": (partial(in_time.sample, batch), batch * steps),
        "field": (partial(in_field.sample, LANES), LANES * 16),
        "script": (partial(script, given), 16),
    }
    seconds = best_seconds({name: work for name, (work, _) in works.items()}, rounds)
    times = {name: 1e6 * seconds[name] / count for name, (_, count) in works.items()}
    return {
        "Unknowns": len(inputs.free),
        "Plain, µs": times["fixed"],
        "κ(t), µs": times["time"],
        "κ(t) / plain": times["time"] / times["fixed"],
        "κ(u), µs": times["field"],
        "Script, µs": times["script"],
        "Ratio": times["script"] / times["field"],
        "Difference": gap,
    }
