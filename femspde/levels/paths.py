"""Fine, antithetic and coarse paths, driven by one Brownian path that is drawn as they go."""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.draws import ALONE, Variant, using
from femspde.kernels.lane_arrays import LANES
from femspde.levels.brownian import BrownianPath, Leading
from femspde.levels.copies import Copies, draws_twice
from femspde.mlmc.protocol import Share, in_turn
from femspde.noise.level_coupling import Coupling
from femspde.scheme.solver import Noise, Solver

# Values in one state, and in the increments held at a time: enough to hide Python, few enough for the cache.
_STATE_VALUES = {True: 100_000, False: 32_000}
_NOISE_VALUES = 400_000
# With the mesh and the time step refined apart, most samples take only a few steps. Starting and reading a batch, which
# holds Python's lock, then keeps other threads waiting unless fused batches are this many times wider.
_WIDER = 4


class Path:
    """A batch of samples on one level, whose state is (fields, size, samples)."""

    def __init__(self, solver: Solver, normals: Sequence[Floats], samples: int, variants: Sequence[Variant]) -> None:
        self.solver, self.step, self._work = solver, 0, solver.empty_work()
        self.draws, self.variants = solver.start.inputs(normals, variants), variants
        with using(self.draws):
            self._state = solver.start.draw(normals, samples)
        self.weights: Floats | None = None  # each sample's likelihood ratio, if its noise is tilted
        self._watchers: list[tuple[Callable[[Path], None], Collection[int] | None]] = []
        self._stops: list[int] | None = []  # None for every step

    @property
    def state(self) -> Floats:
        """As quantities and files see it: positive fields are never negative."""
        return self.solver.shown(self._state)

    @property
    def coefficients(self) -> Floats:
        """The state as the scheme holds it."""
        return self._state

    @property
    def time(self) -> float:
        return self.solver.time(self.step)

    def watch(self, watcher: Callable[["Path"], None], steps: Collection[int] | None = None) -> None:
        """Show it the state after each of these steps, or after all. The present step counts."""
        self._watchers.append((watcher, None if steps is None else set(steps)))
        self._stops = None if steps is None or self._stops is None else sorted({*self._stops, *steps})
        if steps is None or self.step in steps:
            watcher(self)

    def advance(self, noise: Noise, order: Indices) -> None:
        while len(order):
            count = 1 if self._stops is None else len(order)
            if self._stops and self._stops[-1] > self.step:
                count = min(count, self._stops[bisect_right(self._stops, self.step)] - self.step)
            with using(self.draws):
                self.solver.advance(self._state, self.step, noise, order[:count], self._work)
            self.step, order = self.step + count, order[count:]
            for watcher, steps in self._watchers:
                if steps is None or self.step in steps:
                    watcher(self)


@dataclass(frozen=True)
class Partner:
    """A coarser level, with the coupling of each of its sources to the fine level's."""

    solver: Solver
    couplings: Sequence[Coupling]


def batch_samples(values_per_sample: float, fused: bool, wide: bool = True) -> int:
    """How many samples to advance at once. An odd number of groups keeps rows from sharing cache sets."""
    groups = int(_STATE_VALUES[fused] * (_WIDER if fused and wide else 1) / (LANES * values_per_sample))
    return LANES * max(1, groups - 1 | 1)


def window_steps(steps: int, ratios: Sequence[int], values_per_step: float, whole: bool) -> int:
    """How many steps' increments to draw at once, beside coarse steps that are `ratios` times as long.

    A window holds whole coarse steps. Unless `whole`, it may also be a part of one, so that memory stays bounded.
    """
    fitting, period = _NOISE_VALUES / max(values_per_step, 1), math.lcm(*ratios)
    if not whole and period > fitting and all(ratio & (ratio - 1) == 0 for ratio in ratios):
        return 2 ** int(math.log2(max(fitting, 1)))
    return min(steps, period * max(1, int(fitting / period)))


def antithetic_order(steps: int, ratio: int) -> Indices:
    """The antithetic swap: the fine increments of each coarse step, in reverse order.

    With `ratio` 2 these are the paper's equations (23) and (24), where the fine path has (21) and (22).
    """
    return np.arange(steps).reshape(-1, ratio)[:, ::-1].flatten()


