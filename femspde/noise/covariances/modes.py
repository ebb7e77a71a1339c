"""Covariances that are given by their modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.noise.covariances.base import Covariance
from femspde.noise.increments import Increments, NodalExpansion
from femspde.space.protocol import PointFunction, Space


@dataclass(frozen=True)
class Brownian(Covariance):
    """One scalar Brownian motion, the same at every point. Each noise term has its own.

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("interval", noise=fs.Pointwise(lambda u: u, fs.Brownian()), initial=1)
        ```
    """

    @property
    def fixed_modes(self) -> int:
        return 1

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        return NodalExpansion(np.ones((len(space.nodes), 1)), numbered=True)


@dataclass(frozen=True, eq=False)
class Modes(Covariance):
    """W = Σ_k √variance_k · function_k(x) · w_k, for independent Brownian motions w_k.

    Attributes:
        functions: a list of functions of x, which need not be orthogonal. Or an endless family,
            `function(k, x)` with k = 1, 2, …, of which finer levels take more.
        variances: a list, or a function of k, which an endless family needs. By default all are 1.

    Example:
        ```python
        import numpy as np
        import femspde as fs

        two = fs.Modes([lambda x: 1, lambda x: x[0]], [1.0, 0.5])
        endless = fs.Modes(lambda k, x: np.cos(k * np.pi * x[0]), lambda k: k**-3)
        problem = fs.Problem("interval", noise=[fs.Additive(two), fs.Additive(endless)])
        ```
    """

    functions: Sequence[Callable[..., Any]] | Callable[..., Any]
    variances: Sequence[float] | Callable[..., float] | None = None

    def __post_init__(self) -> None:
        if callable(self.functions):
            if not callable(self.variances):
                raise InputError(
                    "An endless family of modes, function(k, x), needs its variances as a function of k. "
                    "For a single mode, put the function in a list."
                )
        elif not isinstance(self.functions, list | tuple) or not self.functions:
            raise InputError("Modes needs a list of functions of x, or one function of k and x.")
        elif not (self.variances is None or callable(self.variances)) and np.shape(self.variances) != (
            len(self.functions),
        ):
            raise InputError(f"Modes has {len(self.functions)} functions. Give one variance for each.")

    @property
    def fixed_modes(self) -> int | None:
        return None if callable(self.functions) else len(self.functions)

    @property
    def may_decay_slowly(self) -> bool:
        return callable(self.functions)

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        functions = self._first_functions(modes or space.dofs)
        columns = np.column_stack([space.project_to_nodes(function) for function in functions])
        return NodalExpansion(columns * np.sqrt(self._first_variances(len(functions))), numbered=True)

    def _first_functions(self, count: int) -> list[PointFunction]:
        if callable(self.functions):
            family = UserFunction(self.functions, "noise mode", ["k", "x"])
            return [partial(family.at_points, k=k) for k in range(1, count + 1)]
        return [UserFunction(function, "noise mode", ["x"]).at_points for function in self.functions[:count]]

    def _first_variances(self, count: int) -> Floats:
        if callable(self.variances):
            law = UserFunction(self.variances, "variance of the modes", ["k"])
            variances = law.numbers([law({"k": k}) for k in range(1, count + 1)])
        else:
            variances = np.ones(count) if self.variances is None else np.array(self.variances[:count])
        if (
            variances.ndim != 1
            or variances.dtype.kind not in "fiu"
            or not (np.isfinite(variances) & (variances >= 0)).all()
        ):
            raise InputError("The variance of each noise mode must be one finite number that is not negative.")
        return variances
