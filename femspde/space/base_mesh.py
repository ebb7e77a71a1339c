"""The mesh that a ladder of quadratic elements starts from."""

import numpy as np

from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.interpolant import Interpolant
from femspde.mesh.simplicial import Mesh
from femspde.mesh.unrefining import unrefined
from femspde.space.assembly import pinned_vertices
from femspde.space.operator import Operator, facets_of_sides
from femspde.space.periodicity import check_sides_match


def coarsest_parent(mesh: Mesh, operators: tuple[Operator, ...], fewest_dofs: int) -> tuple[Mesh, int]:
    """The coarsest mesh that refines to this one and has more than so many P2 unknowns, and how often it does."""
    times = 0
    if any(map(_needs_its_cells, (term for operator in operators for term in operator.terms))):
        return mesh, times
    while (~pinned_vertices(mesh, operators[0])).sum() > fewest_dofs and (parent := unrefined(mesh)):
        if any(pinned_vertices(parent, operator).all() for operator in operators) or not _matches(parent, operators[0]):
            break
        mesh, times = parent, times + 1
    return mesh, times


def _needs_its_cells(term: Operator) -> bool:
    """Coarser cells would sample such coefficients at a few points. A Galerkin subspace takes in all of them."""
    others = [piece.function for piece in (*term.reaction.values(), term.velocity) if isinstance(piece, UserFunction)]
    varies = any(isinstance(piece, UserFunction) for piece in term.diffusivity.values())
    return varies or term.form is not None or any(isinstance(function, Interpolant) for function in others)


def _matches(mesh: Mesh, operator: Operator) -> bool:
    if len(operator.periods):
        pairs = zip(operator.sides, facets_of_sides(mesh, operator.sides), strict=False)
        try:
            check_sides_match(mesh, np.concatenate([own for side, own in pairs if side.periodic]), operator.periods)
        except InputError:
            return False
    return True
