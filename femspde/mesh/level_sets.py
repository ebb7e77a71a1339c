"""Boundaries that lie on f(x) = 0."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.bending import Bulges, bent, bulge_shapes, rows_in
from femspde.mesh.curves import bent_among, positions
from femspde.mesh.polynomials import lattice, points_in
from femspde.mesh.repair.wording import place
from femspde.mesh.simplicial import Mesh

Equations = Mapping[Any, Callable[[Floats], Any]]
# By dimension: that of the polynomials. They follow an arc of 45° to 1e-10 of the radius, and a sphere to 1e-5.
_DEGREE = {2: 8, 3: 5}
_NEWTON_STEPS = 30
# As shares of a facet's size: how far a point may move, and by how much the polynomials may miss the boundary.
_FARTHEST, _WORST_MISS = 0.5, 1e-3


@dataclass(frozen=True)
class _Surface:
    name: str
    function: Callable[[Floats], Any]
    facets: Indices

    def __call__(self, points: Floats) -> Floats:
        usage = f"It gets points x of shape {points.T.shape}, and must return a number for each, which is 0 on it."
        try:
            values = np.asarray(self.function(points.T.copy()))
        except Exception as error:
            raise MeshError(f"The equation of {self.name} raised {error!r}. {usage}") from error
        if values.dtype.kind not in "fiu" or values.shape not in ((len(points),), (1, len(points))):
            raise MeshError(f"The equation of {self.name} returned {values.dtype} of shape {values.shape}. {usage}")
        return values.ravel().astype(np.float64)


def on_level_sets(mesh: Mesh, equations: Equations) -> Mesh:
    """With these boundaries' vertices moved to their equations, and their facets bent to follow them."""
    if mesh.dim == 1:
        raise MeshError("An interval has no sides that could be curved. Leave out `curved`.")
    surfaces, degree = _surfaces(mesh, equations), _DEGREE[mesh.dim]
    named = np.concatenate([surface.facets for surface in surfaces])
    vertices, points = np.unique(named), mesh.points.copy()
    points[vertices] = _projected(mesh, surfaces, vertices[:, None], points[vertices, None])[:, 0]
    moved = replace(mesh, points=points)
    _check_orientation(mesh, moved)

    # What was curved before, and gets no equation, stays as it was.
    kept = mesh.cells[bent_among(mesh, mesh.cells)]
    bulges: list[Bulges] = []
    for corners in range(2, mesh.dim + 1):
        simplices = np.unique(np.concatenate([_faces(named, corners), _faces(kept, corners)]), axis=0)
        inner = (nodes := lattice(corners, 3 * degree))[(nodes > 0).all(axis=1)]
        earlier = positions(mesh, simplices, inner) - points_in(mesh.points[simplices], inner)
        straight = points_in(points[simplices], inner)
        start = straight + sum(each.within(simplices, inner, degree) for each in bulges)
        wanted = _projected(moved, surfaces, simplices, start if bulges else straight + earlier)
        if bulges:
            unnamed = rows_in(simplices, _faces(named, corners)) < 0
            wanted[unnamed] = (straight + earlier)[unnamed]
        shapes = bulge_shapes(inner, degree)
        bulges.append(Bulges(simplices, np.linalg.pinv(shapes) @ (wanted - start)))
        _check_fit(moved, simplices, start + shapes @ bulges[-1].coefficients - wanted)
    return bent(moved, bulges, degree)


def _surfaces(mesh: Mesh, equations: Equations) -> list[_Surface]:
    for name, function in equations.items():
        if name is not ... and name not in mesh.boundaries:
            known = ", ".join(map(repr, mesh.boundaries)) or "none"
            raise MeshError(f"curved names the boundary {name!r}, but the mesh has {known}. Use ... for all the rest.")
        if not callable(function):
            raise MeshError(f"curved needs a function f of x for {name!r}, with f(x) = 0 on that boundary.")
    facets = {name: np.sort(mesh.boundaries[name], axis=1) for name in equations if name is not ...}
    surfaces = [_Surface(f"the boundary {name!r}", equations[name], own) for name, own in facets.items()]
    if ... in equations:
        rest = rows_in(mesh.boundary_facets, np.concatenate([mesh.boundary_facets[:0], *facets.values()])) < 0
        surfaces.append(_Surface("the boundary", equations[...], mesh.boundary_facets[rest]))
    return surfaces


def _faces(simplices: Indices, corners: int) -> Indices:
    """Simplex after simplex, those with so many corners."""
    return np.sort(simplices, axis=1)[:, list(combinations(range(simplices.shape[1]), corners))].reshape(-1, corners)


