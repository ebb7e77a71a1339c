"""Coefficients of the operator that depend on the time, on the fields or on random parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.draws import Reading
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.mesh.simplicial import Mesh

# Functions get a positive field no lower than this, so that u log u and u / (u + v) have a value where it is absent.
FLOOR = 1e-100


@dataclass(frozen=True)
class LocalState:
    """The fields at some (points, coordinates), each by its number.

    values: gives (points, samples).
    gradient: gives (coordinates, points, samples).
    reading: gives the random parameters there. Without it they have typical values.
    """

    points: Floats
    time: float
    samples: int
    values: Callable[[int], Floats]
    gradient: Callable[[int], Floats]
    reading: Reading | None = None


@dataclass(frozen=True, eq=False)
class Varying:
    """A user's function for a coefficient. `positive` names the fields that it must not see below zero.

    Its values end in (points, samples), and either length may be 1. Before these a velocity has one axis, and a tensor
    two, along those of the mesh.
    """

    function: UserFunction
    mesh: Mesh
    fields: tuple[str, ...]
    positive: tuple[str, ...]
    span: tuple[Floats, Floats]  # the least and the largest of each field's data

    def __str__(self) -> str:
        return str(self.function)

    @property
    def uses_state(self) -> bool:
        return self.function.uses(*self.fields)

    @property
    def is_drawn(self) -> bool:
        return bool(self.function.drawn)

    def with_draws(self, local: LocalState, site: int, sample: int) -> str:
        """The end of a message on a wrong sign that its parameters have caused."""
        drawn = {name: local.reading(name) if local.reading else None for name in self.function.drawn}
        found = [f"{name} = {v[min(site, len(v) - 1), sample]:.4g}" for name, v in drawn.items() if v is not None]
        return (
            f"where {', '.join(found)}, which a sample can draw. Use a distribution that stays above 0, such as "
            "scipy.stats.lognorm or truncnorm, or a field such as Random(np.exp, …)."
        )

    def __call__(self, local: LocalState) -> Floats:
        function, count = self.function, len(local.points)
        numbers = {name: number for number, name in enumerate(self.fields) if function.uses(name)}
        given = {name: local.values(number) for name, number in numbers.items()}
        given = {name: read_only(np.maximum(v, FLOOR) if name in self.positive else v) for name, v in given.items()}

        def grad(values: Any) -> Floats:
            for name, number in numbers.items():
                if given[name] is values:
                    return read_only(local.gradient(number))
            raise InputError(f"In the {self}, grad takes a field itself, as in grad(u). Use the chain rule.")

        def entry(value: Any) -> Floats:
            values = function.numbers(value)
            if self.is_drawn and values.shape in ((1, 1), (1, local.samples)):
                return values
            if not by_sample:
                return function.checked_at_points(values, count if values.ndim else 1)[:, None]
            if values.shape not in ((), (count, 1), (count, local.samples)):
                raise function.wrong_shape(values.shape, "a number, or an array shaped like the field that it gets")
            return values if values.ndim else values.reshape(1, 1)

        by_sample = bool(numbers) or self.is_drawn
        x = read_only(local.points.T[..., None] if by_sample else local.points.T)
        result = function.reading(local.reading, {"x": x, "t": local.time, "grad": grad} | given)
        own_axes = 0 if isinstance(result, list | tuple) else 2 if by_sample else int(function.uses("x"))
        listed = isinstance(result, list | tuple) or np.ndim(result) > own_axes
        if function.role == "velocity":
            return self._vector([entry(part) for part in (result if listed else [result])])
        if function.role == "diffusivity" and listed and all(_length(row) == len(result) for row in result):
            return self._tensor([[entry(part) for part in row] for row in result])
        return entry(result[0] if listed and isinstance(result, np.ndarray) and len(result) == 1 else result)

    def _vector(self, entries: Sequence[Floats]) -> Floats:
        axes = self.mesh.axes
        if not len(axes) <= len(entries) <= 3 or any(part.any() for part in entries[len(axes) :]):
            raise InputError(f"The {self} must have an entry for each of the mesh's {len(axes)} coordinates.")
        return np.tensordot(axes.T, np.broadcast_arrays(*entries[: len(axes)]), 1)

    def _tensor(self, rows: Sequence[Sequence[Floats]]) -> Floats:
        axes = self.mesh.axes
        if len(rows) != len(axes):
            raise InputError(f"The {self} has {len(rows)} rows. On this mesh a tensor is {len(axes)} by {len(axes)}.")
        entries = np.array(np.broadcast_arrays(*(part for row in rows for part in row)))
        tensors = entries.reshape(len(rows), len(rows), *entries.shape[1:])
        if (np.abs(tensors - tensors.swapaxes(0, 1)) > 1e-10 * np.abs(tensors).max(axis=(0, 1))).any():
            raise InputError(f"The {self} is not symmetric. Give a symmetric tensor, and any flow as velocity.")
        return np.einsum("ai,abps,bj->ijps", axes, tensors, axes, optimize=True)


class StandIn(UserFunction):
    """A function of x with typical values of a `Varying` coefficient. It sets scales, and enters no step."""

    def __init__(self, varying: Varying, typical: Callable[..., Any]) -> None:
        super().__init__(typical, varying.function.role, ["x"], source=varying.function.function)
        self.varying = varying


def _length(row: Any) -> int:
    return len(row) if isinstance(row, list | tuple) or np.ndim(row) else 0


def varying_of(coefficient: Any) -> Varying | None:
    return getattr(coefficient, "varying", None)


def not_positive(values: Floats, strictly: bool) -> Flags:
    """(points, samples): where a number is negative or NaN, or a tensor has a negative eigenvalue."""
    if values.ndim == 4:
        tensors = np.moveaxis(values, (0, 1), (2, 3))
        # Adding a trace of the identity lets a singular tensor pass.
        tensors = tensors + (FLOOR**0.5 + 1e-12 * np.trace(values))[..., None, None] * np.eye(len(values))
        values = np.min([np.linalg.det(tensors[..., :size, :size]) for size in range(1, len(values) + 1)], axis=0)
    return ~(values > 0) if strictly else ~(values >= 0)
