"""A step with advection, beside one without, and beside a script with scikit-fem and SciPy."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from peers.scripts import Inputs, anderson_path
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import femspde as fs
from femspde.arrays import Floats
from femspde.kernels.lane_arrays import LANES
from timing.clock import best_seconds, difference
from timing.levels import OurLevel, generator
from timing.report import Table
from timing.solids import stepping

MODES, INTENSITY, VELOCITY = 36, 0.25, (1.0, 0.5)


class UpwindedResolvent:
    """z ↦ (B + Δt/2 S)⁻¹ B z with the test functions v + δ b·∇v, and the fastest settings that we know."""

    def __init__(self, inputs: Inputs) -> None:
        mesh = skfem.MeshTri(np.ascontiguousarray(inputs.points.T), np.ascontiguousarray(inputs.cells.T))
        basis, flow, kappa = skfem.Basis(mesh, mesh.elem()), np.reshape(VELOCITY, (2, 1, 1)), inputs.diffusivity
        crossing = sum(np.abs(dot(flow, grad(function))) for (function,) in basis.basis)
        peclet = dot(flow, flow) / (crossing * kappa)
        delta = (1 / np.tanh(peclet) - 1 / peclet) / crossing

        def matrix(form: Any) -> Any:
            whole = skfem.BilinearForm(lambda u, v, _: form(u, v, v + delta * dot(flow, grad(v)))).assemble(basis)
            return whole[inputs.free][:, inputs.free]

        self._mass = matrix(lambda u, v, upwinded: u * upwinded)
        stiffness = matrix(lambda u, v, upwinded: kappa * dot(grad(u), grad(v)) + dot(flow, grad(u)) * upwinded)
        system = (self._mass + inputs.dt / 2 * stiffness).tocsc()
        self._lu = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def __call__(self, z: Floats) -> Floats:
        return self._lu.solve(self._mass @ z)


def run(quick: bool, folder: Path | None) -> list[Table]:
    note = (
        "Nanoseconds for each unknown, sample and step. The script runs blocks of 32 paths. The difference is from "
        "femspde's state after the same increments."
    )
    rows = [_compare(level, 1 if quick else 7) for level in ((1,) if quick else (3, 5))]
    return [Table("A step of `anderson` with a velocity", rows, note)]


def _compare(level: int, rounds: int) -> dict[str, Any]:
    steps, rng = min(4**level, 64), generator()
    problem = fs.models.anderson(intensity=INTENSITY, end_time=steps / 4**level)
    still, moving = (
        OurLevel(replace(problem, velocity=flow), "milstein", level, MODES, steps) for flow in (None, VELOCITY)
    )
    script = anderson_path(moving.inputs, UpwindedResolvent(moving.inputs), INTENSITY)
    given = rng.standard_normal((min(8, steps), MODES), np.float32)
    gap = difference("The script", script(given), moving.path([given])[0], 1e-5)
    works = {
        "still": stepping(still.solver),
        "moving": stepping(moving.solver),
        "script": lambda: script(rng.standard_normal((8, MODES, LANES), np.float32)),
    }
    seconds, unknowns = best_seconds(works, rounds), len(moving.inputs.free)
    times = {
        name: 1e9 * spent / (LANES * unknowns * (8 if name == "script" else steps)) for name, spent in seconds.items()
    }
    slower = times["moving"] / times["still"]
    return {
        "Unknowns": unknowns,
        "Without, ns": times["still"],
        "With, ns": times["moving"],
        "With / without": slower,
        "Script, ns": times["script"],
        "Ratio": times["script"] / times["moving"],
        "Difference": gap,
    }
