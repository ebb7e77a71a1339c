"""The accuracy that was asked for."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.pools import Pools
from femspde.mlmc.protocol import Index
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.tuning import BIAS_DOUBT, DISTINCT, PATIENCE_WORK, RESOLUTION, WORST_CASE

# The most of the RMSE that the bias may take. It leaves the statistical error a quarter.
BIAS_SHARE = (WORST_CASE**2 - 1 / 16) ** 0.5 / BIAS_DOUBT


def variance_budget(rmse: Floats, bias: Floats) -> Floats:
    """What the bias leaves of the mean square error, with room for doubt about it."""
    return np.minimum(rmse**2 - bias**2, (WORST_CASE * rmse) ** 2 - (BIAS_DOUBT * bias) ** 2)


@dataclass(frozen=True)
class Reach:
    """A level on the first axis that the sum must include, because those below it miss something.

    trusted_from: only means that lie above this level say how the bias decays.
    cause: a sentence that names what they miss.
    """

    level: int
    trusted_from: int
    cause: str

    @property
    def top(self) -> int:
        """The lowest level with which the run can converge."""
        return max(self.level, self.trusted_from + FEWEST_MEANS)


@dataclass(frozen=True)
class Scrutiny:
    """An index that the sum need not include, if an audit that reaches it agrees.

    cause: sentences on what is in doubt until then.
    most_work: what that audit may cost.
    """

    index: Index
    cause: str
    most_work: float


@dataclass(frozen=True)
class Goal:
    """For each quantity an RMSE and a share of |value|, of which the looser holds. Either may be 0.

    A quantity whose RMSE is infinite is reported, and decides nothing.
    names: of the quantities, for warnings.
    quiet: marks those whose heavy tails and slow decay are expected, and get no warning.
    bounded: marks those whose range is known to be finite.
    audited: whether the sum needs an audit to converge.
    collapses: whether the noise is known to take most paths to nothing.
    pools: quantities that are judged together, by the root mean square of their values and of their errors.
    """

    rmse: tuple[float, ...]
    relative: tuple[float, ...]
    reach: tuple[Reach, ...] = ()
    names: tuple[str, ...] = ()
    quiet: tuple[bool, ...] = ()
    bounded: tuple[bool, ...] = ()
    audited: bool = False
    scrutinies: tuple[Scrutiny, ...] = ()
    collapses: bool = False
    pools: Pools = ()

    def which(self, flags: Flags) -> str:
        """Words that name the flagged quantities, unless there is only one quantity."""
        if len(set(self.names or range(len(flags)))) == 1:
            return ""
        names = list(dict.fromkeys(self.names[i] if self.names else f"quantity {i + 1}" for i in np.flatnonzero(flags)))
        return f" for {', '.join(names[:3])}" + (f" and {len(names) - 3} more" if names[3:] else "")

    def tolerance(self, value: Floats) -> Floats:
        """The RMSE that is good enough if the answer is `value`."""
        return np.maximum(self.rmse, np.array(self.relative) * np.abs(value))

    def target(self, value: Floats, error: Floats, scale: Floats, work_done: float) -> tuple[Floats, Flags]:
        """The RMSE to work towards now, and where the value is too near 0 to take a share of it.

        Such a value is followed until its error is small beside the quantity's own scale, or patience ends.
        """
        rmse = np.array(self.rmse)
        near_zero = (np.abs(value) <= DISTINCT * error) & (np.array(self.relative) > 0)
        last_resort = np.where(rmse > 0, rmse, error if work_done > PATIENCE_WORK else RESOLUTION * scale)
        target = np.where(near_zero, np.maximum(error / 2, last_resort), self.tolerance(value))
        return target, near_zero & (rmse == 0)