class Paths:
    """A `fine` path, a `coarse` one for each partner, and if asked the fine path's antithetic `twin`.

    The swap is within the first partner's steps. A later partner with the fine steps gets a twin too, `coarse_twin`.
    Each path holds all the samples once for each of the `variants`.
    """

    def __init__(
        self,
        fine: Solver,
        partners: Sequence[Partner],
        antithetic: bool,
        samples: int,
        rng: np.random.Generator,
        leading: Leading | None = None,
        given: Floats | None = None,
        variants: Sequence[Variant] = ALONE,
    ) -> None:
        self._partners, self._samples, self.leading = partners, samples * len(variants), given
        self._sums: dict[Solver, list[Floats]] = {}  # the normals so far of each step that is longer than a window
        self._ratios = [fine.steps // partner.solver.steps for partner in partners]
        sources = zip(fine.all_sources, *(partner.solver.all_sources for partner in partners), strict=True)
        counts, terms = [max(source.count for source in each) for each in sources], len(fine.sources)
        brownian = BrownianPath(counts, terms, samples * (1 + draws_twice(variants)), rng, leading, given)
        self._brownian = brownian if len(variants) == 1 else Copies(brownian, fine.statement, variants, samples)
        begin = partial(Path, samples=self._samples, variants=variants)
        normals = self._brownian.start() if fine.start.sources else []
        self.fine = begin(fine, normals)
        self.twin = begin(fine, normals) if antithetic else None
        self.coarse: list[Path] = []
        self.coarse_twin: Path | None = None
        for partner, ratio in zip(partners, self._ratios, strict=True):
            coupled = [couple(values) for couple, values in zip(partner.couplings[terms:], normals, strict=True)]
            if antithetic and self.coarse and ratio == 1:
                self.coarse_twin = begin(partner.solver, coupled)
            self.coarse.append(begin(partner.solver, coupled))

    @property
    def all(self) -> list[Path]:
        return [path for path in (self.fine, self.twin, *self.coarse, self.coarse_twin) if path is not None]

    def run(self, check: Callable[[], None], meet: Callable[[], None] | None = None, share: Share = in_turn) -> None:
        """To the end time. `meet` is called whenever a coarse path has caught up with the fine one."""
        solver = self.fine.solver
        rows = sum(source.rows for source in solver.sources)
        values, whole = self._samples * max(rows, solver.space.size), bool(meet or self.twin)
        window = window_steps(solver.steps, self._ratios, values, whole)
        stride, order = math.gcd(*self._ratios) if meet else window, np.arange(window)
        pairs = zip((self.fine, *self.coarse), (1, *self._ratios), strict=True)
        noises = {path.solver: path.solver.empty_noise(-(-window // ratio), self._samples) for path, ratio in pairs}
        swapped = antithetic_order(window, self._ratios[0]) if self.twin else order
        # Each path, with the fine steps to one of its own, and the order in which it takes its level's increments.
        walks = [
            (path, solver.steps // path.solver.steps, swapped if path in (self.twin, self.coarse_twin) else order)
            for path in self.all
        ]
        while (steps := min(window, solver.steps - self.fine.step)) > 0:
            check()
            self._fill(self._brownian.steps(steps), noises, share)
            for first in range(0, steps, stride):
                last = min(steps, first + stride)
                # A step that is longer than the window is taken with its last part.
                ends = {r: last // r if r <= window else int((self.fine.step + steps) % r == 0) for _, r, _ in walks}
                share([partial(p.advance, noises[p.solver], o[first // r : ends[r]]) for p, r, o in walks])
                if meet:
                    meet()

    def rehearse(self) -> None:
        """One step of each length on each level, so that all is built and compiled."""
        normals = self._brownian.steps(1)
        couplings = [None, *(partner.couplings for partner in self._partners)]
        for path, coupling in zip((self.fine, *self.coarse), couplings, strict=True):
            noise, runs = path.solver.empty_noise(1, self._samples), path.solver.plan.grid.runs
            path.solver.fill_noise(_coupled(normals, coupling, 1), noise)
            # Matrices of the state keep nothing for a length, and may have no value after a long first step.
            runs = runs[:1] if path.solver.statement.is_quasilinear else runs
            first_steps = accumulate((count for count, _ in runs), initial=0)
            for step in sorted({length: step for (_, length), step in zip(runs, first_steps, strict=False)}.values()):
                path.step = step
                path.advance(noise, np.arange(1))

    def _fill(self, normals: Sequence[Floats], noises: dict[Solver, Noise], share: Share) -> None:
        def fill(solver: Solver, couplings: Sequence[Coupling] | None, ratio: int) -> None:
            if not normals or ratio <= len(normals[0]):
                return solver.fill_noise(_coupled(normals, couplings, ratio), noises[solver])
            sums = [part.sum(axis=0, keepdims=True) * np.float32(ratio**-0.5) for part in normals]
            self._sums[solver] = [*map(np.add, sums, self._sums.get(solver, [0] * len(sums)))]
            if (self.fine.step + len(normals[0])) % ratio == 0:
                solver.fill_noise(_coupled(self._sums.pop(solver), couplings, 1), noises[solver])
            return None

        coarse = [partial(fill, p.solver, p.couplings, r) for p, r in zip(self._partners, self._ratios, strict=True)]
        share([partial(fill, self.fine.solver, None, 1), *coarse])


def _coupled(normals: Sequence[Floats], couplings: Sequence[Coupling] | None, ratio: int) -> Sequence[Floats]:
    if couplings is None:
        return normals
    return [couple(_merged(values, ratio)) for couple, values in zip(couplings, normals, strict=False)]


def _merged(normals: Floats, ratio: int) -> Floats:
    """The standard normals of steps that are `ratio` times as long."""
    if ratio == 1:
        return normals
    merged = normals.reshape(-1, ratio, *normals.shape[1:]).sum(axis=1)
    merged *= np.float32(ratio**-0.5)
    return merged
