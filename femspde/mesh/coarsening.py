"""Nested coarse spaces below a mesh that is already fine.

Each step keeps an independent set of nodes and interpolates the others linearly between nearby kept
ones. No coarse mesh is built: a coarse basis function is a column of the prolongation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.kernels.selection import ROUNDING, fit_weights, keep_independent
from femspde.mesh.features import feature_dimensions
from femspde.mesh.simplicial import Mesh

# Bends of the boundary in radians: a sharp one makes a corner or ridge, a slight one is more than rounding.
SHARP, SLIGHT = 0.6, 2e-3
# Least distances between kept nodes to try, in shortest edges. Independence alone would thin a mesh
# of equilateral triangles only threefold.
REACHES = (0.0, 1.63, 1.79, 1.93)
# A node is kept after all if interpolation misses its position by more than this part of its spacing.
WORST_MISS = 0.27
# Two kept nodes are neighbours if some node takes at least this weight from both.
STRONG = 0.013
# Up to this many corners are never thinned.
FEW_CORNERS = 12
# A step that does not shrink the space by this factor is not worth a level.
LEAST_REDUCTION = 1.45


@dataclass(frozen=True)
class _Nodes:
    """The nodes of one level.

    points: (nodes, dim). graph: which nodes are neighbours, without a diagonal.
    ranks: (nodes,) lower ranks are kept first; corners have rank 0 to dim.
    kinds: (nodes,) numbers the combinations of masks that pin a node.
    may_use: (kinds, kinds) whether the second is pinned wherever the first is.
    """

    points: Floats
    graph: Sparse
    ranks: Indices
    kinds: Indices
    may_use: Flags

    @cached_property
    def links(self) -> tuple[Indices, Indices, Indices, Flags]:
        """The leading arguments of the kernels, always of the same types so that they compile once."""
        return (
            self.graph.indptr.astype(np.int64),
            self.graph.indices.astype(np.int64),
            self.kinds,
            self.may_use,
        )

    @cached_property
    def edge_lengths(self) -> Floats:
        start, end = self.graph.tocoo().coords
        return np.linalg.norm(self.points[start] - self.points[end], axis=1)

    @cached_property
    def spacing(self) -> Floats:
        """(nodes,) the longest edge at each node."""
        return self._over_edges(np.maximum)

    @cached_property
    def shortest_edge(self) -> Floats:
        return self._over_edges(np.minimum)

    def thinned(self, order: Indices, forced: Flags, reach: float = 0.0) -> Flags:
        """The `forced` nodes and an independent set from `order`, `reach` shortest edges apart."""
        keep = forced.copy()
        keep_independent(*self.links, self.points, reach * self.shortest_edge, order, keep)
        return keep

    def _over_edges(self, extreme: np.ufunc) -> Floats:
        # The padding serves a last node that has no edge left.
        lengths = np.append(self.edge_lengths, self.edge_lengths[-1:])
        return extreme.reduceat(lengths, self.graph.indptr[:-1])


def coarsenings(mesh: Mesh, pinned: Flags, same: Indices | None = None) -> Iterator[tuple[Indices, Sparse]]:
    """Ever coarser spaces, each with about 2^dim times fewer nodes, as pairs (kept, prolongation).

    pinned: (masks, vertices) for each field, the vertices with Dirichlet values.
    same: for each vertex, the one that stands for it on a periodic mesh. Only those count as nodes.
    kept: rising numbers of nodes of the space before, which at first are the mesh's vertices.
    prolongation: (nodes before, kept). Its rows are convex weights, those of kept nodes form the
        identity, and a node pinned in a mask takes weight only from nodes pinned in that mask.

    The sequence ends before a field would lose its last free node, or when little more can be removed.
    """
    pinned = np.asarray(pinned, dtype=bool).reshape(-1, len(mesh.points))
    has_free = ~pinned.all(axis=1)
    nodes = _vertices(mesh, pinned)
    same = np.arange(len(mesh.points)) if same is None else same
    while True:
        kept, prolongation = _coarsen(nodes, same)
        pinned = pinned[:, kept]
        too_few = len(kept) <= mesh.dim or pinned[has_free].all(axis=1).any()
        if too_few or len(kept) * LEAST_REDUCTION > len(nodes.points):
            return
        standing, same = folding(same)[0], np.searchsorted(kept, same[kept])
        if len(standing) == len(nodes.points):
            yield kept, prolongation
        else:
            own, fold = folding(same)
            yield np.searchsorted(standing, kept[own]), sparse.csr_array(prolongation[standing] @ fold)
        graph = _coarse_graph(nodes.graph, kept, prolongation)
        nodes = _Nodes(nodes.points[kept], graph, nodes.ranks[kept], nodes.kinds[kept], nodes.may_use)


def folding(same: Indices) -> tuple[Indices, Sparse]:
    """The nodes that stand for themselves, and the matrix that copies their values to all."""
    own, columns = np.unique_inverse(same)
    return own, sparse.csr_array((np.ones(len(same)), (np.arange(len(same)), columns)))


def _vertices(mesh: Mesh, pinned: Flags) -> _Nodes:
    kinds = _column_numbers(pinned)
    combinations = pinned.T[np.unique(kinds, return_index=True)[1]]
    may_use = (combinations[:, None] <= combinations[None]).all(axis=2)
    # The rim of a Dirichlet patch counts as a crease, so that the patch keeps its extent.
    labels = _column_numbers(np.logical_and.reduce(pinned[:, mesh.boundary_facets], axis=2))
    ranks = (mesh.dim + 1) * feature_dimensions(mesh, labels, SHARP) + feature_dimensions(mesh, labels, SLIGHT)
    start, end = (mesh.cells[:, ends].ravel() for ends in np.triu_indices(mesh.dim + 1, 1))
    graph = _graph(start, end, len(mesh.points))
    return _Nodes(np.ascontiguousarray(mesh.local_points), graph, ranks, kinds, np.ascontiguousarray(may_use))


def _column_numbers(flags: Flags) -> Indices:
    """Numbers from 0 that are equal for equal columns."""
    numbers = np.zeros(flags.shape[1], dtype=np.int64)
    for row in flags:
        numbers = np.unique_inverse(2 * numbers + row).inverse_indices
    return numbers


def _graph(start: Indices, end: Indices, size: int) -> Sparse:
    distinct = start != end
    edges = sparse.csr_array((distinct[distinct], (start[distinct], end[distinct])), shape=(size, size))
    return edges + edges.T


def _coarsen(nodes: _Nodes, same: Indices) -> tuple[Indices, Sparse]:
    count, dim = nodes.points.shape
    times_unpinned = nodes.may_use.sum(axis=1)[nodes.kinds]
    order = np.lexsort((times_unpinned, nodes.ranks))
    # Even neighbouring corners all stay, unless they are so many that coarsening would stall.
    corners = nodes.ranks <= dim
    forced = corners & (corners.sum() <= max(FEW_CORNERS, count / 2 ** (dim + 1)))
    choices = (nodes.thinned(order, forced, reach) for reach in REACHES)
    keep = min(choices, key=lambda choice: abs(np.log(choice.sum() * 2**dim / count)))
    while True:
        keep = np.bincount(same, keep, count)[same] > 0
        dropped = order[~keep[order]]
        parents, weights = _interpolate(nodes, keep, dropped)
        misses = np.einsum("np,npd->nd", weights, nodes.points[parents]) - nodes.points[dropped]
        missed = dropped[np.linalg.norm(misses, axis=1) > WORST_MISS * nodes.spacing[dropped]]
        if len(missed) == 0:
            break
        keep |= nodes.thinned(missed, np.zeros_like(keep))

    kept = np.flatnonzero(keep)
    rows = np.concatenate([kept, np.repeat(dropped, dim + 1)])
    columns = (np.cumsum(keep) - 1)[np.concatenate([kept, parents.ravel()])]
    values = np.concatenate([np.ones(len(kept)), weights.ravel()])
    prolongation = sparse.csr_array((values, (rows, columns)), shape=(count, len(kept)))
    prolongation.eliminate_zeros()
    return kept, prolongation


def _interpolate(nodes: _Nodes, keep: Flags, dropped: Indices) -> tuple[Indices, Floats]:
    """The kept nodes that each dropped one lies between, and their weights, both (dropped, dim + 1)."""
    count, dim = nodes.points.shape
    # Grids have many equally good triangulations; the same arbitrary lifts make all nodes agree on one.
    lifts = 1e-3 * nodes.spacing**2 * np.random.default_rng(0).random(count)
    parents = np.empty((len(dropped), dim + 1), dtype=np.int64)
    weights = np.empty(parents.shape)
    fit_weights(*nodes.links, nodes.points, nodes.spacing, lifts, keep, dropped, parents, weights)
    weights[weights < ROUNDING] = 0
    return parents, weights / weights.sum(axis=1, keepdims=True)


def _coarse_graph(graph: Sparse, kept: Indices, prolongation: Sparse) -> Sparse:
    """Neighbours among the kept nodes: about the edges of the triangulation that interpolated."""
    strong = prolongation > STRONG
    start, end = (strong.T @ strong).tocoo().coords
    # An edge between nodes with no parent in common joins a parent of each, so nothing falls apart.
    fine_start, fine_end = sparse.triu(graph).coords
    apart = strong[fine_start].multiply(strong[fine_end]).sum(axis=1) == 0
    main = _main_parents(prolongation)
    return _graph(np.append(start, main[fine_start[apart]]), np.append(end, main[fine_end[apart]]), len(kept))


def _main_parents(prolongation: Sparse) -> Indices:
    """For each row the first column of largest weight, up to rounding."""
    starts = prolongation.indptr[:-1]
    largest = np.repeat(np.maximum.reduceat(prolongation.data, starts), np.diff(prolongation.indptr))
    columns = np.where(prolongation.data > largest - 1e-4, prolongation.indices, prolongation.shape[1])
    return np.minimum.reduceat(columns, starts)
