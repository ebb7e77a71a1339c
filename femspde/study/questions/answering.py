"""Answering all quantities of one estimate, in as few runs of the estimator as they allow.

Plain means take one run. Questions about a law add a rough run before it, and another after it for any answer that
its own checks do not pass. Rare events have a run to themselves, since their weights would harm the other columns.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, cast

import numpy as np

from femspde.activity import Abandoned
from femspde.arrays import Floats
from femspde.problem.quantities import Quantity
from femspde.problem.questions.base import UNKNOWN, Accuracy, Column, Finding, Inquiry, MeanInquiry, Question
from femspde.problem.questions.sensitivity import Sensitivity
from femspde.problem.questions.sketch import Sketch
from femspde.problem.questions.widening import Widening
from femspde.study.answer import Estimate, estimate_of
from femspde.study.questions.runs import Estimator, Job, Means, Runs, Sketcher
from femspde.study.questions.survey import Survey
from femspde.study.run import LATE

_MOST_RUNS, _MOST_ROUGH_RUNS = 7, 3
_RULING = "The largest error"
# Widening gains about a factor 3 at a probability of 0.02. It is used below that, for an event that would take this
# many plain samples, and three times as many as any event that is not rare.
_RARE, _WORTH_WIDENING = 0.02, 20_000


@dataclass(frozen=True)
class Answers:
    """`table` is the run and the column behind the first quantity. `fields` is the run that has the fields."""

    estimates: dict[str, Estimate]
    converged: bool
    warnings: list[str]
    table: tuple[Any, int]
    fields: Any


@dataclass(eq=False)
class _Entry:
    """One number of one quantity."""

    name: str
    quantity: Quantity
    accuracy: Accuracy
    inquiry: Inquiry = field(init=False)
    finding: Finding = UNKNOWN
    source: tuple[Means, int] | None = None

    @property
    def question(self) -> Question:
        return cast(Question, self.quantity.surveyed if isinstance(self.quantity, Sensitivity) else self.quantity)

    @property
    def is_question(self) -> bool:
        return self.quantity.kind not in ("mean", "field")

    @property
    def is_met(self) -> bool:
        """The estimator has already judged a plain mean."""
        return not self.is_question or self.finding.rmse <= self.accuracy.at(self.finding.value)


class Answering:
    """`rmse` has an entry for each quantity."""

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        rmse: Sequence[float] | None,
        relative: float | None,
        end_time: float,
        pilot: Sketcher,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._quantities, self._end_time, self._parameters = dict(quantities), end_time, parameters or {}
        tolerances = zip(quantities, rmse or [0.0] * len(quantities), strict=True)
        self._accuracies = {name: Accuracy(each, relative or 0.0) for name, each in tolerances}
        self._entries = self._listed()
        self._survey = Survey([(each.question, each.accuracy) for each in _questions(self._all)], pilot, end_time)

    def jobs(self) -> list[Job]:
        """The runs that will take most of the time, as far as the pilot alone can tell."""
        self._planned = self._groups()
        for entry in self._all:
            entry.inquiry.is_rough = False
        return [Job(n, self._columns(group)[0], tilt, tilt is None) for n, (group, tilt) in enumerate(self._planned)]

    def first_value(self, means: Sequence[Floats]) -> Any:
        """The first quantity's value, from rough means of the columns of `jobs`."""
        for (group, _), values in zip(self._planned, means, strict=True):
            for entry, (start, end) in zip(group, pairwise(self._columns(group)[1]), strict=True):
                entry.finding = entry.inquiry.learn([Finding(value, 0.0, 0.0) for value in values[start:end].tolist()])
        return self._estimate(next(iter(self._quantities)), 0.95).value

    def answers(self, estimator: Estimator, confidence: float) -> Answers:
        runs, cut = Runs(estimator), []
        self._survey.correct(runs)
        try:
            for group, tilt in self._groups():
                self._pursue(group, tilt, runs)
        except Abandoned:
            if not any(entry.source for entry in self._all):
                raise
            cut = [LATE]
        used = {id(entry.source[0]): entry.source[0] for entry in self._all if entry.source}.values()
        warnings = list(dict.fromkeys([*cut, *(warning for means in used for warning in means.warnings)]))
        converged = not cut and all(means.converged for means in used)
        if not converged and any(entry.is_question for entry in self._all):
            # The estimator speaks of columns, whose units and tolerances are not the user's.
            warnings = [warning for warning in warnings if not warning.startswith(_RULING)] + _shortfall(self._all)
        if converged and (unmet := [entry.name for entry in self._all if not entry.is_met]):
            converged = False
            warnings.append(
                f"{', '.join(unmet[:3])}{' and more' * (len(unmet) > 3)} did not settle. The law may have a jump or "
                "a gap there. Look at its Distribution, and move the level or the threshold, or ask for a larger RMSE."
            )
        estimates = {name: self._estimate(name, confidence) for name in self._quantities}
        first = next(iter(self._entries.values()))[-1]
        table = next(entry.source for entry in (first, *self._all) if entry.source)
        return Answers(estimates, converged, warnings, table, runs.with_fields)

    @property
    def _all(self) -> list[_Entry]:
        return [entry for entries in self._entries.values() for entry in entries]

    def _listed(self) -> dict[str, list[_Entry]]:
        listed = {}
        for name, quantity in self._quantities.items():
            axis = quantity.axis
            names = [f"{name} at {axis.name} {point:g}" for point in axis.points] if axis and axis.points else [name]
            listed[name] = [_Entry(*pair, self._accuracies[name]) for pair in zip(names, quantity.entries, strict=True)]
        return listed

    def _groups(self) -> list[tuple[list[_Entry], Widening | None]]:
        """Settle what is left to the run, start each inquiry, and set the rare events apart."""
        for name, (first, *others) in self._entries.items():
            if first.quantity.axis and not others:
                self._quantities[name] = first.question.settled(self._survey.sketch(first.question))
        self._entries = self._listed()
        rare = self._rare()
        tilt: Widening | None = None
        sketches: dict[Hashable, Sketch] = {}
        if rare:
            tilt, sketches = self._survey.widen([(entry.question, entry.accuracy) for entry in rare])
        for entry in self._all:
            if not entry.is_question:
                # A curve that starts at exactly 0 meets a relative tolerance there.
                least = 0.0 if any(entry.quantity.times(self._end_time)) else 1e-100
                accuracy = replace(entry.accuracy, rmse=max(entry.accuracy.rmse, least))
                entry.inquiry = MeanInquiry(entry.quantity, accuracy)
            elif isinstance(entry.quantity, Sensitivity):
                entry.inquiry = entry.quantity.inquiry(entry.accuracy, self._parameters)
            else:
                question = entry.question
                sketch = sketches[question.quantity.key] if entry in rare else self._survey.sketch(question)
                entry.inquiry = question.inquiry(sketch, entry.accuracy)
        groups = [([entry for entry in self._all if entry not in rare], None), (rare, tilt)]
        return [(group, each) for group, each in groups if group] if tilt else [(self._all, None)]

    def _rare(self) -> list[_Entry]:
        plain = [entry for entry in self._all if isinstance(entry.quantity, Question)]
        tails = [(e, e.question.tail(self._survey.sketch(e.question), e.accuracy)) for e in plain]
        common = max((tail.samples for _, tail in tails if tail and tail.probability >= _RARE), default=0.0)
        least = max(_WORTH_WIDENING, 3 * common)
        return [entry for entry, tail in tails if tail and tail.probability < _RARE and tail.samples > least]

    def _columns(self, entries: Sequence[_Entry]) -> tuple[list[tuple[str, Column]], list[int]]:
        """With the place at which each entry's columns start, and at which the last one's end."""
        columns: list[tuple[str, Column]] = []
        starts = [0]
        for entry in entries:
            first, *others = entry.inquiry.columns()
            columns += [(entry.name, first), *((entry.name, replace(column, quiet=True)) for column in others)]
            starts.append(len(columns))
        return columns + self._survey.anchors([entry.question for entry in _questions(entries)]), starts

    def _pursue(self, pending: list[_Entry], tilt: Widening | None, runs: Runs) -> None:
        needs_fields, hopeful = tilt is None, True
        for number in range(_MOST_RUNS):
            rough = [entry for entry in pending if entry.inquiry.is_rough and hopeful and number < _MOST_ROUGH_RUNS]
            columns, starts = self._columns(rough or pending)
            floor = self._survey.floor([entry.question for entry in _questions(rough or pending)])
            means, findings = runs.run(columns, tilt, needs_fields and not rough, floor)
            for entry, (start, end) in zip(rough or pending, pairwise(starts), strict=True):
                known = all(math.isfinite(finding.value) for finding in findings[start:end])
                finding = entry.inquiry.learn(findings[start:end]) if known else UNKNOWN
                if means.converged or not entry.finding.rmse < finding.rmse or entry.source is None:
                    entry.finding = finding if known else entry.finding
                entry.source = means, start
            hopeful = means.converged
            if not rough:
                needs_fields, pending = False, [entry for entry in pending if not entry.is_met]
                if not (pending and hopeful):
                    return

    def _estimate(self, name: str, confidence: float) -> Estimate:
        quantity = self._quantities[name]
        axis, kind = quantity.axis, quantity.kind
        numbers = np.array([(e.finding.value, e.finding.std_error, e.finding.bias) for e in self._entries[name]]).T
        if kind == "distribution":
            numbers[0].sort()  # This never takes a rising function's estimate further from it.
        limits = (-math.inf, math.inf) if quantity.is_mean else quantity.limits(self._end_time)
        about = {"axis": axis.name, "grid": np.array(axis.points)} if axis else {}
        value, std_error, bias = numbers if axis else numbers[:, 0]
        return estimate_of(value, std_error, bias, confidence, limits, kind=kind, **about)


