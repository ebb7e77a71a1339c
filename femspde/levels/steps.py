"""The coarsest time grid, and the steps that suit each mesh."""

import math
from collections.abc import Sequence

from femspde.scheme.time_grid import TimeGrid
from femspde.scheme.trial import Trial
from femspde.space.protocol import Ladder

_MOST_STEPS_FOR_DRIFT = 256


def fewest_steps(ladder: Ladder, end_time: float) -> int:
    """Enough for the fastest growing mode of A, which a negative reaction rate can cause."""
    space = ladder.space(ladder.resolution(ladder.coarsest))
    return 1 + int(2 * end_time * max(0.0, -space.lowest_eigenvalue()))


class Steps:
    """`first_grid` is the coarsest time grid. Every finer one cuts each of its steps into equal parts.

    cuts: times at which a step must end, so that the data are resolved. Like `observed`, shares of the end time.
    observed: times before the end at which a quantity reads the state.
    """

    def __init__(
        self, ladder: Ladder, end_time: float, trial: Trial, cuts: Sequence[float] = (), observed: Sequence[float] = ()
    ) -> None:
        self._coarsest = ladder.coarsest
        for_drift = min(_MOST_STEPS_FOR_DRIFT, math.ceil(end_time * trial.drift_rate() - 0.25))
        # Δt ∝ h² / κ. Over many diffusion times, √ of that is enough for the ringing to die out.
        diffusion_times = end_time / ladder.tau_scale * 4.0**ladder.coarsest
        for_diffusion = round(min(diffusion_times, 4 * math.sqrt(diffusion_times)) + 1e-6)
        steps = max(fewest_steps(ladder, end_time), for_drift, for_diffusion)
        self.first_grid = TimeGrid.equal(steps)
        if len(cuts) or len(observed):
            self.first_grid = TimeGrid.through([*(step / steps for step in range(steps)), *cuts, *observed])

    def on_chain(self, refinements: int) -> int:
        """The steps of a mesh in the default chain of levels."""
        return self.first_grid.steps * 4 ** (refinements - self._coarsest)
