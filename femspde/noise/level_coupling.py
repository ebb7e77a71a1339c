"""The normals that drive a coarse level, given those of a fine one.

Every map here takes standard normals to standard normals. So a level has the same law in either role,
and the sum telescopes however well or badly the two levels' modes match.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats, Sparse
from femspde.space.protocol import Space

# From (steps, at least the larger count, samples) to (steps, coarse count, samples), in single precision.
Coupling = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Nesting:
    """Two spaces, and the matrix that embeds the coarse one in the fine one."""

    fine: Space
    coarse: Space
    lift: Sparse


def first_normals(count: int) -> Coupling:
    return lambda normals: normals[:, :count]


def same_modes(count: int, fine_count: int, nesting: Nesting) -> Coupling:
    """Where the basis is the modes, each coarse one takes the normal of its place among the fine ones."""
    places = np.arange(count) if nesting.fine.nodal else nesting.lift.tocsc().indices[:count]
    if places.max() >= fine_count or (places == np.arange(count)).all():
        return first_normals(count)
    return lambda normals: normals[:, places]


def white_noise_in_modes(load: Callable[[Floats], Floats], columns: Floats, nesting: Nesting) -> Coupling:
    """The fine level's white noise, as coefficients of the coarse level's orthogonal columns."""
    modes, pencil = nesting.lift @ columns.astype(np.float64), nesting.fine.pencil(0)
    assert pencil is not None
    gram = modes.T @ (pencil.mass @ modes)
    sizes = np.sqrt(gram.diagonal())
    # Columns that are orthogonal in a lumped mass are only nearly so in the load's covariance.
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    modes = (vectors / np.sqrt(values)) @ vectors.T @ (modes / sizes).T
    return lambda normals: np.array([modes @ load(step) for step in normals], np.float32)


def closest_rotation(fine: Floats, coarse: Floats, nesting: Nesting) -> Coupling:
    """The polar factor of the overlap of two levels' columns. No rotation brings the processes closer in L²."""
    counts = fine.shape[1], coarse.shape[1]
    lifted = nesting.lift @ nesting.coarse.from_nodes(coarse.astype(np.float64))
    overlap = np.zeros((counts[1], max(counts)))
    overlap[:, : counts[0]] = nesting.fine.mass_times(lifted).T @ nesting.fine.from_nodes(fine.astype(np.float64))
    left, _, right = np.linalg.svd(overlap, full_matrices=False)
    rotation = (left @ right).astype(np.float32)
    return lambda normals: rotation @ normals[:, : rotation.shape[1]]
