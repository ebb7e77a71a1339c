"""The Brownian paths of a batch of samples, as standard normals that are drawn while the paths go.

A few leading directions can be given outright, such as Sobol points. Each is a cosine in time times a direction in
space. They fix the noise summed over a few bins of time, and Brownian bridges fill in the steps between. So each
path has its exact law, and memory does not grow with the steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.bridge import bridge
from femspde.kernels.normals import standard_normals
from femspde.scheme.solver import Solver
from femspde.scheme.time_grid import TimeGrid

# Cosines beyond these carry 1% of the variance of a Brownian motion.
_BINS = 16
# A quantity that is read all along the run feels the noise of each of its steps, so it gets more.
_BINS_ALONG_THE_RUN = 64
# A direction that is not one of the normals costs two products with all of them, at every step.
_MOST_DENSE_DIRECTIONS = 32
# Every batch needs the bridge's factors. Those of so many steps are kept, in 80 kB, so that memory stays bounded.
_KEPT_STEPS = 4096

# A source, a direction in its space, and a cosine in time. The three mean the same on every level.
Label = tuple[int, int, int]
# Changes the (labels, samples) leading normals, and gives them with each sample's likelihood ratio.
Tilt = Callable[[Sequence[Label], Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class _Share:
    """One source's share of the leading directions."""

    rows: Indices  # among the leading normals
    places: tuple[Indices, Indices]  # the cosine and the direction in space of each
    width: int  # directions in space
    directions: Floats | None  # (count, width), or None for the source's first normals


class Leading:
    """The `most` directions that matter most on one level, largest first.

    rate: A's slowest decay, times T.
    at_the_end: whether the quantities read the state at the end time alone.
    """

    def __init__(self, solver: Solver, most: int, rate: float, at_the_end: bool = True) -> None:
        self.grid = solver.plan.grid
        self.edges, self.transform = (
            _bins(self.grid, rate, _BINS) if at_the_end else _bins(self.grid, 0, _BINS_ALONG_THE_RUN)
        )
        self._ends = self.grid.times(self.edges[1:])
        found, weights, spaces = [np.zeros((0, 3), int)], [np.zeros(0)], []
        for number, source in enumerate(solver.all_sources):
            directions, sizes = source.leading(most)
            spaces.append(directions)
            sizes = sizes if directions is None else sizes[:_MOST_DENSE_DIRECTIONS]
            waves = len(self.transform) if number < len(solver.sources) else 1
            # Diffusion damps the small directions once more, and the cosines weigh like 1 / (1 + 2 m).
            shares = sizes / max(sizes.max(initial=0), np.finfo(float).tiny)
            k, m = np.indices((len(shares), waves)).reshape(2, -1)
            weights.append(shares[k] ** 2 / (1 + 2 * m))
            found.append(np.column_stack([np.full(len(k), number), k, m]))
        table = np.concatenate(found)[np.argsort(-np.concatenate(weights), kind="stable")[:most]]
        self.labels: list[Label] = [(number, k, m) for number, k, m in table.tolist()]
        self.parts: dict[int, _Share] = {}
        for number in set(table[:, 0].tolist()):
            rows = np.flatnonzero(table[:, 0] == number)
            width, directions = int(table[rows, 1].max()) + 1, spaces[number]
            directions = None if directions is None else np.ascontiguousarray(directions[:, :width])
            self.parts[number] = _Share(rows, (table[rows, 2], table[rows, 1]), width, directions)
        self._kept = self._factors(0, min(self.grid.steps, _KEPT_STEPS))

    def factors(self, first: int, steps: int) -> tuple[Indices, Floats]:
        """The bin of each of these steps, and its factors in the bridge."""
        bins, factors = self._kept[0][first : first + steps], self._kept[1][first : first + steps]
        return (bins, factors) if len(bins) == steps else self._factors(first, steps)

    def _factors(self, first: int, steps: int) -> tuple[Indices, Floats]:
        numbers = np.arange(first, first + steps)
        bins = np.searchsorted(self.edges, numbers, side="right") - 1
        lengths = self.grid.lengths(numbers)
        last = numbers + 1 == self.edges[bins + 1]
        left = np.where(last, lengths, np.maximum(self._ends[bins] - self.grid.times(numbers), lengths))
        roots = np.sqrt(lengths)
        return bins, np.stack([roots / left, np.sqrt(1 - lengths / left), roots], axis=1).astype(np.float32)


