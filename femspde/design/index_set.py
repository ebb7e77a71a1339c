"""Whether the levels form one chain, or a table in which the mesh and the time step are refined apart."""

from typing import Any

from femspde.checks import one_of, within_limit
from femspde.errors import InputError
from femspde.levels.discretization import Discretization
from femspde.levels.hierarchy import (
    ESTIMATORS,
    HIERARCHIES,
    DoublingHierarchy,
    Hierarchy,
    ListedHierarchy,
    MeshHierarchy,
    MultiIndex,
    PaperHierarchy,
)
from femspde.levels.regularity import noise_order


def hierarchy_of(
    discretization: Discretization, given: Any, estimator: str, discontinuous: bool
) -> tuple[Hierarchy, str]:
    """With the reason. `discontinuous` says that a quantity is."""
    one_of(estimator, ESTIMATORS, "estimator")
    listed = isinstance(given, list | tuple)
    if discretization.statement.steady and not listed:
        if one_of(given, HIERARCHIES, "hierarchy") == "paper":
            raise InputError("The paper's levels refine the time step, and a steady problem has none. Leave them out.")
        return MeshHierarchy(
            discretization, estimator != "multilevel"
        ), "One chain of meshes, since the problem is steady."
    if listed or one_of(given, HIERARCHIES, "hierarchy") == "paper":
        if estimator == "multi-index":
            raise InputError("The multi-index estimator chooses its own levels. Leave out the hierarchy.")
        levels = ListedHierarchy(discretization, given) if listed else PaperHierarchy(discretization)
        within_limit(levels.plan(levels.last or levels.first).steps, "steps")
        return levels, "One chain of the levels that were asked for."
    if estimator == "multilevel":
        return Hierarchy(discretization), "The paper's estimator, as asked."
    chain = Hierarchy(discretization, accelerated=True)
    if discretization.needs_chain:
        if estimator == "multi-index":
            raise InputError(
                "This equation is unstable on a fine mesh with few steps, so the two cannot be refined apart. "
                "Leave the estimator at 'auto'."
            )
        return chain, "One chain, since a fine mesh is unstable with few steps."
    statement = discretization.statement
    order = noise_order(statement)
    if estimator == "auto":
        if any(quantity.fastest_order(order) < 1 for quantity in discretization.quantities):
            return chain, "One chain, since the mesh and the step limit an extreme under rough noise alike."
        additive = not any(term.bound(statement).uses(*statement.fields) for term in statement.terms)
        if order < 2 and additive and discretization.stepper == "trapezoidal":
            doubling = DoublingHierarchy(discretization, accelerated=True)
            return doubling, "One chain whose steps only double, which is enough for rough additive noise."
        if order < 2:
            return chain, "One chain, since under rough noise the mixed differences do not fall."
        if discontinuous:
            return chain, "One chain, since the mixed differences of a quantity that jumps vary more than plain ones."
    return MultiIndex(discretization, accelerated=True), "The mesh and the time step are refined apart."
