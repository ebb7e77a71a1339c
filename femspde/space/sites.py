"""The points at which a coefficient that changes is read, and the integrals that go with its value at each."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.draws import reading_at
from femspde.kernels.sparse import Rows
from femspde.space.elements import Linear, cells_behind, simplex_rule
from femspde.space.nodal_basis import NodalBasis
from femspde.space.pattern import ones_in
from femspde.space.varying import LocalState

# What an integral takes of a basis function: a derivative, by the number of the mesh's axis, or one of these.
# GRADIENT on both sides is their scalar product. ONE stands for no trial function, and LUMPED for the diagonal.
VALUE, GRADIENT, ONE, LUMPED = -1, -2, -3, -4


class Sites:
    """A coefficient is constant around each site. That is a whole simplex for P1, and one point of a rule for P2.

    Below a mesh, a site takes in the many cells between the same nodes, so that a sample costs as little as its space.

    embedding: (elements' nodes, size) the space's functions.
    points: (sites, coordinates).
    cells: a cell of each site. All its cells have the same one of the given `kinds`.
    """

    def __init__(self, basis: NodalBasis, embedding: Sparse, facets: Indices | None, order: int, kinds: Indices | None):
        elements, self.embedding, self.facets = basis.assembly.elements, embedding, facets
        mesh, self._elements = elements.mesh, elements
        barycentric, shares = simplex_rule(mesh.dim - (facets is not None), order)
        self._weights = elements.weights(mesh.cells if facets is None else facets, barycentric, shares)
        numbers, self._vertices = (
            (np.arange(len(mesh.cells)), mesh.cells) if facets is None else cells_behind(mesh, facets)
        )
        self._barycentric = barycentric if facets is None else np.insert(barycentric, 0, 0, axis=1)
        self._nodes = elements.nodes_of(self._vertices)
        self._each = 1 if elements.degree == 1 else len(shares)  # sites in a simplex
        self._sizes = self._weights.reshape(len(numbers) * self._each, -1).sum(axis=1)
        self.points = self._means(np.moveaxis(elements.positions(self._vertices, self._barycentric), -1, 0)).T
        self.cells, self._groups = np.repeat(numbers, self._each), sp.eye_array(len(self._sizes), format="csr")
        if basis.width > 1 and kinds is not None:
            self._merge(self._rows(self._means(self._shapes(VALUE), 1)) @ basis.embedding, kinds)

    def __len__(self) -> int:
        return len(self.points)

    def local(self, state: Floats, time: float) -> LocalState:
        """Of a (fields, size, samples) state."""
        axes = self._elements.mesh.axes

        @cache
        def gradient(field: int) -> Floats:
            return np.tensordot(axes, [rows.times(state[field]) for rows in self._slopes], 1)

        values = cache(lambda field: self._values.times(state[field]))
        reading = reading_at(self.points, lambda nodal: self._values.times(nodal), self, self)
        return LocalState(self.points, time, state.shape[-1], values, gradient, reading)

    @cached_property
    def normals(self) -> Floats:
        """(dim, sites, 1), on facets."""
        return self._means(self._elements.normals(self._vertices, self._barycentric))[..., None]

    @cached_property
    def gradients(self) -> Floats:
        """(corners, dim, sites, 1) of the barycentric coordinates in each site's cell."""
        mesh = self._elements.mesh
        slopes = Linear(mesh).gradients(mesh.cells[self.cells], np.zeros((1, mesh.dim + 1)))
        return slopes.transpose(3, 0, 1, 2)

    def mean_of(self, values: Floats) -> Floats:
        """(sites,) of a function with these values at the vertices."""
        return self._averaging @ self._means(values[self._vertices] @ self._barycentric.T)

    def on(self, facets: Callable[[Indices], Floats]) -> Floats:
        """(sites,) values, from a function of the facets."""
        assert self.facets is not None
        return np.repeat(facets(self.facets), self._each)

    def couplings(self) -> Sparse:
        """(size, size), with an entry wherever an integral may have one."""
        touched = ones_in(self._rows(np.ones((len(self._sizes), self._nodes.shape[1])))) @ ones_in(self.embedding)
        return sp.csr_array(touched.T @ touched)

    def assembly(self, test: int, trial: int, places: Callable[[Indices, Indices], Indices], entries: int) -> Sparse:
        """(entries, sites): from a coefficient to its matrix. `places` numbers the entries by their row and column."""
        local, count = self._integrals(test, trial), len(self._elements)
        pairs = self._nodes[:, :, None].astype(np.int64) * count + self._nodes[:, None]
        keys, numbers = np.unique(pairs, return_inverse=True)
        numbers = np.repeat(numbers.reshape(len(pairs), -1), self._each, axis=0)
        starts = np.arange(0, local.size + 1, numbers.shape[1])
        fine = sp.csc_array((local.ravel(), numbers.ravel(), starts), (len(keys), len(local))) @ self._groups.T
        # Each entry of the elements' matrix goes to those of all the functions that are not zero at its two nodes.
        left, right = (self.embedding[side].tocoo() for side in np.divmod(keys, count))
        across = sp.csr_array(right)[left.row].tocoo()
        rows, columns = left.col[across.row], across.col
        weights, targets = left.data[across.row] * across.data, places(rows, rows if trial == LUMPED else columns)
        return sp.csr_array((weights, (targets, left.row[across.row])), (entries, len(keys))) @ fine

    def loads(self, test: int) -> Sparse:
        """(size, sites): from a function to its integrals against the space's."""
        return sp.csr_array((self._groups @ self._rows(self._integrals(test, ONE)[..., 0]) @ self.embedding).T)

    def tested(self, weights: Floats, test: int, trial: int) -> Sparse:
        """(sites, size), or (sites, 1) for ONE: the integrals against one function, given at the elements' nodes."""
        local = np.einsum(
            "sk,skl->sl", np.repeat(weights[self._nodes], self._each, axis=0), self._integrals(test, trial)
        )
        tested = sp.csr_array(local) if trial == ONE else self._rows(local) @ self.embedding
        tested.eliminate_zeros()
        return self._groups @ tested

    def _integrals(self, test: int, trial: int) -> Floats:
        """(sites before merging, test functions, trial functions) within their cells."""
        sites, axes = len(self._sizes), range(self._elements.mesh.dim)
        weights, total = self._weights.reshape(sites, -1, 1), np.zeros(())
        for first, second in zip(axes, axes, strict=True) if test == GRADIENT else [(test, trial)]:
            left, right = (self._shapes(each).reshape(sites, weights.shape[1], -1) for each in (first, second))
            total = total + (weights * left).swapaxes(1, 2) @ right
        return total

    def _shapes(self, what: int) -> Floats:
        """(simplices, points, nodes of a cell)"""
        if what >= 0:
            return self._elements.gradients(self._vertices, self._barycentric)[what]
        values = np.ones((len(self._barycentric), 1)) if what == ONE else self._elements.shapes(self._barycentric)
        return np.broadcast_to(values, (len(self._nodes), *values.shape))

    def _means(self, values: Floats, behind: int = 0) -> Floats:
        """Over each site's points. The axes of simplices and points have so many `behind` them."""
        front, back = values.shape[: values.ndim - 2 - behind], values.shape[values.ndim - behind :]
        shares = self._weights.reshape(len(self._sizes), -1) / self._sizes[:, None]
        return (values.reshape(*front, *shares.shape, *back) * shares[(..., *[None] * behind)]).sum(axis=-1 - behind)

    def _rows(self, local: Floats) -> Sparse:
        """(sites before merging, elements' nodes)"""
        nodes = np.repeat(self._nodes, self._each, axis=0)
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        return sp.csr_array((local.ravel(), nodes.ravel(), starts), (len(nodes), len(self._elements)))

    def _merge(self, values: Sparse, kinds: Indices) -> None:
        """Those with the same two leading functions become one. It lies at the member nearest to their middle."""
        first = values.argmax(axis=1)
        second = (
            values - 2 * sp.csr_array((np.ones(len(first)), (np.arange(len(first)), first)), values.shape)
        ).argmax(axis=1)
        keys = np.column_stack([np.minimum(first, second), np.maximum(first, second), kinds[self.cells]])
        labels = np.unique(keys, axis=0, return_inverse=True)[1]
        self._groups = sp.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
        distances = np.linalg.norm(self.points - (self._averaging @ self.points)[labels], axis=1)
        order = np.lexsort((distances, labels))
        nearest = order[np.unique(labels[order], return_index=True)[1]]
        self.points, self.cells = self.points[nearest], self.cells[nearest]

    @property
    def _averaging(self) -> Sparse:
        return sp.diags_array(1 / (self._groups @ self._sizes)) @ self._groups @ sp.diags_array(self._sizes)

    def _reading(self, what: int) -> Sparse:
        return self._averaging @ self._rows(self._means(self._shapes(what), 1)) @ self.embedding

    @property
    def from_nodes(self) -> Sparse:
        return self._reading(VALUE)

    @cached_property
    def _values(self) -> Rows:
        return Rows.of(self.from_nodes)

    @cached_property
    def _slopes(self) -> list[Rows]:
        return [Rows.of(self._reading(axis)) for axis in range(self._elements.mesh.dim)]