def _bins(grid: TimeGrid, rate: float, most: int) -> tuple[Indices, Floats]:
    """The steps between which the bins lie, and the map from standard normals to the noise in each bin.

    Noise at time t is left with the share exp(−rate (1 − t)) at the end. The bins hold equal parts of that.
    """
    rate = max(rate, 1e-6)
    edges: Indices = np.arange(min(grid.steps, most) + 1)
    if grid.steps > most:
        times = 1 + np.log1p(np.expm1(-rate) * (1 - edges[1:-1] / most)) / rate
        first_steps = np.cumsum([0, *(count for count, _ in grid.runs)])
        inner = np.rint(np.interp(times, grid.times(first_steps), first_steps))
        edges = np.unique([0, *inner, grid.steps]).astype(np.int64)
    lengths = np.diff(grid.times(edges)) if grid.steps > most else grid.lengths(edges[:-1])
    shares = np.exp(-rate * (1 - grid.times(edges[1:]))) * -np.expm1(-rate * lengths) / rate / np.sqrt(lengths)
    cosines = np.cos(np.pi * np.outer(np.arange(len(lengths)) + 0.5, np.arange(len(lengths))) / len(lengths))
    rotation, triangle = np.linalg.qr(shares[:, None] * cosines)
    rotation *= np.where(triangle.diagonal() < 0, -1, 1)
    return edges, (np.sqrt(lengths)[:, None] * rotation).astype(np.float32)


class BrownianPath:
    """`counts` has the normals of each source, noise terms first. `given` has the (labels, samples) leading ones."""

    def __init__(
        self,
        counts: Sequence[int],
        terms: int,
        samples: int,
        rng: np.random.Generator,
        leading: Leading | None = None,
        given: Floats | None = None,
    ) -> None:
        self._counts, self._terms, self._samples, self._rng, self._leading = counts, terms, samples, rng, leading
        self._step = 0
        self._sums: dict[int, Floats] = {}
        if leading is not None and given is not None:
            for number, part in leading.parts.items():
                transform = leading.transform if number < terms else np.ones((1, 1), np.float32)
                cosines = standard_normals(rng, len(transform), part.width, samples)
                cosines[part.places] = given[part.rows]
                self._sums[number] = (transform @ cosines.reshape(len(transform), -1)).reshape(cosines.shape)

    def start(self) -> list[Floats]:
        """The (1, count, samples) normals of each random initial value."""
        whole = np.zeros(1, np.intp), np.array([[1, 0, 1]], np.float32)
        return self._draw(range(self._terms, len(self._counts)), 1, whole)

    def steps(self, count: int) -> list[Floats]:
        """Each noise term's (steps, count, samples) normals for the next steps."""
        factors = self._leading.factors(self._step, count) if self._leading and self._sums else None
        self._step += count
        return self._draw(range(self._terms), count, factors)

    def _draw(self, sources: range, steps: int, factors: tuple[Indices, Floats] | None) -> list[Floats]:
        """Step by step, so that the path does not depend on how many steps are drawn at a time."""
        starts = [0, *accumulate(self._counts[number] for number in sources)]
        normals = standard_normals(self._rng, steps, starts[-1], self._samples)
        for number, start in zip(sources, starts, strict=False):
            if number not in self._sums or self._leading is None or factors is None:
                continue
            directions = self._leading.parts[number].directions
            if directions is None:
                bridge(normals, start, self._sums[number], *factors)
            else:
                own = normals[:, start : start + len(directions)]
                drawn = directions.T @ own
                wanted = drawn.copy()
                bridge(wanted, 0, self._sums[number], *factors)
                own += directions @ (wanted - drawn)
        return [normals[:, start : start + self._counts[n]] for n, start in zip(sources, starts, strict=False)]
