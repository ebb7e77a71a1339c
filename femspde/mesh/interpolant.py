"""Values on a mesh's vertices or cells, as a function of the position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Floats, Indices
from femspde.checks import shown
from femspde.errors import InputError
from femspde.mesh.locating import locate
from femspde.mesh.simplicial import Mesh

# Quadrature points come cell by cell, so one search serves a run of this many.
_RUN = 16
# A point is in a cell if no barycentric weight is below this.
_INSIDE = -1e-9
_BATCH = 1 << 17
# VTK lists a symmetric tensor as xx, yy, zz, xy, yz, xz.
_SYMMETRIC = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]


@dataclass(frozen=True, eq=False, repr=False)
class Interpolant:
    """f(x) = Σ_i values[i] φ_i(x), where φ_i is the hat function of vertex i, or is 1 on cell i and 0 elsewhere.

    `Problem` makes one from an array or an array's name that is given as `initial`, `diffusivity`, `reaction` or
    `velocity`. Make one yourself to use data inside a function, or on another mesh of the same domain.

    Called with positions x of shape (coordinates, ...), it returns shape (...), or (components, ...) for data
    with several components. A position outside the mesh gets the value at a nearby point of the boundary.

    Args:
        mesh: The mesh that the values belong to.
        values: An array with a row for each vertex or each cell, or the name of one in the mesh's `point_data`
            or `cell_data`.
        on: "vertices" or "cells". Needed only if the mesh has equally many of both, or the name stands for both.

    Example:
        ```python
        import femspde as fs

        mesh = fs.read_mesh("square")
        source = fs.Interpolant(mesh, mesh.points[:, 0] ** 2)
        problem = fs.Problem(mesh, drift=lambda u, x: source(x) - u)
        ```
    """

    mesh: Mesh
    values: Any
    on: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise InputError(f"An Interpolant needs a mesh from read_mesh, but got {shown(self.mesh)}.")
        values, on = _placed(self.mesh, self.values, self.on, "data")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "on", on)

    def __repr__(self) -> str:
        return f"<Interpolant: shape {self.values.shape} on the {self.on}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Interpolant, (self.mesh, self.values, self.on)

    def __call__(self, x: Floats) -> Floats:
        x, width = np.asarray(x, dtype=float), self.mesh.points.shape[1]
        if x.ndim == 0 or len(x) != width:
            raise InputError(f"Positions on this mesh have shape ({width}, ...), but x has shape {x.shape}.")
        # A drift asks for the same nodes at every step.
        asked, answer = self.__dict__.get("_latest", (None, None))
        if not np.array_equal(asked, x):
            points, curves = x.reshape(width, -1).T, self.mesh.curves
            points = self.mesh.to_local(curves.straightened(points) if curves else points)
            rows = np.concatenate([self._at(batch) for batch in np.split(points, range(_BATCH, len(points), _BATCH))])
            answer = np.moveaxis(rows, 0, -1).reshape(rows.shape[1:] + x.shape[1:])
            if len(points) > _BATCH:
                return answer
            self.__dict__["_latest"] = x.copy(), answer
        return answer.copy()

    def _at(self, points: Floats) -> Floats:
        cells, weights = self._find(points)
        if self.on == "cells":
            return self.values[cells]
        weights = weights.clip(min=0)
        return np.einsum("nc,nc...->n...", weights / weights.sum(axis=1)[:, None], self.values[self.mesh.cells[cells]])

    def _find(self, points: Floats) -> tuple[Indices, Floats]:
        """Each point's cell, and its barycentric weights there. Cheap guesses go before the exact search."""
        tree = self._centres
        cells = np.repeat(tree.query(points[::_RUN])[1], _RUN)[: len(points)]
        weights = self._weights(cells, points)
        lost = np.flatnonzero(weights.min(axis=1) < _INSIDE)
        for ranks in ([1], [2, 3], range(4, 13)):
            candidates = tree.query(points[lost], list(ranks))[1].clip(max=tree.n - 1)
            for column in candidates.T:
                tried = self._weights(column, points[lost])
                better = tried.min(axis=1) > weights[lost].min(axis=1)
                cells[lost[better]], weights[lost[better]] = column[better], tried[better]
            lost = lost[weights[lost].min(axis=1) < _INSIDE]
        if len(lost):
            found, outside = locate(self.mesh, points[lost], 0.0)
            tolerance = 1e-9 * np.abs(self.mesh.local_points).max()
            cells[lost] = np.where(outside <= tolerance, found, tree.query(points[lost])[1])
            weights[lost] = self._weights(cells[lost], points[lost])
        return cells, weights

    def _weights(self, cells: Indices, points: Floats) -> Floats:
        others = np.einsum("nd,ndc->nc", points - self._centres.data[cells], self._gradients[cells])
        return others + 1 / (self.mesh.dim + 1)

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self.mesh.local_points[self.mesh.cells].mean(axis=1))

    @cached_property
    def _gradients(self) -> Floats:
        """(cells, dim, corners) of the barycentric weights."""
        corners = self.mesh.local_points[self.mesh.cells]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        return np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)


