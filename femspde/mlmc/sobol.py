"""Scrambled Sobol points as standard normals. Sample n of a term is point n // 32 of scrambling n % 32."""

from functools import cache

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.scrambling import BITS, scrambled_normals
from femspde.mlmc.tuning import REPLICATES

MOST_DIRECTIONS = 128


class SobolPoints:
    """Those of one term, counted from its sample number `offset`."""

    def __init__(self, seed: np.random.SeedSequence, offset: int = 0) -> None:
        rng, self._offset = np.random.Generator(np.random.SFC64(seed)), offset
        self._scramblings = rng.integers(2**32, size=(MOST_DIRECTIONS, REPLICATES), dtype="u4")

    def __call__(self, directions: int, first: int, count: int) -> Floats:
        """(directions, count) normals for the samples from `first` on. Both numbers are multiples of 32."""
        numbers, scramblings = _direction_numbers()[:directions], self._scramblings[:directions]
        return scrambled_normals(numbers, scramblings, (self._offset + first) // REPLICATES, count // REPLICATES)


@cache
def _direction_numbers() -> Indices:
    """(directions, BITS), read off SciPy's sequence: in Gray code order, point 2^(k+1) − 1 is the k-th of them."""
    from scipy.stats import qmc  # slow to import

    engine, numbers = qmc.Sobol(MOST_DIRECTIONS, scramble=False, bits=32), []
    for bit in range(BITS):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        numbers.append(engine.random(1)[0] * 2.0**32)
    return np.array(numbers).T.astype(np.uint32, order="C")
