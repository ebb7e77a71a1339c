"""The accuracy that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.checks import positive_number
from femspde.errors import InputError

# A value differs from 0 once it is this many times its error.
DISTINCT = 3.0
# A relative tolerance gives up on a value whose error is this share of the quantity's own scale.
# Once the run is no longer cheap, it gives up sooner.
RESOLUTION = 1e-3
DEAR_RESOLUTION = 1e-2
DEAR_WORK = 5e9


@dataclass(frozen=True)
class Goal:
    """An RMSE for each quantity, a share of |value|, or the looser of both; and a level to include."""

    rmse: tuple[float, ...] | None
    relative: float | None
    reach: int | None

    @classmethod
    def checked(cls, rmse: Sequence[float] | None, relative: float | None, reach: int | None) -> "Goal":
        if rmse is None and relative is None:
            raise InputError("No accuracy was asked for. Give an RMSE, a relative tolerance, or both.")
        return cls(
            None if rmse is None else tuple(positive_number(each, "The RMSE") for each in np.ravel(rmse).tolist()),
            None if relative is None else positive_number(relative, "The relative tolerance"),
            None if reach is None else int(reach),
        )

    @property
    def quantities(self) -> int:
        """How many quantities to report on before any has been sampled."""
        return len(self.rmse) if self.rmse else 1

    def tolerance(self, value: Floats) -> Floats:
        """The RMSE that is good enough if the answer is `value`."""
        if self.rmse is not None and len(self.rmse) != len(value):
            raise InputError(
                f"There are {len(value)} quantities but {len(self.rmse)} values of the RMSE. "
                "Give one for each quantity."
            )
        return np.maximum(self.rmse or 0.0, (self.relative or 0.0) * np.abs(value))

    def target(self, value: Floats, error: Floats, scale: Floats, work_done: float) -> tuple[Floats, Flags]:
        """The RMSE to work towards now, and where the value is too near 0 to take a share of it."""
        near_zero = (np.abs(value) <= DISTINCT * error) & (self.relative is not None)
        resolution = DEAR_RESOLUTION if work_done > DEAR_WORK else RESOLUTION
        last_resort = np.array(self.rmse) if self.rmse else resolution * scale
        target = np.where(near_zero, np.maximum(error / 2, last_resort), self.tolerance(value))
        return target, near_zero & (self.rmse is None)