def _placed(mesh: Mesh, given: Any, on: str | None, role: str) -> tuple[Floats, str]:
    """The values as finite numbers, and whether they lie on the vertices or the cells."""
    places = {"vertices": (mesh.point_data, len(mesh.points)), "cells": (mesh.cell_data, len(mesh.cells))}
    if on not in (None, *places):
        raise InputError(f"on must be 'vertices' or 'cells', but it is {on!r}.")
    offered = [on] if on else list(places)
    if isinstance(given, str):
        fitting = [place for place in offered if given in places[place][0]]
        if not fitting:
            raise InputError(
                f"The {role} {given!r} is no array of the mesh. Its point data are {list(mesh.point_data)}, and its "
                f"cell data {list(mesh.cell_data)}. Give one of these, a number, an array or a function."
            )
        values = places[fitting[0]][0][given]
    else:
        values = np.asarray(given)
        fitting = [place for place in offered if values.shape[:1] == (places[place][1],)]
        fitting = [place for place in fitting if _is_among(given, places[place][0])] or fitting
    if not fitting:
        raise InputError(
            f"The {role} has shape {values.shape}. Give a row for each of the mesh's {len(mesh.points):,} vertices or "
            f"{len(mesh.cells):,} cells, counted after repairs. Its point_data and cell_data are in that order."
        )
    if len(fitting) > 1:
        raise InputError(f"The {role} fits both the vertices and the cells. Use Interpolant(mesh, values, on='cells').")
    if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
        raise InputError(f"The {role} holds NaN, infinity or no real numbers. Give a finite value in every row.")
    return values.astype(float), fitting[0]


def _is_among(given: Any, *arrays: Mapping[str, Any]) -> bool:
    return any(given is values for named in arrays for values in named.values())


def with_interpolants(mesh: Mesh, given: Any, role: str, fields: Sequence[str]) -> Any:
    """A problem's `initial`, `diffusivity`, `reaction` or `velocity`, with mesh data in it made functions of x."""
    if isinstance(given, Mapping):
        return {key: with_interpolants(mesh, entry, role, fields[:1]) for key, entry in given.items()}
    if not isinstance(given, str | list | tuple | np.ndarray) or _is_constant(mesh, given, role, len(fields)):
        return given
    if isinstance(given, list | tuple) and _shape(given)[:1] in ((len(mesh.points),), (len(mesh.cells),)):
        given = np.array(given) if len(given) != len(fields) else given
    if isinstance(given, list | tuple):
        if role == "velocity" and mesh.dim > 1 and len(_shape(given)) == 2 and _shape(given)[1] > 3:
            return with_interpolants(mesh, np.column_stack(given), role, fields)  # an array for each coordinate
        entries = tuple(with_interpolants(mesh, entry, role, fields[:1]) for entry in given)
        return entries if any(new is not old for new, old in zip(entries, given, strict=True)) else given
    values, on = _placed(mesh, given, None, "initial value" if role == "initial" else role)
    if role == "initial" and len(fields) > 1 and values.shape[1:] in ((), (1,), (len(fields),)):
        columns = np.broadcast_to(values.reshape(len(values), -1), (len(values), len(fields))).T
        return tuple(Interpolant(mesh, column, on) for column in columns)
    return Interpolant(mesh, _shaped(values, role, mesh.points.shape[1]), on)


def _shape(given: Any) -> tuple[int, ...]:
    """That of a table of numbers, and () for anything else."""
    try:
        values = np.asarray(given)
    except ValueError:
        return ()
    return values.shape if values.dtype.kind in "fiub" else ()


def _is_constant(mesh: Mesh, given: Any, role: str, fields: int) -> bool:
    """Whether this is a number, vector or tensor, or one for each field. On a tiny mesh these could pass for data."""
    shape = _shape(given)
    if not shape or _is_among(given, mesh.point_data, mesh.cell_data):
        return isinstance(given, np.ndarray) and given.ndim == 0
    if role == "diffusivity" and len(shape) == 2 and shape[0] == shape[1]:
        return True
    if role == "velocity":
        return shape[-1] <= 3 and shape[:-1] in ((), (fields,)) and not (mesh.dim == 1 and shape == (len(mesh.points),))
    return shape == (fields,)


def _shaped(values: Floats, role: str, width: int) -> Floats:
    """Files store vectors and tensors with three coordinates, even where the mesh has only `width`."""
    flat = values.reshape(len(values), -1)
    components = flat.shape[1]
    if role == "velocity" and width <= components <= 3:
        return flat[:, :width]
    if role != "velocity" and components == 1:
        return flat[:, 0]
    if role == "diffusivity" and components in (4, 6, 9):
        tensors = flat[:, _SYMMETRIC] if components == 6 else flat.reshape(len(flat), *[round(components**0.5)] * 2)
        return tensors[:, :width, :width]
    wanted = {"velocity": f"a vector of {width} numbers", "diffusivity": "a number or a square tensor"}
    raise InputError(f"The {role} has shape {values.shape}. Give {wanted.get(role, 'one number')} in each row.")
