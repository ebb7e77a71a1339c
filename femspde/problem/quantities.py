"""Quantities Ψ(X). `over` names a subdomain or a boundary of the mesh; the default is the whole domain."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class SquaredNorm:
    """∫ u² at the end time, for one field, or summed over all."""

    field: str | None = None
    _: KW_ONLY
    over: str | None = None


@dataclass(frozen=True)
class Norm:
    """The L² norm: the root of `SquaredNorm` on each path."""

    field: str | None = None
    _: KW_ONLY
    over: str | None = None


@dataclass(frozen=True)
class Integral:
    """The integral at the end time of a field, given by name, or of a pointwise function of the fields, x and t."""

    of: str | Callable[..., Any] | None = None
    _: KW_ONLY
    over: str | None = None


@dataclass(frozen=True)
class Average:
    """`Integral`, divided by the measure of the part that it is over."""

    of: str | Callable[..., Any] | None = None
    _: KW_ONLY
    over: str | None = None


@dataclass(frozen=True)
class PointValue:
    """A field's value at the end time, at a point in the mesh file's coordinates."""

    point: float | Sequence[float]
    field: str | None = None


@dataclass(frozen=True)
class Functional:
    """Any function of the fields, x, t and integral at the end time that returns one number for each sample.

    The fields are (points, samples), at points that cover the domain. `integral(values)` gives (samples,).
    """

    function: Callable[..., Any]


@dataclass(frozen=True)
class TimeAverage:
    """The mean of another quantity over [0, T], by the trapezoidal rule on a level's own steps."""

    quantity: "SquaredNorm | Norm | Integral | Average | PointValue | Functional"


Quantity = SquaredNorm | Norm | Integral | Average | PointValue | Functional | TimeAverage
