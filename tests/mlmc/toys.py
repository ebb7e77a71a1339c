"""Samplers with known answers."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from femspde.checks import checked_seed
from femspde.execution.runners import open_runner
from femspde.mlmc import Axis, BlowUp, Cost, Samples, Spread
from femspde.mlmc.goal import Goal, Reach
from femspde.mlmc.run_state import RunState
from femspde.study.run import Run


def normal(rng, count):
    return rng.standard_normal(count)


def squared(rng, count):
    """Mean 0, variance 1 and kurtosis 15, like the noise of a squared norm."""
    return (rng.standard_normal(count) ** 2 - 1) / math.sqrt(2)


def lognormal(rng, count, sigma=1.2):
    """Mean 0, variance 1 and kurtosis 518."""
    mean = math.exp(sigma**2 / 2)
    return (np.exp(sigma * rng.standard_normal(count)) - mean) / (mean * math.sqrt(mean**2 - 1))


def table(values, ratio):
    """A function of the level that takes these values, and then goes on by this ratio."""
    return lambda level: values[min(level, len(values) - 1)] * ratio ** max(0, level + 1 - len(values))


@dataclass
class Toy:
    """Level l has the mean `exact + bias(l)`. Its noise is the level below's, plus a new part."""

    bias: Callable = lambda level: 4.0**-level
    deviation: Callable = lambda level: 0.5**level  # of the new part
    noise: Callable = normal
    exact: float = 1.0
    gain: Callable = lambda level: 1.0  # the share of a difference's variance that the twin leaves
    work: Callable = lambda level: 1e4 * 4.0**level
    first_level: int = 0
    last_level: int | None = None
    weak_order: float = 2.0
    slowest_order: float = 0.0
    exact_orders: tuple = ()
    jumps: float = 0.0
    sharp: bool = False
    sobol, mixed_order = False, 4.0

    @property
    def axes(self):
        return [
            Axis("space", self.first_level, self.last_level, self.weak_order, self.slowest_order, self.exact_orders)
        ]

    def cost(self, term):
        paths = 1.9 if term.antithetic else 1.0
        return Cost(paths * self.work(term.level), 0.0, 1000 * 4 ** (term.level - self.first_level), 1000)

    def prepare(self, term):
        pass

    def sample(self, term, request):
        request.check()
        level, count, rng = term.level, request.count, request.rng
        spread = math.hypot(*map(self.deviation, range(self.first_level, level)))
        below = self.exact + spread * self.noise(rng, count)
        new = self.deviation(level) * self.noise(rng, count)
        fine = below + self.bias(level) + new
        twin = below + self.bias(level) + self.twin_noise(level, new, rng) if term.antithetic else None
        coarse = below + self.bias(level - 1) if term.coupled else None
        rows = [None if values is None else values[None] for values in (fine, twin, coarse)]
        return Samples(*rows, {"field": Spread.of(np.outer([1.0, 2.0], fine))})

    def twin_noise(self, level, new, rng):
        correlation = 2 * self.gain(level) - 1
        other = self.deviation(level) * self.noise(rng, len(new))
        return correlation * new + math.sqrt(1 - correlation**2) * other


@dataclass
class Watched(Toy):
    """Calls `watch` with the number of blocks begun. From block `stall_from` on, none ever ends."""

    watch: Callable = lambda blocks: None
    stall_from: float = math.inf
    counts: list = field(default_factory=list)

    def sample(self, term, request):
        self.counts.append(request.count)
        self.watch(len(self.counts))
        while len(self.counts) >= self.stall_from:
            request.check()
            time.sleep(0.005)
        return super().sample(term, request)


class BlackScholes:
    """A European call by Euler's method, with 2^level steps."""

    exact = 10.450584
    axes, sobol, mixed_order, jumps, sharp = (Axis("time", weak_order=1.0),), False, 4.0, 0.0, False

    def cost(self, term):
        return Cost(20.0 * 2**term.level * (1 + term.coupled / 2 + term.antithetic), 0.0, 0, 0)

    def prepare(self, term):
        pass

    def sample(self, term, request):
        steps, count, rng = 2**term.level, request.count, request.rng
        noise = rng.standard_normal((steps, count)) / math.sqrt(steps)
        if not term.coupled:
            return Samples(self.payoff(noise))
        pairs = noise.reshape(-1, 2, count)
        twin = self.payoff(pairs[:, ::-1].reshape(steps, count)) if term.antithetic else None
        return Samples(self.payoff(noise), twin, self.payoff(pairs.sum(axis=1)))

    def payoff(self, noise):
        price = 100 * np.prod(1 + 0.05 / len(noise) + 0.2 * noise, axis=0)
        return math.exp(-0.05) * np.maximum(price - 100, 0)[None]


@dataclass
class Table:
    """Two axes. P(i, j) is 1 + error(i, j), times a smooth function of three normals that has mean 1."""

    error: Callable = lambda i, j: 4.0**-i + 4.0**-j + 4.0 ** -(i + j)
    blows_up: Callable = lambda i, j: None  # the time at which it does
    sobol: bool = True
    exact_orders: tuple = (2.0,)
    mixed_order: float = 4.0
    jumps, sharp = 0.0, False

    @property
    def axes(self):
        return [Axis(name, exact_orders=self.exact_orders) for name in ("space", "time")]

    def cost(self, term):
        return Cost(1e3 * 4.0 ** sum(term.index), 0.0, 1000 * 4**term.level, 1000)

    def prepare(self, term):
        pass

    def sample(self, term, request):
        (i, j), count = term.index, request.count
        for corner in product(range(i, i - 1 - term.coupled, -1), range(j, j - 1 - term.time_coupled, -1)):
            if (time := self.blows_up(*corner)) is not None:
                return BlowUp(corner, time, f"It blew up at {corner}.")
        normals = request.points(3, 0, count) if request.points else request.rng.standard_normal((3, count))
        factor = np.exp(0.3 * normals.astype(float) - 0.045).prod(axis=0)[None]

        def in_space(j):
            return (1 + self.error(i, j) - (1 + self.error(i - 1, j) if term.coupled else 0)) * factor

        if term.time_coupled:
            return Samples(in_space(j), in_space(j), in_space(j - 1))
        return Samples((1 + self.error(i, j)) * factor, None, (1 + self.error(i - 1, j)) * factor)


def goal_of(rmse=None, relative=None, reach=None):
    rmse = tuple(np.ravel(rmse or 0.0 if np.ndim(rmse) == 0 else rmse).tolist())
    return Goal(rmse, (relative or 0.0,) * len(rmse), () if reach is None else (Reach(reach, -9, "It is thin."),))


def run(sampler, rmse=None, *, workers=1, executor=None, scheduler=None, seed=1, antithetic=False, **options):
    store, progress, seconds = (options.pop(name, None) for name in ("store", "progress", "max_seconds"))
    run_state = (store and store.load(seed, antithetic)) or RunState(checked_seed(seed), antithetic)
    with open_runner(workers, executor, scheduler) as runner:
        deadline = time.monotonic() + (seconds or math.inf)
        return Run(sampler, goal_of(rmse, **options), run_state, runner, deadline).finish(store, progress)


def bits(outcome):
    """Everything in an outcome that a seed fixes."""
    arrays = [outcome.value, outcome.std_error, outcome.bias]
    for _, stats in outcome.levels:
        arrays += [stats.sample.kurtosis, *(spread.squares for spread in stats.extras.values())]
    return [array.tobytes() for array in arrays], [(term, stats.count) for term, stats in outcome.levels]
