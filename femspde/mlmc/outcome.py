"""What a run reports, while it runs and when it ends."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.bias import FEWEST_MEANS
from femspde.mlmc.evidence import Evidence
from femspde.mlmc.protocol import Term
from femspde.mlmc.tally import Tally
from femspde.mlmc.warnings import level_warnings, telescoping_warnings, which


@dataclass(frozen=True)
class Progress:
    done: float  # counted work
    planned: float  # in all; it changes as the run learns
    rmse: Floats  # over the quantities, as of the last round; infinite until it is known


@dataclass(frozen=True)
class Outcome:
    """Arrays run over the quantities. A bias that cannot be estimated is infinite, and so is its RMSE."""

    value: Floats
    std_error: Floats
    bias: Floats
    rmse: Floats
    converged: bool
    seed: int
    warnings: list[str]
    levels: list[tuple[Term, Tally]]  # the terms of the sum, base first
    resumed_samples: int  # found in the checkpoint

    @classmethod
    def of(cls, evidence: Evidence, obstacles: list[str], seed: int, resumed_samples: int) -> "Outcome":
        """`obstacles` says what has stopped the run short, if anything."""
        levels = [(record.term, record.tally) for record in evidence.records]
        doubts = [*obstacles, *_doubts(evidence, stopped=bool(obstacles))]
        converged = not doubts and not telescoping_warnings(levels)
        errors = evidence.std_error, evidence.bias, evidence.rmse
        warnings = [*doubts, *level_warnings(levels)]
        return cls(evidence.value, *errors, converged, seed, warnings, levels, resumed_samples)

    @classmethod
    def empty(cls, quantities: int, seed: int) -> "Outcome":
        unknown = np.full(quantities, np.inf)
        warning = "The time limit came before the first block of samples was done. Allow more time."
        return cls(np.full(quantities, np.nan), unknown, unknown, unknown, False, seed, [warning], [], 0)


def _doubts(evidence: Evidence, stopped: bool) -> list[str]:
    """Reasons not to call the run converged."""
    doubts = []
    unknown = np.isinf(evidence.bias)
    if len(evidence.coupled) < FEWEST_MEANS:
        doubts.append(
            f"The bias cannot be estimated from fewer than {FEWEST_MEANS + 1} levels, so only the standard "
            f"error is known. Allow {'more time' if stopped else 'finer levels'}."
        )
    elif unknown.any():
        doubts.append(
            f"The bias cannot be estimated{which(unknown)}: the level means do not decay up to level "
            f"{evidence.top}. Check that the quantity has a finite expectation for noise this rough, or "
            "start from a finer mesh."
        )
    if not stopped and evidence.near_zero.any():
        doubts.append(
            f"The value cannot be told from 0{which(evidence.near_zero)}, so a relative tolerance cannot be "
            "met. Give an absolute RMSE too."
        )
    short = (evidence.rmse > evidence.target) & ~unknown & ~evidence.near_zero
    if not stopped and short.any():
        doubts.append(
            f"The bias is still {evidence.bias[short].max():.2g}{which(short)} on level {evidence.top}, "
            "and the run can use no finer one. Allow finer levels, or ask for a larger RMSE."
        )
    return doubts
