"""Peaks and layers that coarse levels smear, so that they pass no threshold and stir no nonlinear term.

The levels along both axes of the sum then agree, and are all wrong: coarse meshes for their cells, and fine ones
because their few steps do not see what happens during the run.
"""

import math
import numbers
from functools import cached_property
from typing import Any

import numpy as np

from femspde.levels.scales.need import Need
from femspde.levels.scales.survey import Survey
from femspde.space.operator import Operator, Side, is_zero

# With so many steps, a mesh shows a threshold that its fields pass in all but the last 2% of the run.
_TELLING_STEPS = 64
# The search in time asks for four steps in a pulse. A peak that goes by gets as many.
_STEPS_IN_A_PULSE = 4


class Peaks:
    """`travel` is the distance that a flow carries the fields over the run."""

    def __init__(self, survey: Survey, travel: float) -> None:
        self._survey, self._travel, self._end_time = survey, travel, survey.statement.problem.end_time
        self._asks_for_threshold = any(each.is_thresholded for each in survey.quantities)

    def needs(self) -> list[Need]:
        """Other functions show a layer in the differences between coarse levels. A threshold may not."""
        domain, survey = self._survey.domain, self._survey
        if not (survey.switched or (self._asks_for_threshold and not survey.sensitivity.needs_large_scales_only)):
            return []
        cause = "The boundary condition makes a layer about {:.2g} wide, which a threshold may feel."
        found = {width: domain.with_spacing(width) for width in self._layers}
        return [
            Need(trusted + 1, trusted, cause.format(width))
            for width, trusted in found.items()
            if trusted > domain.ladder.coarsest
        ]

    @cached_property
    def telling_steps(self) -> float:
        """The steps with which every mesh must run before the error in time is known, or 0 if the coarsest tells."""
        survey, sensitivity = self._survey, self._survey.sensitivity
        rough = [entry.finding for entry in survey.entries if entry.finding.separation]
        watched = any(each.reads_every_step for each in survey.quantities) and not sensitivity.needs_large_scales_only
        if not ((rough or self._layers) and (watched or not sensitivity.drift_is_linear)):
            return _TELLING_STEPS if survey.switched else 0
        widths = [*self._layers, *(each.width.size / 3 for each in rough if self._travel and each.width)]
        return max(_TELLING_STEPS, _STEPS_IN_A_PULSE * self._travel / min(widths, default=math.inf))

    @cached_property
    def _layers(self) -> list[float]:
        """The width of each that a side raises, or sends into the flow."""
        statement = self._survey.statement
        widths = [
            self._width(operator, side)
            for operator, start in zip(statement.operators, statement.initial, strict=True)
            for side in operator.sides
            if _disturbs(side, start)
        ]
        return [width for width in widths if width > 0]

    def _width(self, operator: Operator, side: Side) -> float:
        own = [entry.finding for entry in self._survey.entries if entry.finding.datum.function is side.data]
        share = min([1.0, *(_STEPS_IN_A_PULSE * each.in_time.finest for each in own)])
        spread = math.sqrt(2 * self._survey.domain.diffusivity(operator) * share * self._end_time)
        return max(spread, share * self._travel / _STEPS_IN_A_PULSE)


def _disturbs(side: Side, start: Any) -> bool:
    """A start that is no plain number is taken to fit a fixed value of zero, and no other."""
    if not side.fixed:
        return side.has_condition
    if isinstance(start, numbers.Real) and not callable(side.data):
        return bool(np.any(side.data != start))
    return not is_zero(side.data)
