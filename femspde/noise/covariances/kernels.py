"""Covariances that are given between each two points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from femspde.arrays import Floats
from femspde.checks import positive_number
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.noise.covariances.base import Covariance
from femspde.noise.factorization import kernel_columns
from femspde.noise.increments import Increments, NodalExpansion
from femspde.space.protocol import Space


class _Pairwise(Covariance):
    @property
    def kernel(self) -> UserFunction:
        raise NotImplementedError

    @property
    def is_factorized(self) -> bool:
        return True

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        kernel, nodes = self.kernel, space.nodes
        columns = kernel_columns(kernel, nodes, modes or space.dofs)
        return NodalExpansion(columns, numbered=False, full_variance=kernel.at_points(nodes, y=read_only(nodes.T)))


@dataclass(frozen=True)
class Kernel(_Pairwise):
    """E[W(t, x) W(t, y)] = t · function(x, y).

    Attributes:
        function: symmetric and positive semi-definite. x and y are (coordinates, points) arrays, and it
            returns a value for each pair of points.

    Example:
        ```python
        import numpy as np
        import femspde as fs

        gaussian = fs.Kernel(lambda x, y: np.exp(-((x - y) ** 2).sum(axis=0) / 0.1))
        problem = fs.Problem("square", noise=fs.Additive(gaussian))
        ```
    """

    function: Callable[..., Any]

    @property
    def kernel(self) -> UserFunction:
        return UserFunction(self.function, "covariance kernel", ["x", "y"])


@dataclass(frozen=True)
class Matern(_Pairwise):
    """The kernel variance · 2^(1−ν) / Γ(ν) · ρ^ν K_ν(ρ), with ρ = √(2ν) |x − y| / length.

    The field is stationary up to the boundary.

    Attributes:
        length: the correlation length, in the mesh's units.
        nu: the smoothness ν, at most 30. ν = 0.5 gives exp(−|x − y| / length).
        variance: of W(1, x) at each point.

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("square", noise=fs.Additive(fs.Matern(0.3, nu=2.5)))
        ```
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
    def kernel(self) -> UserFunction:
        return UserFunction(self, "covariance kernel", ["x", "y"])

    def __call__(self, x: Floats, y: Floats) -> Floats:
        rho = math.sqrt(2 * self.nu) / self.length * np.linalg.norm(x - y, axis=0)
        if self.nu in (0.5, 1.5, 2.5):
            return self.variance * (1 + (self.nu > 1) * rho + (self.nu > 2) * rho**2 / 3) * np.exp(-rho)
        apart = np.maximum(rho, 1e-8)
        shape = 2 ** (1 - self.nu) / math.gamma(self.nu) * apart**self.nu * scipy.special.kv(self.nu, apart)
        return self.variance * np.where(rho > 0, np.minimum(shape, 1), 1)
