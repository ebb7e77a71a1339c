"""(B + τ S)⁻¹ B for all fields of a finite element space, on one factorization for each distinct operator."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Flags, Floats, Sparse
from femspde.errors import InputError
from femspde.kernels.elimination import NotPositiveDefiniteError, decompose
from femspde.kernels.factor import Factor
from femspde.kernels.sparse import Rows
from femspde.kernels.stepping import StepMatrices, Weights


def with_identity_rows(matrix: Sparse, pinned: Flags) -> Sparse:
    """The matrix of the free nodes, with the identity on the pinned ones."""
    if not pinned.any():
        return matrix
    keep = sp.diags_array((~pinned).astype(np.float64))
    return keep @ matrix @ keep + sp.diags_array(pinned.astype(np.float64))


def growth_error(tau: float) -> InputError:
    return InputError(
        f"The operator has a mode that grows faster than a time step of about {2 * tau:.3g} can follow. "
        "Take more steps, or check the signs of the reaction rate and of the Robin coefficients."
    )


class SparseResolvent:
    """A pinned node's row says x = its Dirichlet value, and its column is moved into the load.

    A field with one of the `rates` has S = rate · B, so it needs neither matrix.
    """

    def __init__(
        self,
        mass: Sparse,
        stiffness: list[Sparse],
        pinned: Flags,
        rates: list[float | None],
        tau: float,
        boundary_data: Callable[[int, float], tuple[Floats, Floats]] | None,
        depends_on_time: bool,
    ) -> None:
        self.depends_on_time = depends_on_time
        self._pinned, self._tau, self._boundary_data = pinned, tau, boundary_data
        self._columns = [(mass + tau * matrix)[:, mask] for matrix, mask in zip(stiffness, pinned, strict=True)]
        parts, identity = {}, sp.eye_array(mass.shape[0], format="csr")
        for matrix, mask, rate in zip(stiffness, pinned, rates, strict=True):
            if id(matrix) not in parts:
                try:
                    system = mass + tau * matrix if rate is None else (1 + tau * rate) * identity
                    parts[id(matrix)] = decompose(with_identity_rows(system, mask))
                except NotPositiveDefiniteError:
                    raise growth_error(tau) from None
        masses = sp.block_diag(
            [
                sp.diags_array((~mask).astype(np.float64)) @ (mass if rate is None else identity)
                for mask, rate in zip(pinned, rates, strict=True)
            ]
        )
        self.matrices = StepMatrices(Rows.of(masses), Factor.stacked([parts[id(matrix)] for matrix in stiffness]))

    def load(self, time: float) -> Floats | None:
        if self._boundary_data is None:
            return None
        loads = []
        for field, (pinned, columns) in enumerate(zip(self._pinned, self._columns, strict=True)):
            values, fluxes = self._boundary_data(field, time)
            loads.append(np.where(pinned, values, self._tau * fluxes - columns @ values[pinned]))
        return np.concatenate(loads)

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        self.matrices.update(y, z, loads, weights)
