"""Fine, antithetic and coarse paths, driven by one Brownian path that is drawn as they go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.kernels.blocks import LANES
from femspde.kernels.normals import standard_normals
from femspde.noise.coupling import Coupling
from femspde.scheme.solver import Noise, Solver

# Values in one state, and in the increments held at a time: enough to hide Python, few enough for the cache.
_STATE_VALUES = {True: 100_000, False: 32_000}
_NOISE_VALUES = 400_000


class Path:
    """A block of samples on one level. `state` is (fields, size, samples). `watchers` see it after every step."""

    def __init__(self, solver: Solver, normals: Sequence[Floats], samples: int, work: Floats) -> None:
        self.solver, self.step, self._work = solver, 0, work
        self.state = solver.start.draw(normals, samples)
        self.watchers: list[Callable[[Path], None]] = []

    @property
    def time(self) -> float:
        return self.solver.time(self.step)

    def watch(self, watcher: Callable[["Path"], None]) -> None:
        """Show it the present state, and every later one."""
        self.watchers.append(watcher)
        watcher(self)

    def advance(self, noise: Noise, order: Indices) -> None:
        for steps in order[:, None] if self.watchers else [order] if len(order) else []:
            self.solver.advance(self.state, self.step, noise, steps, self._work)
            self.step += len(steps)
            for watcher in self.watchers:
                watcher(self)


@dataclass(frozen=True)
class Partner:
    """A coarser level, with the coupling of each of its sources to the fine level's."""

    solver: Solver
    couplings: Sequence[Coupling]


def batch_samples(values_per_sample: float, fused: bool) -> int:
    """How many samples to advance at once. An odd number of groups keeps rows from sharing cache sets."""
    groups = int(_STATE_VALUES[fused] / (LANES * values_per_sample))
    return LANES * max(1, groups - 1 | 1)


def window_steps(steps: int, period: int, values_per_step: float) -> int:
    """How many steps' increments to draw at once: whole coarse steps of `period` fine ones."""
    return min(steps, period * max(1, int(_NOISE_VALUES / (period * max(values_per_step, 1)))))


class Paths:
    """The antithetic `twin` takes the fine increments of each of the first partner's steps in reverse order."""

    def __init__(
        self,
        fine: Solver,
        partners: Sequence[Partner],
        antithetic: bool,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        self._partners, self._samples, self._rng = partners, samples, rng
        self._ratios = [fine.steps // partner.solver.steps for partner in partners]
        solvers = [fine, *(partner.solver for partner in partners)]
        self._counts = [
            max(s.count for s in sources) for sources in zip(*(x.all_sources for x in solvers), strict=True)
        ]
        terms = len(fine.sources)
        normals = self._draw(1, self._counts[terms:]) if fine.start.sources else []
        work = fine.empty_work()
        self.fine = Path(fine, normals, samples, work)
        self.twin = Path(fine, normals, samples, work) if antithetic else None
        self.coarse = []
        for partner in partners:
            coupled = [couple(values) for couple, values in zip(partner.couplings[terms:], normals, strict=True)]
            self.coarse.append(Path(partner.solver, coupled, samples, partner.solver.empty_work()))

    @property
    def all(self) -> list[Path]:
        return [path for path in (self.fine, self.twin, *self.coarse) if path is not None]

    def run(self, checkpoint: Callable[[], None], meet: Callable[[], None] | None = None) -> None:
        """To the end time. `meet` is called whenever a coarse path has caught up with the fine one."""
        solver, terms = self.fine.solver, len(self.fine.solver.sources)
        rows = sum(source.rows for source in solver.sources)
        window = window_steps(solver.steps, math.lcm(*self._ratios), self._samples * max(rows, solver.space.size))
        stride = math.gcd(*self._ratios) if meet else window
        noise = solver.empty_noise(window, self._samples)
        buffers = [
            p.solver.empty_noise(window // r, self._samples) for p, r in zip(self.coarse, self._ratios, strict=True)
        ]
        order = np.arange(window)
        reversed_order = order.reshape(-1, self._ratios[0])[:, ::-1].flatten() if self.twin else order
        while (steps := min(window, solver.steps - self.fine.step)) > 0:
            checkpoint()
            normals = self._draw(steps, self._counts[:terms])
            solver.fill_noise(normals, noise)
            for partner, ratio, buffer in zip(self._partners, self._ratios, buffers, strict=True):
                pairs = zip(partner.couplings, normals, strict=False)
                partner.solver.fill_noise([couple(_merged(values, ratio)) for couple, values in pairs], buffer)
            for first in range(0, steps, stride):
                last = min(steps, first + stride)
                self.fine.advance(noise, order[first:last])
                if self.twin:
                    self.twin.advance(noise, reversed_order[first:last])
                for path, ratio, buffer in zip(self.coarse, self._ratios, buffers, strict=True):
                    path.advance(buffer, order[first // ratio : last // ratio])
                if meet:
                    meet()

    def rehearse(self) -> None:
        """One step of each level's path, whatever its length."""
        normals = self._draw(1, self._counts[: len(self.fine.solver.sources)])
        coupled = [
            [couple(values) for couple, values in zip(p.couplings, normals, strict=False)] for p in self._partners
        ]
        for path, values in zip((self.fine, *self.coarse), (normals, *coupled), strict=True):
            noise = path.solver.empty_noise(1, self._samples)
            path.solver.fill_noise(values, noise)
            path.advance(noise, np.arange(1))

    def _draw(self, steps: int, counts: Sequence[int]) -> list[Floats]:
        """Step by step, so that the Brownian path does not depend on the size of the window."""
        normals = standard_normals(self._rng, steps, sum(counts), self._samples)
        ends = accumulate(counts)
        return [normals[:, end - count : end] for end, count in zip(ends, counts, strict=True)]


def _merged(normals: Floats, ratio: int) -> Floats:
    """The standard normals of steps that are `ratio` times as long."""
    if ratio == 1:
        return normals
    merged = normals.reshape(-1, ratio, *normals.shape[1:]).sum(axis=1)
    merged *= np.float32(ratio**-0.5)
    return merged
