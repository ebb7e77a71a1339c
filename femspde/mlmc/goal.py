"""The accuracy that was asked for."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.tuning import DISTINCT, NEGLIGIBLE, PATIENCE_WORK


@dataclass(frozen=True)
class Reach:
    """A level on the first axis that the sum must include, because those below it miss something.

    trusted_from: only means that lie above this level say how the bias decays.
    cause: a sentence that names what they miss.
    """

    level: int
    trusted_from: int
    cause: str


@dataclass(frozen=True)
class Goal:
    """For each quantity an RMSE and a share of |value|, of which the looser holds. Either may be 0.

    A quantity whose RMSE is infinite is reported, and decides nothing.
    """

    rmse: tuple[float, ...]
    relative: tuple[float, ...]
    reach: tuple[Reach, ...] = ()

    def tolerance(self, value: Floats) -> Floats:
        """The RMSE that is good enough if the answer is `value`."""
        return np.maximum(self.rmse, np.array(self.relative) * np.abs(value))

    def target(self, value: Floats, error: Floats, scale: Floats, work_done: float) -> tuple[Floats, Flags]:
        """The RMSE to work towards now, and where the value is too near 0 to take a share of it.

        Such a value is followed until its error is negligible beside the quantity's own scale, or patience ends.
        """
        rmse = np.array(self.rmse)
        near_zero = (np.abs(value) <= DISTINCT * error) & (np.array(self.relative) > 0)
        last_resort = np.where(rmse > 0, rmse, error if work_done > PATIENCE_WORK else NEGLIGIBLE * scale)
        target = np.where(near_zero, np.maximum(error / 2, last_resort), self.tolerance(value))
        return target, near_zero & (rmse == 0)
