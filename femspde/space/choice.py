"""From the `space` that a user asks for to its ladder."""

from typing import Any

from femspde.checks import one_of
from femspde.mesh.simplicial import Mesh
from femspde.space.mesh_ladder import MeshLadder
from femspde.space.operator import Operator
from femspde.space.protocol import Ladder
from femspde.space.spectral_ladder import Spectral, SpectralLadder

SPACES = ("fem", "spectral")
_LEAST_SPECTRAL_GROWTH = (2.0, 2.5, 4.0)


def ladder_of(space: Any, mesh: Mesh, operators: tuple[Operator, ...], noise_growth: float) -> Ladder:
    """`noise_growth` is the factor a level by which the noise needs its modes to grow."""
    if not isinstance(space, Spectral):
        if one_of(space, SPACES, "space") == "fem":
            return MeshLadder(mesh, operators)
        space = Spectral()
    return SpectralLadder(mesh, operators, space, max(_LEAST_SPECTRAL_GROWTH[mesh.dim - 1], noise_growth))
