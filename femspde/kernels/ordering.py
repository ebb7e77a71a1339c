"""The order in which a space numbers its unknowns, so that no solve has to permute."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu

from femspde.arrays import Floats, Indices, Sparse
from femspde.kernels.elimination import elimination_tree
from femspde.sharing import side_by_side

_WORTH_DISSECTING = 200
_SMALLEST_PART = 4
# A cut lies this many deviations off the mean, where no regular mesh has a node for rounding to decide on.
_OFF_CENTRE = 0.003719


def elimination_order(matrix: Sparse, points: Floats) -> Indices:
    """An order with little fill for a symmetric pattern, in which each subtree's unknowns lie together.

    It is minimum degree or nested dissection, whichever fills less. Scaling or shifting the points changes nothing.
    """
    pattern = sp.csc_array(matrix, copy=True)
    pattern.data[:] = 1
    pattern.setdiag(2 * np.diff(pattern.indptr))
    pattern.sum_duplicates()  # SciPy would do so in place, while another thread reads it.
    methods = [partial(_minimum_degree, pattern)]
    if points.shape[1] > 1 and len(points) > _WORTH_DISSECTING:
        methods.append(partial(_nested_dissection, pattern, points))

    def tried(method: Callable[[], Indices]) -> tuple[Indices, Indices, int]:
        order = method()
        parents, counts = elimination_tree(pattern[order][:, order])
        return order, parents, counts.sum()

    order, parents, _ = min(side_by_side(*(partial(tried, method) for method in methods)), key=lambda each: each[2])
    return order[_postorder(parents)]


def _minimum_degree(pattern: Sparse) -> Indices:
    # SciPy offers this order only with a factorization; this one drops everything.
    sketch = spilu(pattern, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(sketch.perm_c)


def _nested_dissection(pattern: Sparse, points: Floats) -> Indices:
    """Halve all parts at once, each across the axis with the smallest separator. Later separators come first."""
    coordinates = (points - points.min(axis=0)).T / np.ptp(points, axis=0).max()
    nodes, part = np.arange(len(points)), np.zeros(len(points), np.intp)
    separators, adjacency = [], sp.csr_array(pattern.T, dtype=np.float32)
    while len(nodes):
        sizes = np.bincount(part)
        cuts = [cut for along in coordinates for cut in _cuts(adjacency, nodes, along[nodes], part, sizes)]
        sides, borders, prices = map(np.array, zip(*cuts, strict=True))
        chosen = prices.argmin(axis=0)[part], np.arange(len(nodes))
        done = borders[chosen] | ((sizes <= _SMALLEST_PART) | np.isinf(prices.min(axis=0)))[part]
        separators.append(nodes[done][np.argsort(borders[chosen][done], kind="stable")])
        nodes, halves = nodes[~done], (2 * part + sides[chosen])[~done]
        part = (np.cumsum(np.bincount(halves) > 0) - 1)[halves]
    return np.concatenate(separators[::-1])


def _cuts(adjacency: Sparse, nodes: Indices, along: Floats, part: Indices, sizes: Indices) -> list[tuple]:
    """For a separator on either side of the cut: each node's side, whether it separates, and each part's price."""
    offsets = along - (np.bincount(part, along) / sizes)[part]
    above = offsets > (_OFF_CENTRE * np.sqrt(np.bincount(part, offsets**2) / sizes) + 1e-7)[part]
    cuts = []
    for side in (above, ~above):
        beyond = np.zeros(adjacency.shape[0], np.float32)
        beyond[nodes] = ~side
        border = side & ((adjacency @ beyond)[nodes] > 0)
        near, separating = np.bincount(part, side), np.bincount(part, border)
        balance = (near - separating / 2) * (sizes - near + separating / 2)
        cuts.append(
            (side, border, np.where((near > 0) & (near < sizes), separating / np.maximum(balance, 0.1), np.inf))
        )
    return cuts


def _postorder(parents: Indices) -> Indices:
    """A postorder of the elimination tree. It has the same fill, and keeps a solve's reads in the cache."""
    size = len(parents)
    tree = sp.csr_array((np.ones(size), (size - parents, size - np.arange(size))), (size + 1, size + 1))
    return size - depth_first_order(tree, 0, return_predecessors=False)[:0:-1].astype(np.intp)
