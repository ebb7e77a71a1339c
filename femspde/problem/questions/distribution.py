"""The distribution function of a quantity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.problem.quantities.arguments import number_or_numbers
from femspde.problem.quantities.base import Abscissa
from femspde.problem.questions.base import Question
from femspde.problem.questions.probability import Probability
from femspde.problem.questions.sketch import Sketch, odds_of

# Enough points for a smooth picture, from where 0.2% of the law lies below to where as much lies above.
_POINTS, _LEFT_OUT = 33, 0.002


@dataclass(frozen=True)
class Distribution(Question):
    """F(x) = P(q ≤ x), on a grid of x that covers nearly all of the law.

    The estimate's `grid` holds the x, `value` holds F, and `density` its slope. Each value meets the RMSE.

    Args:
        quantity: q, any quantity that has one value on each path.
        grid: The x, in rising order. By default the run chooses about 33.

    Example:
        ```python
        import femspde as fs

        result = fs.estimate(fs.models.heat("interval"), fs.Distribution(fs.Norm()), rmse=0.02)
        print(result.grid, result.value)
        ```
    """

    quantity: Any
    grid: Any = None

    kind = "distribution"

    def __post_init__(self) -> None:
        if self.grid is not None:
            object.__setattr__(
                self, "grid", tuple(np.unique(number_or_numbers(self.grid, "A point of the grid")).tolist())
            )
        super().__post_init__()

    @property
    def own_axis(self) -> Abscissa:
        return Abscissa("x", self.grid or ())

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, 1.0

    def at_point(self, point: float) -> Question:
        return Probability(self.quantity, below=math.nextafter(point, math.inf))

    def settled(self, sketch: Sketch) -> Question:
        return self if self.grid else Distribution(self.quantity, _grid(sketch))


def _grid(sketch: Sketch) -> Floats:
    """Evenly spread along the graph of F, so that neither a peak nor a long tail takes all the points."""
    if not sketch.deviation:
        return sketch.mean + np.array([-1.0, 1.0]) * max(4 * sketch.doubt, 1e-3 * abs(sketch.mean) or 1.0)
    levels = np.linspace(_LEFT_OUT, 1 - _LEFT_OUT, 400)
    xs = np.array([sketch.quantile(odds_of(level)) for level in levels])
    xs = xs if xs[-1] > xs[0] else np.linspace(sketch.values[0], sketch.values[-1], len(levels))
    rises = np.diff(levels) * (np.diff(xs) > 0)
    lengths = np.concatenate([[0], np.cumsum(np.hypot(np.diff(xs) / np.ptp(xs), rises / 2))])
    points = np.unique(np.interp(np.linspace(0, lengths[-1], _POINTS), lengths, xs))
    digits = 1 - np.floor(np.log10(np.gradient(points))).astype(int)
    rounded = [round(point, digit) for point, digit in zip(points.tolist(), digits.tolist(), strict=True)]
    # F jumps at an atom, so it is also wanted just before one.
    atoms = sketch.atoms[:: math.ceil(len(sketch.atoms) / _POINTS) or 1]
    return np.unique([*np.clip(rounded, *sketch.limits), *atoms, *(atoms - 1e-6 * np.ptp(xs))])
