"""From the `space` that a user asks for to its ladder."""

from typing import Any

from femspde.checks import one_of
from femspde.mesh.simplicial import Mesh
from femspde.space.interfaces import has_jumps
from femspde.space.mesh_ladder import FiniteElements, MeshLadder
from femspde.space.operator import Operator
from femspde.space.protocol import Ladder, SpaceChoice
from femspde.space.spectral_ladder import Spectral

SPACES: dict[str, SpaceChoice] = {"fem": FiniteElements(), "fem2": FiniteElements(degree=2), "spectral": Spectral()}
# The factor on the modes for each level at smoothness 2 in 2-D. Rougher noise soon goes by solves.
_GROWTH_OF_SMOOTH_NOISE = 2.0


def ladder_of(space: Any, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> Ladder:
    """`space` is a name, a `SpaceChoice`, or None for whatever suits the mesh."""
    if space is None:
        degree = _best_degree(mesh, operators)
        return MeshLadder(mesh, operators, degree, _best_lumping(mesh, operators, noise_growth))
    if not isinstance(space, SpaceChoice):
        space = SPACES[one_of(space, SPACES, "space")]
    return space.ladder(mesh, operators, noise_growth)


def _best_degree(mesh: Mesh, operators: tuple[Operator, ...]) -> int:
    """In 3-D, P1 is tens of percent off on any mesh that is quick to factorize. In a flow it smears a plume."""
    if mesh.dim == 3 and has_jumps(mesh, operators):
        return 1  # P2 has only first order at a jump inside its cells.
    flows = any(operator.velocity is not None for operator in operators)
    # Derivatives in the explicit terms, which need all the nodes, are at home in P1.
    return 2 if (mesh.dim == 3 or (mesh.dim == 2 and flows)) and not operators[0].all_nodes else 1


def _best_lumping(mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> float:
    """P1 has its eigenvalues too high, and with a lumped mass about as much too low. Half of each cancels most of it.

    A reaction's matrix, and noise by solves, have the mass as it is, so a lumped one would only mismatch them.
    """
    diffusion_alone = all(each.is_plain and each.is_symmetric and not each.all_nodes for each in operators)
    return 0.5 if mesh.dim == 2 and diffusion_alone and noise_growth <= _GROWTH_OF_SMOOTH_NOISE else 0
