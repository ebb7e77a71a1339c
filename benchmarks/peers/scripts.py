"""The scheme as one would write it with scikit-fem and SciPy, with the fastest settings that we know for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from femspde.arrays import Floats, Indices


@dataclass(frozen=True)
class Inputs:
    """One level on triangles. `modes` is (unknowns, modes), √η_k e_k, and the unknowns are the `free` vertices."""

    points: Floats
    cells: Indices
    free: Indices
    diffusivity: float
    dt: float
    steps: int
    modes: Floats
    initial: Floats


class SciPyResolvent:
    """z ↦ (B + Δt/2 S)⁻¹ B z."""

    def __init__(self, inputs: Inputs) -> None:
        mesh = skfem.MeshTri(np.ascontiguousarray(inputs.points.T), np.ascontiguousarray(inputs.cells.T))
        basis, free = skfem.Basis(mesh, mesh.elem()), inputs.free
        self.mass, stiffness = (form.assemble(basis)[free][:, free] for form in (mass, laplace))
        matrix = self.mass + inputs.dt / 2 * inputs.diffusivity * stiffness
        self._lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def __call__(self, z: Floats) -> Floats:
        return self._lu.solve(self.mass @ z)


def anderson_path(inputs: Inputs, resolvent: Any, intensity: float) -> Any:
    """A function from (steps, modes) or (steps, modes, paths) normals to the state after as many Milstein steps."""
    modes = np.asfortranarray(intensity * np.sqrt(inputs.dt) * inputs.modes, np.float32)
    constant = 1 - np.square(modes, dtype=float).sum(axis=1) / 4

    def path(normals: Floats) -> Floats:
        along = (slice(None),) + (None,) * (normals.ndim - 2)
        y, base = inputs.initial[along], constant[along]
        for step in normals:
            w = modes @ step
            x = resolvent(y * (base + w * (0.5 + 0.25 * w)))
            x *= 2
            x -= y
            y = x
        return y

    return path