@np.errstate(all="ignore")
def _projected(mesh: Mesh, surfaces: list[_Surface], simplices: Indices, start: Floats) -> Floats:
    """(simplices, points, coordinates), moved to all the surfaces that their simplex lies on, by Newton's method."""
    count, (_, each, width) = simplices.shape[1], start.shape
    on = np.repeat([rows_in(simplices, _faces(surface.facets, count)) >= 0 for surface in surfaces], each, axis=1)
    freedom, sizes = (np.repeat(part, each, axis=0) for part in _room(mesh, surfaces, simplices))
    points = start.reshape(-1, width).copy()
    for _ in range(_NEWTON_STEPS):
        distances, normals = np.zeros((len(points), len(surfaces), 1)), np.zeros((len(points), len(surfaces), width))
        for number, (surface, own) in enumerate(zip(surfaces, on, strict=True)):
            if own.any():
                distances[own, number, 0], normals[own, number] = _linearized(surface, points[own], sizes[own])
        usable = np.isfinite(distances).all(axis=(1, 2)) & np.isfinite(normals).all(axis=(1, 2))
        # Two surfaces that touch, or are the same, count as one.
        steps = freedom[usable] @ np.linalg.pinv(normals[usable] @ freedom[usable], 1e-4) @ distances[usable]
        points[usable] -= steps[..., 0]
        slack = 1e-12 * sizes + 16 * np.spacing(np.abs(points).max(axis=1))
        if not (unsettled := ~(usable & (np.abs(distances).max(axis=(1, 2)) <= slack))).any():
            break
    unsettled &= ~(np.abs(distances).max(axis=(1, 2)) <= 1e-6 * sizes)
    far = unsettled | ~(np.linalg.norm(points - start.reshape(-1, width), axis=1) <= _FARTHEST * sizes)
    _check_near(surfaces, on, far, start.reshape(-1, width))
    return points.reshape(start.shape)


def _linearized(surface: _Surface, points: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """How far each point is from the surface, and the unit normal."""
    steps = 1e-4 * sizes[:, None] * np.eye(points.shape[1])[:, None]
    slopes = np.column_stack([surface(points + step) - surface(points - step) for step in steps])
    lengths = np.linalg.norm(slopes, axis=1)
    return surface(points) / lengths * 2e-4 * sizes, slopes / lengths[:, None]


def _room(mesh: Mesh, surfaces: list[_Surface], simplices: Indices) -> tuple[Floats, Floats]:
    """For each simplex, a matrix whose columns span its moves, and the size of the curved facets at it.

    It stays in the plane of each straight facet that it lies on, as the rim of a cylinder does in that of the lid.
    """
    named, count = np.concatenate([surface.facets for surface in surfaces]), simplices.shape[1]
    sizes, parts = np.ptp(mesh.points[simplices], axis=1).max(axis=1), len(_faces(named[:1], count))
    places = rows_in(_faces(named, count), simplices)
    np.maximum.at(sizes, places, np.repeat(np.linalg.norm(np.ptp(mesh.points[named], axis=1), axis=1), parts))
    straight = mesh.boundary_facets[rows_in(mesh.boundary_facets, named) < 0]
    corners = mesh.local_points[straight]
    normals = np.repeat(np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1], parts, axis=0)
    places, stiffness = rows_in(_faces(straight, count), simplices), np.zeros((len(simplices), mesh.dim, mesh.dim))
    np.add.at(stiffness, places[places >= 0], (normals[:, :, None] * normals[:, None])[places >= 0])
    values, vectors = np.linalg.eigh(stiffness)
    return mesh.axes @ vectors / np.sqrt(1 + 1e12 * np.where(values > 1e-9, values, 0))[:, None], sizes


def _check_near(surfaces: list[_Surface], on: Flags, far: Flags, points: Floats) -> None:
    if far.any():
        name = surfaces[int(on[:, far.argmax()].argmax())].name
        raise MeshError(
            f"The mesh is far from the equation of {name}: f(x) = 0 has no solution within half a facet of "
            f"{place(points[far.argmax()])}. Check the equation and its units, and which facets it is given for."
        )


def _check_orientation(mesh: Mesh, moved: Mesh) -> None:
    before, after = (mesh.to_local(each.points)[mesh.cells] for each in (mesh, moved))
    folded = np.linalg.det(before[:, 1:] - before[:, :1]) * np.linalg.det(after[:, 1:] - after[:, :1]) <= 0
    if folded.any():
        raise MeshError(
            "Moving the vertices to the equation of the boundary turns a cell inside out, at "
            f"{place(mesh.points[mesh.cells[folded.argmax()]].mean(axis=0))}. Give a mesh that lies closer to it."
        )


def _check_fit(mesh: Mesh, simplices: Indices, misses: Floats) -> None:
    corners = mesh.points[simplices]
    rough = np.linalg.norm(misses, axis=2).max(axis=1) > _WORST_MISS * np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    if rough.any():
        raise MeshError(
            f"The equation of the boundary bends too sharply within the facet at "
            f"{place(corners[rough.argmax()].mean(axis=0))}. Put a vertex at each corner, or make the mesh finer there."
        )
