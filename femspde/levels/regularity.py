"""The slowest decay of level means that a problem leaves to be expected.

The estimator guards against slow decay whenever the last means are lost in their noise, and that guard can cost
several times the run. Theory lifts it where it can. Orders are in h, or in √Δt.
"""

import math
from collections.abc import Iterable

from femspde.functions import UserFunction
from femspde.levels.discretization import Discretization
from femspde.mesh.report import is_convex
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity
from femspde.space.varying import varying_of

# Shares of the order in theory, which the first levels do not reach yet.
_IF_SMOOTH, _IF_FIRST_ORDER = 0.6, 0.4


def slowest_share(discretization: Discretization, quantities: Iterable[Quantity]) -> float:
    """The share of `noise_order` that the means show at least, or 0 where nothing is known."""
    statement, kinds = discretization.statement, {quantity.regularity for quantity in quantities}
    # The maximum of a rough field, or the corner between four materials, converges as slowly as one likes.
    unknown = (
        "unknown" in kinds
        or any(each.power is None and not (each.fixed_modes or each.is_factorized) for each in statement.covariances)
        or any(_varies_in_space(operator.diffusivity) or operator.form is not None for operator in statement.operators)
        or any(operator.sources for operator in statement.operators)
        or statement.is_quasilinear
        or statement.has_random_fields
        or not discretization.ladder.knows_order
    )
    if unknown:
        return 0.0
    # A jump in an integrand leaves only the strong order, which is half the weak one at worst.
    return _IF_FIRST_ORDER if "local" in kinds or _may_be_singular(statement) else _IF_SMOOTH


def mixed_order(statement: Statement) -> float:
    """The decay of the variance that long steps keep from a mesh's finest modes: 2α, up to that of a product."""
    return min([4.0, *(2 * term.covariance.regularity(statement.mesh.dim) for term in statement.terms)])


def _varies(pieces: dict) -> bool:
    return len(pieces) > 1 or any(isinstance(piece, UserFunction) for piece in pieces.values())


def _varies_in_space(pieces: dict) -> bool:
    """A random number alone leaves each sample as regular as a constant does."""
    return _varies({name: 0 if _is_random_number(piece) else piece for name, piece in pieces.items()})


def _is_random_number(piece: object) -> bool:
    return bool((varying := varying_of(piece)) and varying.is_drawn and varying.function.uses_only())


def noise_order(statement: Statement) -> float:
    """Twice the solution's regularity α = 1 + s − d/2, or less where the modes cannot grow fast enough for that."""
    order, dim = 2.0, statement.mesh.dim
    for term in statement.terms:
        if term.covariance.power is not None:
            share = min(1.0, math.log2(2.5) / dim) if term.needs_modes else 1
            order = min(order, 2 * term.covariance.regularity(dim) * share)
    return order


def _may_be_singular(statement: Statement) -> bool:
    """A re-entrant corner, a change of boundary condition, or a jump in the data can leave first order."""
    coefficients = [term.bound(statement) for term in statement.terms]
    return (
        any(coefficient and coefficient.uses("x") for coefficient in (statement.drift, *coefficients))
        or any(term.needs_modes for term in statement.terms)
        or any(covariance.power is None for covariance in statement.covariances)
        or bool(statement.randoms)
        or any(map(callable, statement.initial))
        or any(
            len(operator.sides) > 1 or _varies(operator.reaction) or _varies(operator.capacity)
            for operator in statement.operators
        )
        or any(isinstance(side.data, UserFunction) for operator in statement.operators for side in operator.sides)
        or not is_convex(statement.mesh)
    )
