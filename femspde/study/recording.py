"""Keeping each sample's values and path for `simulate`, within a limit on memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from femspde.arrays import Floats
from femspde.levels.hierarchy import Bundle, Hierarchy
from femspde.levels.paths import Path, Paths, batch_samples
from femspde.levels.sampling import PathSampler
from femspde.mlmc import BlowUp, Cost, Request, Samples, Term
from femspde.problem.quantities import Quantity
from femspde.problem.questions.base import Question
from femspde.problem.questions.columns import Drawn
from femspde.study.frames import drawn, drawn_inputs

# What a step of one unknown costs in most problems, in counted work.
_USUAL_WORK = 6.0


@dataclass(frozen=True)
class Pieces:
    """Arrays over consecutive samples. They travel with a block's moments, and are merged in the same order."""

    parts: tuple[Floats, ...]

    def merged(self, other: "Pieces") -> "Pieces":
        return Pieces(self.parts + other.parts)


@dataclass(frozen=True)
class Wanted:
    """The values of the first `values` samples, and the first `paths` samples' states after each of `steps`.

    The random numbers go with the values, and the random fields with the paths.
    """

    values: int
    paths: int
    steps: tuple[int, ...]

    def after(self, samples: int) -> "Wanted":
        return Wanted(self.values - samples, self.paths - samples, self.steps)


def sampled_quantities(quantities: Mapping[str, Quantity]) -> dict[str, tuple[list[Quantity], bool]]:
    """By name, what has a value on each path, and whether that is a list.

    A variance, a quantile or a distribution gives way to the quantity inside it.
    """
    sampled = {}
    for name, quantity in quantities.items():
        entries = [Drawn(each) if each.is_mean else cast(Question, each).sampled for each in quantity.entries]
        if quantity.kind in ("mean", "probability"):
            sampled[name] = entries, quantity.axis is not None
        else:
            entries = list({entry.key: entry for entry in entries}.values())
            sampled[f"samples for {name}"] = entries, len(entries) > 1
    return sampled


class Recorder(PathSampler):
    """Its blocks and batches depend on the level's sizes alone, so two problems with one seed get the same noise."""

    def __init__(
        self, hierarchy: Hierarchy, quantities: Mapping[str, Quantity], bundle: Bundle, wanted: Wanted
    ) -> None:
        super().__init__(hierarchy, quantities, only=bundle)
        self._wanted, self._plan = wanted, bundle.fine

    def cost(self, term: Term) -> Cost:
        dofs = self.discretization.ladder.footprint(self._plan.resolution).dofs
        return replace(super().cost(term), work=_USUAL_WORK * dofs * self._plan.steps)

    def sample(self, term: Term, request: Request, attach: Callable[[Paths], None] | None = None) -> Samples | BlowUp:
        width = batch_samples(self.discretization.solver(self._plan).start.fixed.size, fused=False)
        values, states = [], []
        inputs: dict[str, list[Floats]] = {name: [] for name in self.discretization.statement.inputs}
        for first in range(0, request.count, width):
            count = min(width, request.count - first)
            frames: dict[int, Floats] = {}
            kept = min(count, self._wanted.paths - request.first - first)

            listed = max(0, min(count, self._wanted.values - request.first - first))

            def watch(paths: Paths, kept: int = kept, listed: int = listed, frames: Any = frames) -> None:
                numbers = paths.fine.draws.numbers if paths.fine.draws else {}
                found = {name: row[0, :listed] for name, row in numbers.items()}
                for name, part in (found | drawn_inputs(paths.fine, self.discretization, kept)).items():
                    inputs[name].append(part[None])
                if kept > 0 and self._wanted.steps:
                    paths.fine.watch(
                        lambda path: frames.update({path.step: self._drawn(path, kept)}), self._wanted.steps
                    )
                if attach:
                    attach(paths)

            batch = super().sample(term, replace(request, count=count), watch)
            if isinstance(batch, BlowUp):
                return batch
            values.append(batch.fine)
            if frames:
                states.append(np.stack([frames[step] for step in self._wanted.steps], axis=2))
        fine = np.concatenate(values, axis=1)
        kept_values = fine[:, : max(0, self._wanted.values - request.first)].copy()
        extras: dict[str, Any] = {"values": Pieces((kept_values,)), "paths": Pieces(tuple(states))}
        extras |= {f"input {name}": Pieces(tuple(parts)) for name, parts in inputs.items()}
        return Samples(fine, extras=extras)

    def _drawn(self, path: Path, count: int) -> Floats:
        """(fields, samples, vertices)."""
        return np.stack([list(drawn(path, self.discretization, sample).values()) for sample in range(count)], axis=1)


def joined(pieces: Any) -> Floats | None:
    """Along the samples, which are the second axis."""
    parts: Sequence[Floats] = pieces.parts
    return np.concatenate(parts, axis=1) if parts else None
