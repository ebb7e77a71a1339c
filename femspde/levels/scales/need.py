"""What the data ask of the meshes."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Need:
    """A mesh that an answer must rest on, whatever the coarser ones seem to show.

    refinements: the sum must include the mesh with this many refinements.
    trusted_from: only differences whose coarser mesh has at least so many may inform the bias.
    cause: a sentence that names the function and its scale.
    kind: the error that rules if the run cannot afford that mesh.
    misleading: whether the meshes below `trusted_from` solve another problem, and so are no use as a base.
    """

    refinements: int
    trusted_from: int
    cause: str
    kind: Literal["space", "noise"] = "space"
    misleading: bool = False
