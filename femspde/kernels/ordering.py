"""The order in which a space numbers its unknowns, so that no solve has to permute."""

import numpy as np
import scipy.sparse as sp
from numba import njit
from scipy.sparse.linalg import spilu

from femspde.arrays import Floats, Indices, Sparse


def elimination_order(matrix: Sparse, points: Floats) -> Indices:
    """An order with little fill for a symmetric pattern, in which each subtree's unknowns lie together."""
    pattern = sp.csc_array(matrix, copy=True)
    pattern.data[:] = 1
    pattern.setdiag(2 * np.diff(pattern.indptr))
    # SciPy offers its minimum-degree order only with a factorization; this one drops everything.
    sketch = spilu(pattern, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    order = np.argsort(sketch.perm_c)
    lower = sp.tril(pattern[order][:, order], -1, format="csr")
    return order[_postorder(lower.indptr.astype(np.int64), lower.indices.astype(np.int64))]


@njit(nogil=True, cache=True)
def _postorder(starts: Indices, columns: Indices) -> Indices:
    """A postorder of the elimination tree. It has the same fill, and keeps a solve's reads in the cache."""
    size = len(starts) - 1
    table = np.empty((4, size + 1), np.int64)
    parent, ancestor, below, end = table[0], table[1], table[2], table[3]
    for row in range(size):
        parent[row] = ancestor[row] = size
        below[row] = 1
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while node < row:
                following = ancestor[node]
                ancestor[node] = row
                if following == size:
                    parent[node] = row
                    below[row] += below[node]
                node = following
    order = ancestor[:size]
    end[size] = size
    for node in range(size - 1, -1, -1):
        end[node] = end[parent[node]] - 1
        order[end[node]] = node
        end[parent[node]] -= below[node]
    return order
