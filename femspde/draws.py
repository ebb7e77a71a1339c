"""What the samples of a batch drew for the random parameters, and how a user's function gets at that.

A function is read in many places, deep below the path that it serves. So a path makes its draws the current ones
while it works, and each place offers a `Reading` of those at its own points.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from femspde.arrays import Floats, Sparse

# From a parameter's name to its (points, samples) values, with one row for a number. None asks for a typical value.
Reading = Callable[[str], Floats | None]
# Among the arguments of a function, the `Reading` at its points. No parameter can have this name.
READING = "the reading"


@dataclass(frozen=True)
class Variant:
    """A copy of a sample. One `parameter` may be moved by a `shift`, and it and the rest may be drawn again."""

    parameter: str | None = None
    shift: float = 0.0
    redraws_it: bool = False
    redraws_rest: bool = False


# The sample itself, and no copy.
ALONE = (Variant(),)


class Interpolation(Protocol):
    """From the nodes to (points, coordinates), by a (points, nodes) matrix."""

    points: Floats

    @property
    def from_nodes(self) -> Sparse: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class DrawnField:
    """function(Gaussian fields at some points, x, reading), with those fields at the nodes as (nodes, samples).

    gains: for each field, the (points, 1) factors that give back the variance which an interpolation takes away.
    """

    function: Callable[[list[Floats], Floats, Reading], Floats]
    gaussians: list[Floats]
    gains: Callable[[Interpolation], list[Floats]]


@dataclass(frozen=True, eq=False)
class Draws:
    """`numbers` are (1, samples). `kept` holds what follows from the draws alone, for as long as their path lasts."""

    numbers: Mapping[str, Floats]
    fields: Mapping[str, DrawnField]
    kept: dict[Hashable, Any] = field(default_factory=dict)

    def first(self, count: int) -> "Draws":
        numbers = {name: values[:, :count] for name, values in self.numbers.items()}
        fields = {
            name: replace(each, gaussians=[values[:, :count] for values in each.gaussians])
            for name, each in self.fields.items()
        }
        return Draws(numbers, fields)


_CURRENT: ContextVar[Draws | None] = ContextVar("draws")


@contextmanager
def using(draws: Draws | None) -> Iterator[None]:
    """With None, each parameter has one typical value. That may set scales, and must never enter a sample."""
    token = _CURRENT.set(draws)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current_draws() -> Draws | None:
    """Outside `using` this fails, so that no sample can get typical values by mistake."""
    return _CURRENT.get()


def reading_at(
    points: Floats,
    from_nodes: Callable[[Floats], Floats],
    key: Hashable | None = None,
    between: Interpolation | None = None,
) -> Reading:
    """At (points, coordinates). With a `key`, a path keeps the values. `between` has the matrix of `from_nodes`.

    It is the Gaussian field that is interpolated, so a coefficient such as exp(w) stays positive between the nodes.
    """

    def reading(name: str) -> Floats | None:
        if (draws := current_draws()) is None:
            return None
        if name in draws.numbers:
            return draws.numbers[name]
        if (values := draws.kept.get((name, key))) is None:
            drawn = draws.fields[name]
            gaussians = [*map(from_nodes, drawn.gaussians)]
            for gaussian, gain in zip(gaussians, drawn.gains(between) if between else (), strict=False):
                gaussian *= gain
            values = drawn.function(gaussians, points.T[..., None], reading)
            if key is not None:
                draws.kept[name, key] = values
        return values

    return reading
