"""Importance sampling for rare events: the leading normals are drawn wider in the directions that lead to them.

Widening, unlike a shift, keeps every weight below the product of the factors. It also draws an event's mirror image
as often as the event, so it cannot miss half of a two-sided one.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from femspde.arrays import Floats

# Directions are sought among the linear trends of the quantities, and among this many of the first normals.
_TRENDS, _FIRST_NORMALS = 6, 12


@dataclass(frozen=True)
class Widening:
    """Orthonormal (labels, directions) columns, and the factor on the deviation along each."""

    labels: tuple[Hashable, ...]
    directions: Floats
    factors: Floats

    def __call__(self, labels: Sequence[Hashable], normals: Floats) -> tuple[Floats, Floats]:
        """The widened (labels, samples) normals, and the weight of each sample.

        A level may lack some of the pilot's normals. Those that it has keep their joint law.
        """
        rows = dict(zip(self.labels, self.directions * np.sqrt(self.factors**2 - 1), strict=True))
        absent = np.zeros(len(self.factors))
        directions, excess, _ = np.linalg.svd([rows.get(label, absent) for label in labels], full_matrices=False)
        along, factors = directions.T @ normals, np.hypot(1, excess)
        weights = np.prod(factors) * np.exp(-(excess**2) @ along**2 / 2)
        return (normals + directions * (factors - 1) @ along).astype(normals.dtype), weights


def fitted_widening(
    labels: Sequence[Hashable], normals: Floats, values: Sequence[Floats], importance: Floats
) -> Widening | None:
    """The cross-entropy fit: the second moments of the normals, with each sample counted by its `importance`.

    `values` are the quantities' own, whose trends give the directions far more sharply than the few samples that
    count. None if no direction stands out from the noise of the fit.
    """
    if not labels:
        return None
    normals = normals.astype(float)
    scores = np.array([ndtri((np.argsort(np.argsort(each)) + 0.5) / len(each)) for each in values])
    trends = np.linalg.svd(np.linalg.lstsq(normals.T, scores.T, rcond=None)[0], full_matrices=False)[0]
    candidates = np.hstack([trends[:, :_TRENDS], np.eye(len(normals))[:, :_FIRST_NORMALS]])
    basis = np.linalg.qr(candidates)[0]
    along, shares = basis.T @ normals, importance / importance.sum()
    variances, vectors = np.linalg.eigh(along * shares @ along.T)
    # The largest eigenvalue that samples of a standard normal would give (Marchenko and Pastur), with a margin.
    noise = 1.25 * (1 + math.sqrt(len(along) * shares @ shares)) ** 2
    kept = variances > noise
    return Widening(tuple(labels), basis @ vectors[:, kept], np.sqrt(variances[kept])) if kept.any() else None
