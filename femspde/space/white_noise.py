"""Fixed draws of white noise, as their integrals against the basis functions of nested spaces."""

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Sparse
from femspde.kernels.factor import Factor
from femspde.space.elements import Linear, simplex_rule


def drawn(elements: Linear, embedding: Sparse, count: int) -> Floats:
    """(size, draws), whose covariance is the mass matrix. They are the same each time."""
    mesh, (barycentric, shares) = elements.mesh, simplex_rule(elements.mesh.dim)
    shapes, nodes = elements.shapes(barycentric), elements.nodes_of(mesh.cells).ravel()
    root = np.linalg.cholesky(shapes.T @ (shares[:, None] * shapes))
    sizes = np.sqrt(elements.weights(mesh.cells, barycentric, shares).sum(axis=1, keepdims=True))
    rng = np.random.default_rng(embedding.shape[1])
    local = (sizes * rng.standard_normal((len(sizes), len(root))) @ root.T for _ in range(count))
    return embedding.T @ np.column_stack([np.bincount(nodes, each.ravel(), len(elements)) for each in local])


def conditioned(loads: Floats, mass: Sparse, lift: Sparse, coarse: Floats) -> Floats:
    """The same law, given that a coarser space's loads are these. So every level sees the same noise."""
    lifted = mass @ lift
    return loads + lifted @ Factor.of(sp.csr_array(lift.T @ lifted)).solve(coarse - lift.T @ loads)
