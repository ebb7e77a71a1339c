"""Stand-ins for rough functions, whose values at a level's nodes are means over the cells around them."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats
from femspde.design.search.probe import mapped
from femspde.functions import UserFunction, read_only
from femspde.space.profiles import Profiles
from femspde.space.protocol import Quadrature, Space


class Rough:
    """Called like the user's function, which it equals until it is put `on` a space.

    names: all the parameters that the function may take.
    linear: whether the equation is linear in these values, so that they may be projected and overshoot.
    """

    def __init__(self, function: UserFunction, names: Sequence[str], profiles: Profiles, linear: bool) -> None:
        self._function, self.profiles, self._linear = function, profiles, linear
        self._names = [name for name in names if function.uses(name)]
        self._corrections: Floats | None = None

    @property
    def __signature__(self) -> inspect.Signature:
        # Fields whose names no parameter can have are taken by position.
        names = [name if name.isidentifier() else f"_{number}" for number, name in enumerate(self._names)]
        return inspect.Signature([inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names])

    @property
    def __code__(self) -> Any:
        return self._function.function.__code__

    @property
    def __name__(self) -> str:
        return getattr(self._function.function, "__name__", type(self._function.function).__name__)

    def on(self, space: Space) -> "Rough":
        placed = Rough(self._function, self._names, self.profiles, self._linear)
        # Only the difference is added. It vanishes on fine meshes even if the profiles miss some state's behaviour.
        placed._corrections = space.cell_means(self.profiles, self._linear) - self.profiles(space.nodes)
        return placed

    def __call__(self, *arguments: Any) -> Any:
        available, corrections = dict(zip(self._names, arguments, strict=True)), self._corrections
        x = available["x"]
        if corrections is None or x.shape[1] != len(corrections):
            return self._function(available)
        if "integral" in available:
            return self._with_integrals(available, corrections)
        total = self._function(available)
        for anchor, weights in zip(self.profiles.anchors, corrections.T[..., None], strict=True):
            there = self._function(available | {"x": np.broadcast_to(anchor[:, None, None], x.shape)})
            total = mapped(lambda value, more, weights=weights: _numeric(value) + weights * more, total, there)
        return total

    def _with_integrals(self, available: dict[str, Any], corrections: Floats) -> Any:
        """One call, with a further row for each node and anchor, so that the integrals feel the features too."""
        count = len(corrections)
        nodes, anchors = np.nonzero(np.abs(corrections) > 1e-9)
        rows = np.concatenate([np.arange(count), nodes])
        weights = np.concatenate([np.ones(count), corrections[nodes, anchors]])
        folding = sp.csr_array((weights, (rows, np.arange(len(rows)))))

        def folded(values: Any) -> Any:
            if np.shape(values)[-2:-1] != (len(rows),):
                return values
            return folding @ values if np.ndim(values) == 2 else np.array([folded(each) for each in values])

        extended = {name: value[rows] for name, value in available.items() if np.ndim(value) == 2}
        extended["x"] = read_only(np.concatenate([available["x"], self.profiles.anchors[anchors].T[..., None]], axis=1))
        extended["integral"] = lambda values: available["integral"](folded(values))
        return mapped(folded, self._function(available | extended))


def _numeric(value: Any) -> Any:
    return value.astype(np.float64) if isinstance(value, np.ndarray) else value


class RoughCoefficient(UserFunction):
    """A coefficient of the operator, or boundary data, that the assembly integrates."""

    def __init__(self, function: UserFunction, profiles: Profiles) -> None:
        vars(self).update(vars(function))
        self.profiles = profiles


class MeasuredSpace:
    """A space whose quadrature has a point for each node and profile: the node's values, at the profile's anchor."""

    def __init__(self, space: Space, profiles: Profiles) -> None:
        self._space, self._profiles = space, profiles

    def __getattr__(self, name: str) -> Any:
        return getattr(self._space, name)

    def quadrature(self, part: str | None) -> Quadrature:
        masses, values = self._space.point_masses(self._profiles, part)
        nodes, anchors = np.nonzero(np.abs(masses) > 1e-12 * np.abs(masses).max(axis=0))
        points, weights = self._profiles.anchors[anchors], masses[nodes, anchors]
        # A quantity that takes a gradient is never integrated in this way.
        return Quadrature(points, weights, lambda field: values(field)[nodes], lambda field: ())
