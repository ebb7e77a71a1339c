"""A few thousand independent samples on one cheap level, from which the laws are sketched."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femspde.activity import doing
from femspde.arrays import Floats
from femspde.errors import SampleError
from femspde.kernels.lane_arrays import LANES
from femspde.levels.brownian import Label
from femspde.levels.hierarchy import Bundle, Hierarchy
from femspde.levels.level import Level
from femspde.levels.paths import Paths
from femspde.levels.sampling import PathSampler
from femspde.mlmc import Term
from femspde.problem.quantities import Quantity
from femspde.problem.questions.columns import Drawn
from femspde.problem.questions.widening import Widening
from femspde.scheme.plan import Plan
from femspde.study.questions.runs import PilotSamples

# The pilot takes the finest of the first levels on which this many samples cost at most this much counted work,
# which is about 0.2 s. Where even the first costs more, it takes fewer samples.
_SAMPLES, _FEWEST_SAMPLES, _WORK, _LEVELS = 4096, 512, 2e8, 3


class LevelSketcher:
    """Its random numbers do not depend on the seed. It only shapes the columns, so every seed may share it."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self._hierarchy, self._finer = hierarchy, 0

    @doing("running a pilot")
    def __call__(self, quantities: Sequence[Quantity], tilt: Widening | None, number: int) -> PilotSamples:
        drawn = {
            f"{each.label} ({place})" if place else each.label: Drawn(each) for place, each in enumerate(quantities)
        }
        while True:
            try:
                return self._draw(drawn, tilt, number)
            except SampleError:
                # The estimator, too, leaves behind the coarse levels on which paths blow up.
                self._finer += 1
                if self._finer > _LEVELS or self._hierarchy.last is not None:
                    raise

    def _draw(self, quantities: dict[str, Drawn], tilt: Widening | None, number: int) -> PilotSamples:
        hierarchy = self._hierarchy
        term = Term(hierarchy.first, coupled=False)
        samplers = [
            PathSampler(hierarchy, quantities, only=Bundle(plan), tilt=tilt or _unchanged) for plan in self._plans()
        ]
        cheap = [each for each in samplers if _SAMPLES * each.cost(term).work <= _WORK * 8**self._finer]
        sampler = cheap[-1] if cheap else samplers[0]
        count = int(np.clip(4 * _WORK / sampler.cost(term).work, _FEWEST_SAMPLES, _SAMPLES)) // LANES * LANES
        batches: list[tuple[Floats, Floats]] = []

        def keep(paths: Paths) -> None:
            assert paths.leading is not None and paths.fine.weights is not None
            batches.append((paths.leading, paths.fine.weights))
            paths.fine.weights = None  # The values are wanted as they are.

        values = sampler.batch(term, count, np.random.default_rng(number), lambda: None, keep).fine
        normals, weights = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
        return PilotSamples(values, sampler.leading(term).labels, normals, weights)

    def _plans(self) -> list[Plan]:
        hierarchy, discretization = self._hierarchy, self._hierarchy.discretization
        if hierarchy.last is not None:
            return [hierarchy.plan(level) for level in range(hierarchy.first, hierarchy.last + 1)]
        first = discretization.ladder.coarsest + self._finer
        plans = [discretization.plan(Level(refinements=first + level)) for level in range(_LEVELS)]
        # A curve brings many steps of its own, which need not be multiplied as well.
        fewest = discretization.first_steps * 4**self._finer
        return [replace(plan, steps=min(plan.steps, fewest * -(-64 // fewest))) for plan in plans]


def _unchanged(labels: Sequence[Label], normals: Floats) -> tuple[Floats, Floats]:
    return normals, np.ones(normals.shape[1])
