"""Initial values other than numbers and functions of x."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.interpolant import with_interpolants
from femspde.mesh.simplicial import Mesh
from femspde.noise.covariances import Covariance
from femspde.problem.coefficients import per_field
from femspde.problem.subdomains import as_function_of_position, is_by_subdomain


@dataclass(frozen=True, eq=False)
class Series:
    """Σ_k c_k e_k in the eigenfunctions of −A, which have norm 1 in L². `Series([1])` is e_1 > 0.

    Attributes:
        coefficients: a list, or for an endless series a function of the array k = 1, 2, ….

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("square", initial=fs.Series([1, 0, 0.5]))  # e_1 + e_3 / 2
        ```
    """

    coefficients: Sequence[float] | Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.coefficients):
            values = np.asarray(self.coefficients)
            if values.ndim != 1 or values.dtype.kind not in "fiu" or not len(values) or not np.isfinite(values).all():
                raise InputError("Series needs a list of finite coefficients, or a function of k.")

    def first(self, count: int) -> Floats:
        if not callable(self.coefficients):
            return np.concatenate([self.coefficients, np.zeros(count)])[:count]
        return UserFunction(self.coefficients, "series", ["k"]).first_terms(count)


@dataclass(frozen=True, eq=False)
class Random:
    """function(w), or function(w, x), of a Gaussian field w with mean 0 and the given covariance.

    It serves as an initial value, as a coefficient, or as one of a problem's `parameters`. All levels of a sample get
    the same draw. With a kernel, w has its true law at each node of each level.

    Attributes:
        function: of w, as a (points, samples) array, and optionally of `x` and of parameters that are numbers. As the
            initial value of a system it returns a value for each field, unless it is given for one field alone.
        covariance: that of w. With `Brownian()`, w is one standard normal number. With a list, the function takes
            one independent field for each entry.

    Example:
        ```python
        import numpy as np
        import femspde as fs

        problem = fs.Problem("square", initial=fs.Random(np.exp, fs.Matern(0.3)))  # a lognormal field
        problem = fs.Problem("square", diffusivity=fs.Random(np.exp, fs.Matern(0.3)), drift=1, steady=True)
        ```
    """

    function: Callable[..., Any]
    covariance: Covariance | Sequence[Covariance]

    @property
    def covariances(self) -> tuple[Covariance, ...]:
        return tuple(self.covariance) if isinstance(self.covariance, Sequence) else (self.covariance,)

    @property
    def slots(self) -> list[str]:
        count = len(self.covariances)
        return ["w"] if count == 1 else [f"w{number}" for number in range(1, count + 1)]


def with_subdomains(mesh: Mesh, given: Any, fields: Sequence[str]) -> Any:
    """A problem's `initial`, with each dict by subdomain in it made a function of x."""

    def single(entry: Any) -> Any:
        if not is_by_subdomain(entry, mesh, fields):
            return entry
        return as_function_of_position(mesh, with_interpolants(mesh, entry, "initial", fields), "initial value", fields)

    if is_by_subdomain(given, mesh, fields):
        rows = {name: per_field(row, fields, "initial value") or [row] * len(fields) for name, row in given.items()}
        return tuple(single({name: row[field] for name, row in rows.items()}) for field in range(len(fields)))
    if isinstance(given, Mapping):
        return {name: single(entry) for name, entry in given.items()}
    by_field = isinstance(given, list | tuple) and any(isinstance(entry, Mapping) for entry in given)
    return tuple(map(single, given)) if by_field else given
