"""The moments of the fields at chosen times, and the probabilities that they exceed chosen values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of
from femspde.kernels.row_moments import row_moments
from femspde.levels.hierarchy import Bundle
from femspde.levels.paths import Path, Paths
from femspde.levels.readings import steps_around
from femspde.machine import require_memory
from femspde.mesh.simplicial import Mesh
from femspde.mlmc import Cost, Spread
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities.arguments import check_times, number_or_numbers
from femspde.space.protocol import Ladder

# The name of each corner of a term, with its sign.
_CORNERS = {"fine": 1, "coarse": -1, "coarse mesh": -1, "coarse in both": 1}
# Copies of a term's moments. All terms together hold about two of the finest's, and a checkpoint is built from three
# copies of those. A block has each path's frames, their concatenation, and the mean of a path and its twin.
_KEPT_COPIES, _BLOCK_COPIES = 8, 4
Fields = dict[str, Floats]


@dataclass(frozen=True)
class Snapshots:
    """Always at the end time, and also at `times`. `limits` has a field's number and a value for each map."""

    times: tuple[float, ...] = ()
    limits: tuple[tuple[int, float], ...] = ()

    @classmethod
    def checked(cls, problem: Problem, times: Any, exceed: Any) -> "Snapshots":
        """`exceed` is a value or a list of them for all fields, or a dict of those by field."""
        times = () if times is None else np.unique(number_or_numbers(times, "A time")).tolist()
        check_times(times, problem.end_time)
        fields = list(problem.fields)
        by_field = (
            exceed if isinstance(exceed, Mapping) else dict.fromkeys(fields if exceed is not None else (), exceed)
        )
        limits = [
            (fields.index(one_of(name, fields, "field")), value)
            for name, values in by_field.items()
            for value in np.unique(number_or_numbers(values, "A value to exceed")).tolist()
        ]
        snapshots = cls(tuple(times), tuple(limits))
        what = f"the fields at {len(times):,} times" if times else "the fields"
        needed = snapshots._result_memory(len(fields), len(problem.mesh.points))
        require_memory(needed, what, "Ask for fewer times, or fewer values to exceed.")
        return snapshots

    def added_to(self, cost: Cost, bundle: Bundle, ladder: Ladder, fields: int) -> Cost:
        """With the memory of a term's moments, and of the result if this is the finest term."""
        own, *others = (ladder.footprint(plan.resolution).nodes for plan in (bundle.fine, *bundle.partners))
        moments = 16 * (1 + len(self.times)) * (fields + len(self.limits)) * int(own + sum(others[:3]))
        vertices = max(len(ladder.mesh.points), int(own), ladder.footprint(ladder.resolution(ladder.of_mesh)).dofs)
        memory = cost.memory + _KEPT_COPIES * moments + self._result_memory(fields, vertices)
        return replace(cost, memory=memory, worker_memory=cost.worker_memory + _BLOCK_COPIES * moments)

    def watch(self, paths: Paths, count: int) -> Callable[[], dict[str, Spread]]:
        """What gives each corner's (rows, probe points) moments once the paths have ended."""
        twins = [twin for twin in (paths.twin, paths.coarse_twin) if twin]
        corners = [
            [self._watch(each, count) for each in (path, *(twin for twin in twins if twin.solver is path.solver))]
            for path in (paths.fine, *paths.coarse)
        ]

        def spreads() -> dict[str, Spread]:
            moments = [reduce(np.add, (read() for read in readers)) / len(readers) for readers in corners]
            return {name: Spread(count, *each) for name, each in zip(_CORNERS, moments, strict=False)}

        return spreads

    def summed(
        self, terms: Sequence[tuple[Bundle, float, Mapping[str, Spread]]], ladder: Ladder, statement: Statement
    ) -> tuple[Mesh, Fields, dict[float, Fields]]:
        """The fields at the end time and at each time, from each term's levels, weight and moments.

        Means and variances both telescope, so no variance is a difference of two large numbers.
        """
        canvas, names = max(bundle.fine.resolution for bundle, _, _ in terms), statement.fields
        # Summed on each mesh first, since drawing is dear.
        on_mesh: dict[int, Any] = {}
        for bundle, weight, extras in terms:
            for (name, sign), plan in zip(_CORNERS.items(), (bundle.fine, *bundle.partners), strict=False):
                moments = sign * weight * np.stack([extras[name].mean, extras[name].variance], axis=1)
                on_mesh[plan.resolution] = on_mesh.get(plan.resolution, 0) + moments
        frames = []
        for frame in range(1 + len(self.times)):
            sums: Fields = {}
            for resolution, moments in on_mesh.items():
                rows = moments.reshape(1 + len(self.times), -1, *moments.shape[1:])[frame]
                for name, values in self._drawn(
                    rows, names, partial(ladder.draw_moments, resolution=resolution, canvas=canvas)
                ):
                    sums[name] = sums.get(name, 0) + values
            frames.append(self._finished(sums, statement))
        return ladder.canvas(canvas), frames[0], dict(zip(self.times, frames[1:], strict=True))

    def _result_memory(self, fields: int, vertices: int) -> int:
        return 8 * (1 + len(self.times)) * (2 * fields + len(self.limits)) * vertices

    def _watch(self, path: Path, count: int) -> Callable[[], Floats]:
        nearby = [steps_around(path.solver, time) for time in self.times]
        seen: dict[int, Floats] = {}

        def see(path: Path) -> None:
            seen[path.step] = self._moments(path, count)

        def read() -> Floats:
            see(path)
            frames = [sum(weight * seen[step] for step, weight in steps) for steps in nearby]
            return np.concatenate([seen[path.step], *frames], axis=1)

        if nearby:
            path.watch(see, {step for steps in nearby for step, _ in steps} - {path.solver.steps})
        return read

    def _moments(self, path: Path, count: int) -> Floats:
        """(2, rows, probe points), with a row for each field and then for each map."""
        space = path.solver.space
        values = path.state if space.nodal else np.array([space.probe(field) for field in path.state])
        moments = row_moments(values.reshape(-1, values.shape[-1]), count).reshape(2, len(values), -1)
        if not self.limits:
            return moments
        # Less the answer for a field of zero, which is what a space leaves out on its boundary.
        shares = np.array(
            [(values[field, :, :count] > limit).mean(axis=1) - (limit < 0) for field, limit in self.limits]
        )
        return np.concatenate([moments, [shares, np.zeros_like(shares)]], axis=1)

    def _drawn(self, rows: Floats, names: Sequence[str], draw: Callable[..., Any]) -> Iterator[tuple[str, Floats]]:
        for name, moments in zip(names, rows, strict=False):
            yield from zip((_named("mean", name, names), _named("variance", name, names)), draw(*moments), strict=True)
        for (field, limit), (shares, _) in zip(self.limits, rows[len(names) :], strict=True):
            # Like a variance, and unlike a mean, a probability need not vanish where the basis does.
            yield _map_name(field, limit, names), draw(shares, shares)[1]

    def _finished(self, sums: Fields, statement: Statement) -> Fields:
        names = statement.fields
        for moment, fields in (("variance", names), ("mean", statement.positive)):
            for name in (_named(moment, field, names) for field in fields):
                sums[name] = np.maximum(sums[name], 0)
        for field, limit in self.limits:
            sums[_map_name(field, limit, names)] = np.clip(sums[_map_name(field, limit, names)] + (limit < 0), 0, 1)
        return sums


def mean_of(field: str | None, fields: Fields, names: Sequence[str]) -> Floats | None:
    return fields.get(_named("mean", field or names[0], names))


def _named(moment: str, field: str, names: Sequence[str]) -> str:
    return f"{moment}_{field}" if len(names) > 1 else moment


def _map_name(field: int, limit: float, names: Sequence[str]) -> str:
    return f"{_named('probability', names[field], names)}_above_{limit:.12g}"
