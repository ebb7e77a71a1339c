"""The normals that drive a coarse level, given those of a fine one.

Every map here takes standard normals to standard normals. So a level has the same law in either role,
and the sum telescopes however well or badly the two levels' modes match.
"""

from collections.abc import Callable

import numpy as np

from femspde.arrays import Floats, Sparse
from femspde.kernels.sparse import Rows
from femspde.noise.increments import Increments, NodalExpansion
from femspde.noise.solved import SolvedIncrements
from femspde.space.protocol import Space

# From (steps, at least the larger count, samples) to (steps, coarse count, samples), in single precision.
Coupling = Callable[[Floats], Floats]


def couple(fine: Increments, fine_space: Space, coarse: Increments, coarse_space: Space, lift: Sparse) -> Coupling:
    if isinstance(fine, SolvedIncrements) and isinstance(coarse, SolvedIncrements):
        if fine_space is coarse_space:
            return lambda normals: normals
        restriction = Rows.of(lift.T)
        return lambda normals: np.array([coarse.normals_from(fine, restriction, step) for step in normals], np.float32)
    if isinstance(fine, SolvedIncrements) and isinstance(coarse, NodalExpansion):
        # White noise's coefficients in the coarse level's modes.
        modes = lift @ coarse.columns.astype(np.float64)
        modes = (modes / np.sqrt((modes * fine_space.mass_times(modes)).sum(axis=0))).T
        return lambda normals: np.array([modes @ fine.load(step) for step in normals], np.float32)
    if isinstance(fine, NodalExpansion) and isinstance(coarse, NodalExpansion) and not fine.numbered:
        # The polar factor of the overlap brings the two processes as close in L² as any rotation can.
        lifted = lift @ coarse_space.from_nodes(coarse.columns.astype(np.float64))
        overlap = np.zeros((coarse.count, max(fine.count, coarse.count)))
        overlap[:, : fine.count] = fine_space.mass_times(lifted).T @ fine_space.from_nodes(
            fine.columns.astype(np.float64)
        )
        left, _, right = np.linalg.svd(overlap, full_matrices=False)
        rotation = (left @ right).astype(np.float32)
        return lambda normals: rotation @ normals[:, : rotation.shape[1]]
    return lambda normals: normals[:, : coarse.count]