def _questions(entries: Sequence[_Entry]) -> list[_Entry]:
    """Those that ask about a law."""
    return [entry for entry in entries if entry.is_question and entry.question is not None]


def _shortfall(entries: Sequence[_Entry]) -> list[str]:
    """Which number is furthest from its tolerance, and why."""
    allowed = {entry: entry.accuracy.at(entry.finding.value) for entry in entries}
    short = [entry for entry in entries if allowed[entry] < entry.finding.rmse < math.inf]
    if not short:
        met = all(entry.finding.rmse <= allowed[entry] for entry in entries)
        return ["Each error shown is within its tolerance, but the run did not finish its checks."] * met
    worst = min(short, key=lambda entry: allowed[entry] / entry.finding.rmse)
    found = worst.finding
    if not allowed[worst]:
        return [
            f"{worst.name} came out as 0, with an error of {found.rmse:.2g}, so a relative tolerance cannot be met. "
            "Give an absolute RMSE too."
        ]
    cause = "sampling" if found.std_error >= found.bias else "bias, which finer levels would lower"
    return [
        f"{_RULING} is that of {worst.name}: {found.rmse:.2g}, where {allowed[worst]:.2g} was asked for. Most of it is "
        f"from {cause}. Allow more time, or ask for a larger RMSE."
    ]
