"""What a space is told of a function that its nodes would miss."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from femspde.arrays import Floats
from femspde.once import Once

# From (points, corners) barycentric coordinates to (points, functions) values.
Shapes = Callable[[Floats], Floats]


class Profiles(Protocol):
    """Functions c_m of x alone, with f(x, ·) = Σ_m c_m(x) f(anchors[m], ·) whatever else f depends on."""

    anchors: Floats  # (profiles, coordinates)
    cache: Once

    def __call__(self, points: Floats) -> Floats:
        """(points, profiles) values."""

    def means(self, corners: Floats, shapes: Shapes) -> Floats:
        """(simplices, shapes, profiles) means of each product, over (simplices, corners, coordinates)."""


@dataclass(frozen=True)
class RoughFunction:
    """A `PointFunction` that a space integrates through its profiles."""

    function: Callable[[Floats], Floats]
    profiles: Profiles

    def __call__(self, points: Floats) -> Floats:
        return self.function(points)


def profiles_of(function: Any) -> Profiles | None:
    """Those of a function or a coefficient that was found to be rough."""
    return getattr(function, "profiles", None)
