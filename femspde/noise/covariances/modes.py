"""Covariances that are given by their modes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.noise.covariances.base import Covariance, Site
from femspde.noise.increments import Increments, NodalExpansion
from femspde.noise.spectrum import Spectrum, decorrelation_lengths
from femspde.space.profiles import RoughFunction, profiles_of
from femspde.space.protocol import PointFunction, Space

# Each function that is examined by itself costs a scan. A longer list is examined as one sum.
_MOST_INTEGRATED, _FIRST_OF_A_FAMILY = 16, 2
# An endless family is followed up to 2 to this power. No level holds more modes as a matrix.
_LAST_BLOCK = 14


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

    def regularity(self, dim: int) -> float:
        return 2.0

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

    def regularity(self, dim: int) -> float:
        return 1.0 if callable(self.functions) else 2.0

    def fitted(self, site: Site) -> Covariance:
        if callable(self.functions):
            for k in range(1, _FIRST_OF_A_FAMILY + 1):
                site.resolved(UserFunction(self.functions, "noise mode", ["k", "x"]), k=k)
            return self
        functions = [UserFunction(function, "noise mode", ["x"]) for function in self.functions]
        if len(functions) > _MOST_INTEGRATED:
            weights = np.sqrt(self._first_variances(len(functions))) * np.random.default_rng(0).uniform(
                1, 2, len(functions)
            )
            site.resolved(
                UserFunction(partial(_combined, functions, weights), "noise modes", ["x"], source=self.functions[-1])
            )
            return self
        changed = [site.integrated(function) for function in functions]
        return Modes(changed, self.variances) if any(map(profiles_of, changed)) else self

    def spectrum(self, site: Site) -> Spectrum | None:
        """Of an endless family, whose modes are taken in blocks that double."""
        if not callable(self.functions):
            return None
        family, points = UserFunction(self.functions, "noise mode", ["k", "x"]), site.typical_points[:48]
        extent, bands = np.ptp(site.ladder.mesh.points, axis=0).max(), []
        ends = [2**block for block in range(1, _LAST_BLOCK + 1)]
        # A family may end where its table does, or overflow.
        with suppress(InputError), np.errstate(all="ignore"):
            for first, end in zip([0, *ends], ends, strict=False):
                variances = self._first_variances(end, first)
                mode = partial(family.at_points, k=int(first + 1 + variances.argmax()))
                size = float(np.mean(mode(points) ** 2))
                length = (
                    decorrelation_lengths(partial(_change, mode), points, size).min() if variances.any() else np.inf
                )
                bands.append((min(2 * length, extent / 2), size * variances.sum(), end))
                if 0 < bands[-1][1] < 1e-30 * bands[0][1]:
                    break
        lengths, variances, modes = np.array(bands, np.float64).reshape(-1, 3).T
        return Spectrum(np.minimum.accumulate(lengths), variances, modes)

    def __str__(self) -> str:
        return "covariance that is given by its modes"

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        functions = self._first_functions(modes or space.dofs)
        variances, columns = self._first_variances(len(functions)), np.zeros((len(space.nodes), len(functions)))
        for number in np.flatnonzero(variances):
            columns[:, number] = space.project_to_nodes(functions[number])
        return NodalExpansion(columns * np.sqrt(variances), numbered=True)

    def _first_functions(self, count: int) -> list[PointFunction]:
        if callable(self.functions):
            family = UserFunction(self.functions, "noise mode", ["k", "x"])
            return [partial(family.at_points, k=k) for k in range(1, count + 1)]
        plain = [
            (UserFunction(each, "noise mode", ["x"]).at_points, profiles_of(each)) for each in self.functions[:count]
        ]
        return [RoughFunction(function, profiles) if profiles else function for function, profiles in plain]

    def _first_variances(self, count: int, skipped: int = 0) -> Floats:
        if callable(self.variances):
            law = UserFunction(self.variances, "variance of the modes", ["k"])
            variances = law.numbers([law({"k": k}) for k in range(skipped + 1, count + 1)])
        else:
            variances = np.ones(count) if self.variances is None else np.array(self.variances[:count])
        if (
            variances.ndim != 1
            or variances.dtype.kind not in "fiu"
            or not (np.isfinite(variances) & (variances >= 0)).all()
        ):
            raise InputError("The variance of each noise mode must be one finite number that is not negative.")
        return variances


def _combined(functions: list[UserFunction], weights: Floats, x: Floats) -> Floats:
    return sum((weight * each.at_points(x.T) for each, weight in zip(functions, weights, strict=True)), np.zeros(1))


def _change(mode: PointFunction, x: Floats, y: Floats) -> Floats:
    return (mode(x) - mode(y)) ** 2 / 2
