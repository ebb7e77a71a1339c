"""Refusing distributions that can make a diffusivity or a capacity negative, before any sample meets that."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.initial import Random
from femspde.problem.parameters import FieldFunction, RandomNumber
from femspde.space.operator import cells_of_pieces
from femspde.space.varying import LocalState, Varying, not_positive, varying_of

if TYPE_CHECKING:
    from femspde.problem.problem import Statement

# A draw this many deviations out comes once in 10⁹, which a long run of a random field reaches.
_FARTHEST = 6.0
_DIRECTIONS, _POINTS = 200, 64


def check_signs(statement: "Statement") -> None:
    mesh = statement.mesh
    for pieces in (each for operator in statement.operators for each in (operator.diffusivity, operator.capacity)):
        if not any(getattr(varying_of(piece), "is_drawn", False) for piece in pieces.values()):
            continue
        for piece, cells in cells_of_pieces(mesh, pieces):
            if (varying := varying_of(piece)) and varying.is_drawn and not varying.uses_state and len(cells):
                chosen = cells[np.linspace(0, len(cells) - 1, _POINTS).astype(int)]
                _check(statement, varying, mesh.points[mesh.cells[chosen]].mean(axis=1))


@np.errstate(all="ignore")
def _check(statement: "Statement", varying: Varying, points: Floats) -> None:
    inputs = statement.inputs
    count = sum(len(each.covariances) for each in inputs.values())
    scattered = np.random.default_rng(0).standard_normal((count, _DIRECTIONS))
    normals = _FARTHEST * np.hstack([np.eye(count), -np.eye(count), scattered / np.linalg.norm(scattered, axis=0)])
    rows = iter(normals[:, None])
    own = {name: [next(rows) for _ in each.covariances] for name, each in inputs.items()}
    values = {name: each(own[name][0]) for name, each in inputs.items() if isinstance(each, RandomNumber)}
    for name, each in inputs.items():
        if isinstance(each, Random) and name in varying.function.drawn:
            with suppress(InputError):  # An overflow this far out says nothing of the sign.
                values[name] = FieldFunction(name, each).at_deviations(own[name], points.T[..., None], values.get)
    local = LocalState(points, 0.0, normals.shape[1], np.zeros, np.zeros, values.get)
    if (wrong := not_positive(varying(local), varying.function.role == "capacity")).any():
        site, sample = np.argwhere(wrong)[0]
        raise InputError(f"The {varying} must be positive, but it is not {varying.with_draws(local, site, sample)}")
