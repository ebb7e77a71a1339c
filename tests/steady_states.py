"""Solutions of −∇·(κ ∇u) = f on one space, without the scheme, for tests of rates."""

import numpy as np
from scipy.sparse.linalg import spsolve

import femspde as fs

SEALED = fs.Neumann()
# Of −Δu = 1 on the L of three unit squares, with u = 0 on its boundary.
L_ENERGY = 0.2140758036


def settled(mesh, **given):
    """It runs until it is steady."""
    return fs.Problem(mesh, **{"diffusivity": 1, "end_time": 10, **given})


def l_shape():
    whole = fs.box([2, 2], 4, origin=-1)
    return fs.read_mesh(whole.points, whole.cells[(whole.points[whole.cells].mean(axis=1) < 0).any(axis=1)])


def steady(space, source=0.0):
    free, stiffness = ~space.pinned[0], space.stiffness[0]
    values, fluxes = space.boundary_data(0, 0.0)
    load = source * space.integral_weights(None) + fluxes - stiffness @ values
    values[free] = spsolve(stiffness[free][:, free].tocsc(), load[free])
    return values


def energy(space, source=0.0):
    values = steady(space, source)
    return values @ space.stiffness[0] @ values


def order(errors):
    """In halvings, from the last two."""
    return np.log2(abs(errors[-2] / errors[-1]))
