"""From a covariance to its increments on one space."""

from functools import partial

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.noise.covariances import Brownian, Covariance, Kernel, Matern, Modes
from femspde.noise.factorization import kernel_columns
from femspde.noise.increments import Increments, ModeCoefficients, NodalExpansion, TransformedExpansion
from femspde.noise.solved import SolvedIncrements
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.protocol import Space
from femspde.space.spectral import SpectralSpace

# Enough to tell an eigenvalue of zero from a small one.
FEW_MODES = 4


def increments_on(
    space: Space, covariance: Covariance, modes: int | None, field: int, as_coefficients: bool
) -> Increments:
    """`modes` is K, or None for no truncation. `field` is the one whose operator defines a fractional Q."""
    count = modes or space.dofs
    if isinstance(covariance, Brownian):
        return NodalExpansion(np.ones((len(space.nodes), 1)), numbered=True)
    if isinstance(covariance, Modes):
        return NodalExpansion(_users_modes(space, covariance, count), numbered=True)
    if isinstance(covariance, Kernel | Matern):
        function = covariance.function if isinstance(covariance, Kernel) else covariance
        kernel = UserFunction(function, "covariance kernel", ["x", "y"])
        return NodalExpansion(kernel_columns(kernel, space.nodes, count), numbered=False)
    smoothness = covariance.power or 0.0
    if modes is None and isinstance(space, FiniteElementSpace):
        lowest = _lowest(space.modes(FEW_MODES, field).values) if smoothness else 1.0
        return SolvedIncrements(space, smoothness, field, lowest)
    eigenpairs = space.modes(count, field)
    if smoothness:
        _lowest(space.modes(max(count, FEW_MODES), field).values)
    with np.errstate(over="ignore"):
        amplitudes = eigenpairs.values ** (-smoothness / 2)
    if not np.isfinite(amplitudes).all():
        raise InputError(f"(−A)^−{smoothness:g} overflows. Lower the smoothness, or change the units.")
    if as_coefficients:
        return ModeCoefficients(amplitudes)
    if isinstance(space, SpectralSpace):
        return TransformedExpansion(space, amplitudes)
    return NodalExpansion(eigenpairs.combine(np.diag(amplitudes)), numbered=False)


def _lowest(values: Floats) -> float:
    if values[0] <= 1e-9 * np.abs(values).max():
        raise InputError(
            "Fractional noise, Q = (−A)^−s, needs a positive definite −A, but zero-flux boundaries or a negative "
            "reaction rate give it an eigenvalue of zero or less. Use Matern noise, or add a positive reaction rate."
        )
    return float(values[0])


def _users_modes(space: Space, modes: Modes, count: int) -> Floats:
    if callable(modes.functions):
        family = UserFunction(modes.functions, "noise mode", ["k", "x"])
        functions = [partial(family.at_points, k=k) for k in range(1, count + 1)]
    else:
        functions = [partial(UserFunction(f, "noise mode", ["x"]).at_points) for f in modes.functions[:count]]
    if callable(modes.variances):
        law = UserFunction(modes.variances, "variance of the modes", ["k"])
        variances = law.numbers([law({"k": k}) for k in range(1, len(functions) + 1)])
    else:
        variances = np.ones(len(functions)) if modes.variances is None else np.array(modes.variances[:count])
    if (
        variances.ndim != 1
        or variances.dtype.kind not in "fiu"
        or not (np.isfinite(variances) & (variances >= 0)).all()
    ):
        raise InputError("The variance of each noise mode must be one finite number that is not negative.")
    return np.column_stack([space.project_to_nodes(function) for function in functions]) * np.sqrt(variances)
