"""Quantities that stand together for the norm of one vector."""

import numpy as np

from femspde.arrays import Floats

# For each such vector, the numbers of its quantities.
Pools = tuple[tuple[int, ...], ...]


def pooled(values: Floats, pools: Pools, power: int = 2) -> Floats:
    """(…, quantities), with the root mean square of each pool in place of its members. Variances have the power 1."""
    values = np.array(values) if pools else values
    for pool in map(list, pools):
        values[..., pool] = np.mean(values[..., pool] ** power, axis=-1, keepdims=True) ** (1 / power)
    return values
