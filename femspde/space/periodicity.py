"""Sides of a mesh that are translates of each other, and the nodes that they make one."""

from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh

# Of the domain's size. Loose enough for files that store single precision.
_TOLERANCE = 2e-6


def partners(points: Floats, shift: Floats) -> Indices:
    """For each of the (points, coordinates), the one that lies `shift` from it, or −1."""
    tree = KDTree(points)
    tolerance = _TOLERANCE * max(np.ptp(points, axis=0).max(), np.abs(shift).max()) + 8 * np.spacing(
        np.abs(points).max()
    )
    distances, found = tree.query(points + shift)
    return np.where(distances <= tolerance, found, -1)


def check_sides_match(mesh: Mesh, facets: Indices, shifts: Floats) -> None:
    """Each of these facets must be the translate of another."""
    vertices, corners = np.unique(facets, return_inverse=True)
    known = set(map(tuple, np.sort(corners, axis=1).tolist()))
    matched = np.zeros(len(facets), bool)
    for shift in (*shifts, *-shifts):
        moved = np.sort(partners(mesh.points[vertices], shift)[corners], axis=1)
        matched |= [tuple(facet) in known for facet in moved.tolist()]
    if not matched.all():
        place = ", ".join(f"{value:.6g}" for value in mesh.points[facets[~matched][0]].mean(axis=0))
        raise InputError(
            f"The periodic sides do not match: {(~matched).sum()} of their {len(facets)} facets, such as the one at "
            f"({place}), have no translate on another periodic side. Mesh both sides alike, as Gmsh does for a "
            "Periodic Curve or Periodic Surface, and make both of them Periodic."
        )


def representatives(points: Floats, nodes: Indices, shifts: Floats, preferred: Flags) -> Indices:
    """For each point, the one that stands for it. Only `nodes` lie on periodic sides."""
    pairs = np.concatenate(
        [np.column_stack([np.arange(len(nodes)), partners(points[nodes], shift)]) for shift in shifts]
    )
    pairs = pairs[pairs[:, 1] >= 0]
    labels = connected_components(sp.coo_array((np.ones(len(pairs)), pairs.T), (len(nodes),) * 2), directed=False)[1]
    order = np.lexsort(((points[nodes] - points[nodes[0]]) @ shifts.sum(axis=0), ~preferred[nodes]))
    same = np.arange(len(points))
    same[nodes] = nodes[order[np.unique(labels[order], return_index=True)[1]]][labels]
    return same


def rolled_up(points: Floats, periods: Floats) -> Floats:
    """The (points, coordinates) in a larger space, where each periodic direction is a circle.

    Short distances stay as they were. So a covariance of distance becomes periodic there, and stays a covariance.
    """
    if not len(periods):
        return points
    independent = qr(periods.T, pivoting=True)[2][: np.linalg.matrix_rank(periods, rtol=1e-4)]
    duals = np.linalg.pinv(periods[independent])
    along = duals @ periods[independent]
    # A skew lattice needs circles along its diagonals too.
    orders = np.array([order for order in product((0, 1, -1), repeat=len(independent)) if order > (0,) * len(order)])
    waves = 2 * np.pi * orders[np.argsort(np.abs(orders).sum(axis=1), kind="stable")] @ duals.T
    lengths = np.linalg.norm(waves, axis=1)
    directions = waves / lengths[:, None]
    radii = np.sqrt(nnls(np.einsum("wi,wj->ijw", directions, directions).reshape(-1, len(waves)), along.ravel())[0])
    used = radii > 1e-4
    angles, radii = points @ waves[used].T, (radii / lengths)[used]
    return np.hstack([radii * np.cos(angles), radii * np.sin(angles), points - points @ along])
