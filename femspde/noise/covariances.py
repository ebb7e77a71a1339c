"""Covariance operators Q of a Wiener process W, with E[(W(t), f)(W(t), g)] = t (Q f, g)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from femspde.arrays import Floats
from femspde.checks import finite_number, positive_number
from femspde.errors import InputError


class Covariance:
    """What the rest of the package asks of a covariance."""

    @property
    def power(self) -> float | None:
        """s where Q = (−A)^−s, and otherwise None."""
        return None

    @property
    def operator_field(self) -> str | None:
        """The field whose operator is that A, if it is not the first."""
        return None

    @property
    def fixed_modes(self) -> int | None:
        """The number of modes, if there are finitely many."""
        return None

    @property
    def is_factorized(self) -> bool:
        """Whether each level finds its modes by factorizing a kernel."""
        return False


@dataclass(frozen=True)
class Fractional(Covariance):
    """Q = (−A)^−smoothness. In a system, A is the operator of `field`, by default the first."""

    smoothness: float
    field: str | None = None

    def __post_init__(self) -> None:
        finite_number(self.smoothness, "smoothness")

    @property
    def power(self) -> float:
        return self.smoothness

    @property
    def operator_field(self) -> str | None:
        return self.field


@dataclass(frozen=True)
class White(Covariance):
    """Space-time white noise, Q = I. Solutions are functions in one dimension only."""

    @property
    def power(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Brownian(Covariance):
    """One scalar Brownian motion, the same at every point. Each noise term has its own."""

    @property
    def fixed_modes(self) -> int:
        return 1


@dataclass(frozen=True)
class Kernel(Covariance):
    """E[W(t, x) W(t, y)] = t · function(x, y), where x and y are (coordinates, points) arrays."""

    function: Callable[..., Any]

    @property
    def is_factorized(self) -> bool:
        return True


@dataclass(frozen=True)
class Matern(Covariance):
    """The kernel variance · 2^(1−ν) / Γ(ν) · ρ^ν K_ν(ρ), with ρ = √(2ν) |x − y| / length.

    ν = 0.5 is exp(−|x − y| / length). The field is stationary up to the boundary.
    """

    length: float
    nu: float = 1.5
    variance: float = 1.0

    def __post_init__(self) -> None:
        for name in ("length", "nu", "variance"):
            positive_number(getattr(self, name), f"The Matérn {name}")
        if self.nu > 30:
            raise InputError("A Matérn nu above 30 overflows. Use Kernel with its limit, a Gaussian.")

    @property
    def is_factorized(self) -> bool:
        return True

    def __call__(self, x: Floats, y: Floats) -> Floats:
        rho = math.sqrt(2 * self.nu) / self.length * np.linalg.norm(x - y, axis=0)
        if self.nu in (0.5, 1.5, 2.5):
            return self.variance * (1 + (self.nu > 1) * rho + (self.nu > 2) * rho**2 / 3) * np.exp(-rho)
        apart = np.maximum(rho, 1e-8)
        shape = 2 ** (1 - self.nu) / math.gamma(self.nu) * apart**self.nu * scipy.special.kv(self.nu, apart)
        return self.variance * np.where(rho > 0, np.minimum(shape, 1), 1)


@dataclass(frozen=True, eq=False)
class Modes(Covariance):
    """W = Σ_k √variance_k · function_k(x) · w_k, for independent Brownian motions w_k.

    Give a list of functions of x and, unless all are 1, a list of variances. For an endless family give
    `function(k, x)` and `variance(k)` with k = 1, 2, …; finer levels then take more of it.
    The functions need not be orthogonal.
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
