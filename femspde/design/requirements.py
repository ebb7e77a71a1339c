"""What a problem asks of its levels, as plain data with a reason."""

import math
from dataclasses import dataclass, field

from femspde.design.search.in_time import TimeScales


@dataclass(frozen=True)
class MeshRequirement:
    """A mesh that an answer must rest on, whatever the coarser ones seem to show.

    reason: a sentence that names the function and its scale.
    resolved_from: the fewest refinements that resolve it. Differences below say nothing of the bias.
    misleading: whether the meshes below solve another problem, and so are no use as a base.
    asked: whether the user asked for it, so that the sum must hold it at any cost.
    """

    reason: str
    resolved_from: int
    misleading: bool = False
    asked: bool = False


@dataclass(frozen=True)
class StepRequirement:
    """So many equal steps over the run, and steps that meet these scales."""

    reason: str
    steps: float = 1.0
    scales: TimeScales = field(default_factory=TimeScales)


@dataclass(frozen=True)
class Doubt:
    """An error that no difference between levels shows. Unless it is ruled out, the run has not converged.

    reason: sentences with the cause and the remedy.
    share: a bound on the error, as a share of the value. It is ruled out if that is within the tolerance.
    steps: it is ruled out by an audit with so many.
    """

    reason: str
    share: float = math.inf
    steps: float | None = None
