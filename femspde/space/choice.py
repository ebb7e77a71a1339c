"""From the `space` that a user asks for to its ladder."""

from typing import Any

from femspde.checks import one_of
from femspde.mesh.simplicial import Mesh
from femspde.space.mesh_ladder import FiniteElements
from femspde.space.operator import Operator
from femspde.space.protocol import Ladder, SpaceChoice
from femspde.space.spectral_ladder import Spectral

SPACES: dict[str, SpaceChoice] = {"fem": FiniteElements(), "fem2": FiniteElements(degree=2), "spectral": Spectral()}


def ladder_of(space: Any, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> Ladder:
    """`space` is a name, a `SpaceChoice`, or None for whatever suits the mesh."""
    if space is None:
        space = FiniteElements(_best_degree(mesh, operators))
    elif not isinstance(space, SpaceChoice):
        space = SPACES[one_of(space, SPACES, "space")]
    return space.ladder(mesh, operators, noise_growth)


def _best_degree(mesh: Mesh, operators: tuple[Operator, ...]) -> int:
    """In 3-D, P1 is tens of percent off on any mesh that is quick to factorize. In a flow it smears a plume."""
    flows = any(operator.velocity is not None for operator in operators)
    # Derivatives in the explicit terms, which need all the nodes, are at home in P1.
    return 2 if (mesh.dim == 3 or (mesh.dim == 2 and flows)) and not operators[0].all_nodes else 1
