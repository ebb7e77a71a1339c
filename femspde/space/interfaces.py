"""A diffusivity that jumps inside cells.

A polynomial cannot bend at the jump, so a cell that is cut conducts like its better part. It gets the tensor of a
laminate instead: its parts in series across the jump, and side by side along it (Backus). For linear elements the
values at the corners are those of the function that does bend, as in Li's immersed elements.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.functions import UserFunction
from femspde.mesh.bisection import subdomains_of
from femspde.mesh.curves import positions
from femspde.mesh.interpolant import Interpolant
from femspde.mesh.polynomials import lattice, monomials
from femspde.mesh.refinement import refine
from femspde.mesh.simplicial import Mesh
from femspde.space.elements import barycentric_gradients
from femspde.space.operator import Coefficient, Operator, Piecewise, cells_of_pieces, diffusivity_at

# A cell is cut if a quadratic misses log κ by the first share of its range there, and by the second number.
# A jump that takes in one corner leaves a tenth. A smooth κ falls below one or the other as the cells shrink.
_MISFIT_SHARE, _LEAST_MISFIT = 0.05, 1e-3
# A jump along a facet cuts no cell, so the points that look for one lie this share of the way inside.
_INWARD = 1e-4
# So many evenly spread points give a part's share of a cell to about 1%.
_POINTS = 256
# The jump's direction comes from so many points on it, each found to a thousandth of the cell.
_PAIRS, _BISECTIONS = 12, 10
# Those points lie in one plane if they spread across it by less than this share of their spread along it.
_FLAT = 0.1
# Jumps are sought on at least so many cells. A steep slope no longer cuts any after so many more halvings.
_SOUGHT_ON, _HALVINGS = 2000, 6
_BATCH = 2**19


def cut_cells(mesh: Mesh, operators: tuple[Operator, ...]) -> Indices:
    found = (cells for each in dict.fromkeys(operators) for _, cells in _cut_by_piece(mesh, each.diffusivity))
    return np.unique(np.concatenate([np.zeros(0, np.intp), *found]))


def has_jumps(mesh: Mesh, operators: tuple[Operator, ...]) -> bool:
    """Whether some diffusivity jumps inside the cells, however small they get."""
    if not any(_may_jump(piece) for each in operators for piece in each.diffusivity.values()):
        return False
    while len(mesh.cells) < _SOUGHT_ON:
        mesh = refine(mesh)[0]
    for _ in range(_HALVINGS):
        if not len(cut := cut_cells(mesh, operators)):
            return False
        few = cut[:: 1 + len(cut) // 64]
        mesh = refine(replace(mesh, cells=mesh.cells[few], boundaries={}, subdomains=subdomains_of(mesh, few)))[0]
    return True


def laminated(mesh: Mesh, pieces: Piecewise, kappa: Floats, degree: int) -> Floats:
    """The (cells, points) or (dim, dim, cells, points) values, with those of the cut cells replaced."""
    for piece, cells in _cut_by_piece(mesh, pieces):
        kappa = _as_tensors(kappa, mesh.dim)
        for part in np.array_split(cells, 1 + len(cells) * _POINTS // _BATCH):
            kappa[:, :, part] = _laminates(mesh, piece, part, degree)[..., None]
    return kappa


def _cut_by_piece(mesh: Mesh, pieces: Piecewise) -> Iterator[tuple[Coefficient, Indices]]:
    barycentric = _probes(mesh.dim)
    quadratics = monomials(barycentric, 2)
    misfit = np.eye(len(barycentric)) - quadratics @ np.linalg.pinv(quadratics)

    def cut(piece: Coefficient, cells: Indices) -> Indices:
        sizes = _log_sizes(_sampled(mesh, piece, cells, barycentric)[1])
        return cells[np.abs(sizes @ misfit).max(axis=1) > np.maximum(_MISFIT_SHARE * np.ptp(sizes, 1), _LEAST_MISFIT)]

    for piece, cells in cells_of_pieces(mesh, pieces):
        if piece is not None and _may_jump(piece) and len(cells):
            parts = np.array_split(cells, 1 + len(cells) * len(barycentric) // _BATCH)
            if len(found := np.concatenate([cut(piece, part) for part in parts])):
                yield piece, found


def _may_jump(piece: Coefficient) -> bool:
    """Data on the mesh jump only between its cells."""
    return isinstance(piece, UserFunction) and not isinstance(piece.function, Interpolant)


def _laminates(mesh: Mesh, piece: Coefficient, cells: Indices, degree: int) -> Floats:
    """(dim, dim, cells) tensors that give a gradient the energy of the bent function which it stands for."""
    points, values = _sampled(mesh, piece, cells, np.vstack([_spread(mesh.dim), _probes(mesh.dim)]))
    crossings = mesh.to_local(_crossings(mesh, piece, points, _log_sizes(values)))
    middles = crossings.mean(axis=1, keepdims=True)
    _, spreads, directions = np.linalg.svd(crossings - middles, full_matrices=False)
    normals, values = directions[:, -1].T, _as_tensors(values, mesh.dim)
    fluxes = np.einsum("ijcp,jc->icp", values, normals)
    across = np.einsum("icp,ic->cp", fluxes, normals)
    # With the gradient g along the jump and the flux q across it, the slope across it is q / across − tilts · g.
    tilts = fluxes / across
    along = (values - fluxes[:, None] * tilts)[..., :_POINTS].mean(axis=-1)
    resistance, tilt = (1 / across[:, :_POINTS]).mean(axis=-1), tilts[..., :_POINTS].mean(axis=-1)
    of_flux, of_slope = normals * resistance, normals[:, None] * tilt
    if degree == 1:
        corners = _POINTS + _probes(mesh.dim).argmax(axis=0)
        vertices = mesh.to_local(positions(mesh, mesh.cells[cells], np.eye(mesh.dim + 1)))
        heights = np.einsum("ckd,dc->ck", vertices - middles, normals)
        ramps = heights[..., None] * barycentric_gradients(mesh, mesh.cells[cells])
        nodal = np.einsum("ckd,ck->dc", ramps, 1 / across[:, corners])
        # A thin layer has no one plane, and an obtuse cell's corners may not determine the flux.
        usable = (spreads[:, -1] < _FLAT * spreads[:, 0]) & ((nodal * normals).sum(axis=0) > 0.5 / across.max(axis=1))
        of_flux = np.where(usable, nodal, of_flux)
        of_slope = np.where(usable, np.einsum("ckd,eck->dec", ramps, tilts[..., corners]), of_slope)
    identity = np.eye(mesh.dim)[..., None]
    tangential = identity - normals[:, None] * normals
    # From q and g, as the parts of one vector across and along the jump, to the cell's gradient.
    gradients = np.einsum("dec,efc->cdf", identity - of_slope, tangential) + np.einsum("dc,fc->cdf", of_flux, normals)
    energies, inverse = along + resistance * normals[:, None] * normals, np.linalg.inv(gradients)
    return np.einsum("cai,abc,cbj->ijc", inverse, energies, inverse)


def _crossings(mesh: Mesh, piece: Coefficient, points: Floats, sizes: Floats) -> Floats:
    """(cells, pairs, coordinates) on the jump, by bisection between (cells, points) on its two sides."""
    middles = (sizes.max(axis=1, keepdims=True) + sizes.min(axis=1, keepdims=True)) / 2
    order, lows = np.argsort(sizes > middles, axis=1, kind="stable"), (sizes <= middles).sum(axis=1, keepdims=True)
    shares = (np.arange(_PAIRS) + 0.5) / _PAIRS
    low, high = (
        np.take_along_axis(points, np.take_along_axis(order, places.astype(np.intp), 1)[..., None], 1)
        for places in (shares * lows, lows + shares * (sizes.shape[1] - lows))
    )
    for _ in range(_BISECTIONS):
        between = (low + high) / 2
        is_high = (_log_sizes(_at(mesh, piece, between)) > middles)[..., None]
        low, high = np.where(is_high, low, between), np.where(is_high, between, high)
    return low


def _sampled(mesh: Mesh, piece: Coefficient, cells: Indices, barycentric: Floats) -> tuple[Floats, Floats]:
    points = positions(mesh, mesh.cells[cells], barycentric)
    return points, _at(mesh, piece, points)


def _at(mesh: Mesh, piece: Coefficient, points: Floats) -> Floats:
    values = diffusivity_at(piece, mesh, points.reshape(-1, points.shape[-1]))
    return values.reshape(*values.shape[:-1], *points.shape[:2])


def _probes(dim: int) -> Floats:
    return (1 - _INWARD) * lattice(dim + 1, 3) + _INWARD / (dim + 1)


def _log_sizes(values: Floats) -> Floats:
    return np.log(values if values.ndim == 2 else np.trace(values))


def _as_tensors(values: Floats, dim: int) -> Floats:
    return values if values.ndim > 2 else np.multiply.outer(np.eye(dim), values)


@cache
def _spread(dim: int) -> Floats:
    """(points, corners) of a Kronecker sequence. Unlike a lattice, it has no rows that a jump could run along."""
    # The golden ratio, or the plastic number and its square, spread the points most evenly.
    steps = (1.0, 1.618033988749895, 1.324717957244746)[dim - 1] ** -np.arange(1.0, dim)
    numbers = np.arange(_POINTS)[:, None] + 0.5
    return np.diff(np.sort(np.hstack([numbers / _POINTS, numbers * steps % 1])), prepend=0, append=1)
