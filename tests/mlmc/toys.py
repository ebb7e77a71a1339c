"""Samplers with known answers."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from femspde.execution.runners import open_runner
from femspde.mlmc import Cost, Samples, Spread
from femspde.study import driver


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
    granule: int = 32
    weak_order: float = 2.0
    slowest_order: float = 0.0

    def cost(self, term):
        paths = 1.9 if term.antithetic else 1.0
        return Cost(paths * self.work(term.level), 0.0, 1000 * 4 ** (term.level - self.first_level), 1000)

    def prepare(self, term):
        pass

    def sample(self, term, count, rng, checkpoint):
        checkpoint()
        level = term.level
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

    def sample(self, term, count, rng, checkpoint):
        self.counts.append(count)
        self.watch(len(self.counts))
        while len(self.counts) >= self.stall_from:
            checkpoint()
            time.sleep(0.005)
        return super().sample(term, count, rng, checkpoint)


class BlackScholes:
    """A European call by Euler's method, with 2^level steps."""

    exact = 10.450584
    first_level, last_level, granule, weak_order, slowest_order = 0, None, 32, 1.0, 0.0

    def cost(self, term):
        return Cost(20.0 * 2**term.level * (1 + term.coupled / 2 + term.antithetic), 0.0, 0, 0)

    def prepare(self, term):
        pass

    def sample(self, term, count, rng, checkpoint):
        steps = 2**term.level
        noise = rng.standard_normal((steps, count)) / math.sqrt(steps)
        if not term.coupled:
            return Samples(self.payoff(noise))
        pairs = noise.reshape(-1, 2, count)
        twin = self.payoff(pairs[:, ::-1].reshape(steps, count)) if term.antithetic else None
        return Samples(self.payoff(noise), twin, self.payoff(pairs.sum(axis=1)))

    def payoff(self, noise):
        price = 100 * np.prod(1 + 0.05 / len(noise) + 0.2 * noise, axis=0)
        return math.exp(-0.05) * np.maximum(price - 100, 0)[None]


def run(sampler, rmse=None, *, workers=1, executor=None, scheduler=None, **options):
    options = {"seed": 1, "antithetic": False} | options
    with open_runner(workers, executor, scheduler) as runner:
        return driver.estimate(sampler, rmse=None if rmse is None else np.ravel(rmse), runner=runner, **options)


def bits(outcome):
    """Everything in an outcome that a seed fixes."""
    arrays = [outcome.value, outcome.std_error, outcome.bias]
    for _, tally in outcome.levels:
        arrays += [tally.sample.kurtosis, *(spread.squares for spread in tally.extras.values())]
    return [array.tobytes() for array in arrays], [(term, tally.count) for term, tally in outcome.levels]
