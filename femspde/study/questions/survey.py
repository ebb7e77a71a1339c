"""Learning roughly what law a quantity has, before the columns of a question about it are chosen."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femspde.mlmc.protocol import Index
from femspde.problem.quantities import Quantity
from femspde.problem.questions.base import Accuracy, Column, Finding, Question
from femspde.problem.questions.columns import Power
from femspde.problem.questions.sketch import Sketch
from femspde.problem.questions.widening import Widening, fitted_widening
from femspde.study.questions.runs import Means, PilotSamples, Runs, Sketcher

# The mean and the mean square are found to this share of their own deviations.
_ROUGH = 0.07
# A pilot has more samples than the rough run, so it is corrected only by what exceeds so many errors.
_SURELY, _MOST_CORRECTIONS = 4, 3
# A threshold is used on levels that shift the quantity by at most so many deviations along each axis.
_SHIFT = 1.0
# Each round of widening aims at the most extreme 5% of the last round's samples. Six reach a chance of 1e-20.
_ELITE, _MOST_ROUNDS = 0.05, 6
# A tail is followed until it is this far below the error that is allowed.
_TOO_RARE_TO_MATTER = 1e-3

Asked = Sequence[tuple[Question, Accuracy]]


@dataclass
class _Subject:
    """`shift` and `factor` take the pilot's values to those of the true law, about the pilot's mean."""

    quantity: Quantity
    pilot: Sketch
    shift: float = 0.0
    factor: float = 1.0
    doubt: float = 0.0

    def corrected(self, sketch: Sketch) -> Sketch:
        return replace(sketch.moved(self.shift, self.pilot.mean, self.factor), doubt=self.doubt)

    def learn(self, offset: Finding, square: Finding, centre: float) -> bool:
        """Correct the sketch by whatever is surely wrong in it, and say whether that was much."""
        before = self.corrected(self.pilot)
        if not math.isfinite(offset.value):
            return False
        gap = centre + offset.value - before.mean
        self.doubt = offset.rmse if math.isfinite(offset.rmse) else before.deviation
        if abs(gap) > _SURELY * self.doubt:
            self.shift += gap
        else:
            self.doubt = max(self.doubt, abs(gap))
        variance, error = square.value - offset.value**2, square.rmse + 2 * abs(offset.value) * offset.rmse
        ratio = 1.0
        if before.deviation and error < min(variance / 2.5, abs(variance - before.deviation**2) / _SURELY):
            ratio = math.sqrt(variance) / before.deviation
        self.factor *= ratio
        return abs(gap) > max(before.deviation / 2, _SURELY * self.doubt) or not 0.5 < ratio < 2


class Survey:
    """A pilot on a cheap level gives each subject's shape. A rough run then mends its place and size."""

    def __init__(self, asked: Asked, pilot: Sketcher, end_time: float) -> None:
        self._asked, self._pilot = asked, pilot
        quantities = list({question.quantity.key: question.quantity for question, _ in asked}.values())
        values = pilot(quantities, None, 0).values if quantities else np.empty((0, 0))
        self._subjects = {
            each.key: _Subject(each, Sketch.of(row, None, each.limits(end_time)))
            for each, row in zip(quantities, values, strict=True)
        }
        self._sketches = {key: subject.pilot for key, subject in self._subjects.items()}
        self._floors: dict[Hashable, Index | None] = {}
        self._anchors: dict[Hashable, list[Column]] = {}

    def sketch(self, question: Question) -> Sketch:
        return self._sketches[question.quantity.key]

    def anchors(self, questions: Sequence[Question]) -> list[tuple[str, Column]]:
        """Each subject's mean and mean square, roughly.

        They go with every run. Without them it could stop on levels that are too coarse ever to reach a threshold.
        """
        keys = dict.fromkeys(question.quantity.key for question in questions)
        for key in keys:
            self._anchors[key] = self._anchors.get(key) or self._anchors_of(key)
        return [(self._subjects[key].quantity.label, column) for key in keys for column in self._anchors[key]]

    def correct(self, runs: Runs) -> None:
        questions = [question for question, _ in self._asked]
        for left in reversed(range(_MOST_CORRECTIONS if questions else 0)):
            means, findings = runs.run(self.anchors(questions), fields=True)
            pairs = zip(self._subjects.items(), findings[::2], findings[1::2], strict=True)
            changed = [each.learn(offset, square, self._sketches[key].mean) for (key, each), offset, square in pairs]
            self._sketches = {key: subject.corrected(subject.pilot) for key, subject in self._subjects.items()}
            self._anchors.clear()
            if not (any(changed) and means.converged and left):
                self._floors = {key: self._floor(means, 2 * n, key) for n, key in enumerate(self._subjects)}
                return

    def floor(self, questions: Sequence[Question]) -> Index | None:
        """The lowest mesh and time level on which a threshold means what it does on the finest.

        Where the noise is small, coarse levels put all samples on one side of it. They would agree, and be wrong.
        """
        floors = [floor for question in questions if (floor := self._floors.get(question.quantity.key))]
        return (max(mesh for mesh, _ in floors), max(steps for _, steps in floors)) if floors else None

    def widen(self, asked: Asked) -> tuple[Widening | None, dict[Hashable, Sketch]]:
        """The widening for these rare events, and the sketches of their subjects, which now reach into the tails."""
        subjects = {question.quantity.key: self._subjects[question.quantity.key] for question, _ in asked}
        tilt = None
        for number in range(_MOST_ROUNDS + 1):
            draws = self._pilot([subject.quantity for subject in subjects.values()], tilt, number)
            sketches = {
                key: subject.corrected(Sketch.of(row, draws.weights, subject.pilot.limits))
                for (key, subject), row in zip(subjects.items(), draws.values, strict=True)
            }
            importance, reached = _importance(asked, subjects, sketches, draws)
            fitted = (
                fitted_widening(draws.labels, draws.normals, list(draws.values), importance)
                if importance.any()
                else None
            )
            if fitted is None or reached:
                return fitted or tilt, sketches
            tilt = fitted
        return tilt, sketches

    def _floor(self, means: Means, column: int, key: Hashable) -> Index | None:
        sketch = self._sketches[key]
        asked = [
            (q, accuracy) for q, accuracy in self._asked if q.quantity.key == key and q.has_threshold(sketch, accuracy)
        ]
        slack = min((q.slack(sketch, accuracy) for q, accuracy in asked), default=0.0)
        error = max(_SHIFT * sketch.deviation, 5 * slack)
        return means.resolving(column, error) if asked and error and means.converged else None

    def _anchors_of(self, key: Hashable) -> list[Column]:
        subject, sketch = self._subjects[key], self._sketches[key]
        slack = min(q.slack(sketch, accuracy) for q, accuracy in self._asked if q.quantity.key == key)
        error = max(_ROUGH * sketch.deviation, slack) or math.inf
        squares = Sketch.of((sketch.values - sketch.mean) ** 2, sketch.masses, (0, math.inf))
        square_error = max(_ROUGH * squares.deviation, _ROUGH * squares.mean, 4 * error**2)
        return [
            Column(Power(subject.quantity, sketch.mean, 1), Accuracy(error), quiet=True),
            Column(Power(subject.quantity, sketch.mean, 2), Accuracy(square_error, 3 * _ROUGH), quiet=True),
        ]


def _importance(
    asked: Asked, subjects: dict[Hashable, _Subject], sketches: dict[Hashable, Sketch], draws: PilotSamples
) -> tuple[np.ndarray, bool]:
    """How much each sample counts towards the next widening, and whether the samples reach every event."""
    rows, costs, events, reached = dict(zip(subjects, draws.values, strict=True)), [], [], True
    for question, accuracy in asked:
        key = question.quantity.key
        if (tail := question.tail(sketches[key], accuracy)) is None:
            continue
        values = tail.sign * rows[key]
        inside = int((tail.sign * (sketches[key].values - tail.threshold) > 0).sum())
        elite = values > np.sort(values)[-1 - min(max(inside, int(_ELITE * len(values))), len(values) - 1)]
        chance = float(draws.weights[elite].sum() / draws.weights.sum())
        reached &= inside >= _ELITE * len(values) / 2 or chance < _TOO_RARE_TO_MATTER * tail.tolerance
        if chance:
            costs.append(tail.samples)
            events.append(elite * draws.weights / chance)
    return (np.array(costs) / max(costs) @ np.array(events) if costs else np.zeros(1)), reached
