"""Greedy loops over a graph that choose coarse nodes and interpolate between them.

A graph is the `starts` and `neighbours` of a CSR matrix. Each node has a kind, and `may_use[a, b]` says
whether a node of kind a may take its value from one of kind b.
"""

import numpy as np

from femspde.arrays import Flags, Floats, Indices
from femspde.kernels.lanes import kernel

# Kept nodes are sought two edges away, and up to this far if those do not surround the node.
MAX_HOPS = 4
# The price of missing a node's position by its spacing, against 1 for a weight that far away.
MISS_PRICE = 1e3
# Misses below this fraction of the spacing are rounding.
ROUNDING = 1e-6
MAX_PIVOTS = 100


@kernel
def keep_independent(
    starts: Indices,
    neighbours: Indices,
    kinds: Indices,
    may_use: Flags,
    points: Floats,
    reach: Floats,
    order: Indices,
    kept: Flags,
) -> None:
    """Mark in `kept` each node of `order` that no earlier kept one covers.

    A kept node covers those that may use it: its neighbours, and theirs within its `reach` (nodes,).
    """
    covered = np.empty(len(kept), np.bool_)
    covered[:] = False
    for node in order:
        if covered[node] and not kept[node]:
            continue
        kept[node] = True
        for entry in range(starts[node], starts[node + 1]):
            near = neighbours[entry]
            covered[near] |= may_use[kinds[near], kinds[node]]
            for next_entry in range(starts[near], starts[near + 1]):
                far = neighbours[next_entry]
                squared = 0.0
                for axis in range(points.shape[1]):
                    squared += (points[far, axis] - points[node, axis]) ** 2
                usable = may_use[kinds[far], kinds[near]] and may_use[kinds[far], kinds[node]]
                covered[far] |= usable and squared < reach[node] ** 2


@kernel
def fit_weights(
    starts: Indices,
    neighbours: Indices,
    kinds: Indices,
    may_use: Flags,
    points: Floats,
    spacing: Floats,
    lifts: Floats,
    kept: Flags,
    nodes: Indices,
    parents: Indices,
    weights: Floats,
) -> None:
    """Write each of `nodes` as a convex combination, `weights` of `parents`, both (nodes, dim + 1).

    Among the combinations of nearby kept nodes that give the node's position, the one with the least
    mean squared distance is interpolation in their Delaunay triangulation. Found as a linear programme,
    it needs no triangulation, and the search follows edges, so it never crosses a gap in the domain.
    `lifts` (points,) are small additions to the squared distances, which settle ties.
    """
    count, dim = points.shape
    seen_by = np.empty(count, np.int64)
    seen_by[:] = -1
    queue = np.empty(count, np.int64)
    # The first 2 dim columns of the programme are misses along each axis, the others kept nodes.
    misses = 2 * dim
    sources = np.empty(misses + count, np.int64)
    columns = np.empty((misses + count, dim + 1))
    costs = np.empty(misses + count)
    for column in range(misses):
        columns[column, :] = 0.0
        columns[column, column // 2] = 1.0 - 2.0 * (column % 2)
        costs[column] = MISS_PRICE * (1.0 + 0.0713 * (column // 2))
    basis = np.empty(dim + 1, np.int64)
    inverse = np.empty((dim + 1, dim + 1))
    scratch = np.empty(dim + 1)

    for row in range(len(nodes)):
        node = nodes[row]
        seen_by[node], queue[0] = node, node
        head, tail, width = 0, 1, misses
        for hop in range(1, MAX_HOPS + 1):
            first, head = head, tail
            for position in range(first, head):
                for entry in range(starts[queue[position]], starts[queue[position] + 1]):
                    other = neighbours[entry]
                    if seen_by[other] == node or not may_use[kinds[node], kinds[other]]:
                        continue
                    seen_by[other] = node
                    # The search ends at kept nodes, so it does not turn round the tip of a slit.
                    if not kept[other]:
                        queue[tail] = other
                        tail += 1
                        continue
                    cost = lifts[other] / spacing[node] ** 2
                    for axis in range(dim):
                        columns[width, axis] = (points[other, axis] - points[node, axis]) / spacing[node]
                        cost += columns[width, axis] ** 2
                    # Preferring direct neighbours recovers the parent of a mesh that was refined.
                    costs[width] = cost * (1.0 + 0.01 * hop)
                    columns[width, dim], sources[width] = 1.0, other
                    width += 1
            if hop > 1 and _cheapest_combination(columns, costs, width, basis, inverse, scratch) < ROUNDING:
                break
        for slot in range(dim + 1):
            is_node = basis[slot] >= misses
            parents[row, slot] = sources[basis[slot] if is_node else misses]
            weights[row, slot] = inverse[slot, dim] if is_node else 0.0


@kernel
def _cheapest_combination(
    columns: Floats, costs: Floats, width: int, basis: Indices, inverse: Floats, scratch: Floats
) -> float:
    """The simplex method for weights ≥ 0 of the first `width` columns that add up to (0, ..., 0, 1).

    Leaves the chosen columns in `basis` and their weights in the last column of `inverse`.
    Returns the total weight of the misses.
    """
    size = len(basis)
    dim = size - 1
    # Start from the first kept node alone, with the misses that make up for its offset.
    inverse[:, :] = 0.0
    basis[dim], inverse[dim, dim] = 2 * dim, 1.0
    for axis in range(dim):
        offset = columns[2 * dim, axis]
        basis[axis] = 2 * axis + (offset > 0)
        inverse[axis, axis], inverse[axis, dim] = columns[basis[axis], axis], abs(offset)

    for _ in range(MAX_PIVOTS):
        for k in range(size):
            scratch[k] = 0.0
            for slot in range(size):
                scratch[k] += costs[basis[slot]] * inverse[slot, k]
        entering, gain = -1, 1e-8
        for column in range(width):
            saving = -costs[column]
            for k in range(size):
                saving += scratch[k] * columns[column, k]
            if saving > gain:
                entering, gain = column, saving
        if entering < 0:
            break
        leaving, step = -1, np.inf
        for slot in range(size):
            scratch[slot] = 0.0
            for k in range(size):
                scratch[slot] += inverse[slot, k] * columns[entering, k]
            if scratch[slot] > 1e-9 and inverse[slot, dim] < step * scratch[slot]:
                leaving, step = slot, inverse[slot, dim] / scratch[slot]
        if leaving < 0:
            break
        basis[leaving] = entering
        for k in range(size):
            pivot = inverse[leaving, k] / scratch[leaving]
            for slot in range(size):
                inverse[slot, k] -= scratch[slot] * pivot
            inverse[leaving, k] = pivot

    missed = 0.0
    for slot in range(size):
        if basis[slot] < 2 * dim:
            missed += inverse[slot, dim]
    return missed
