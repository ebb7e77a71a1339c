"""(I − τ A_N)⁻¹ in a basis of eigenfunctions."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.stepping import Weights


@dataclass(frozen=True)
class DiagonalResolvent:
    factors: Floats  # (fields, size, 1)
    matrices = None
    depends_on_time = False

    def load(self, time: float) -> None:
        return None

    def update(self, y: Floats, z: Floats, loads: Floats | None, weights: Weights) -> None:
        of_x, of_y, of_z = weights
        if of_y == 0:
            np.multiply(z, of_x * self.factors + of_z, out=y)
        else:
            y *= of_y
            y += (of_x * self.factors + of_z) * z
