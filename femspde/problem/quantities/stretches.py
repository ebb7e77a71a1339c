"""Following a quantity in stretches of steps, over each of which its noise is measured."""

import math
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.crossings import variance_rates
from femspde.problem.quantities.base import Derived, Instant, Tape

# A stretch has about 2.5 ∛steps steps. In a shorter one the noise is measured poorly, and in a longer one it changes
# with the state. This size makes the two biases fall alike, as Δt^(5/6). The cap keeps the memory from growing.
_STRETCH, _LONGEST_STRETCH = 2.5, 256
# With fewer steps than this, the errors of successive levels do not yet fall steadily.
_FEWEST_STEPS = 32
# The order in √Δt that the first levels show, where theory gives 5/3.
_ORDER = 1.5


class BetweenSteps(Derived):
    """A quantity that depends on what happens between two steps."""

    reads_every_step = True
    regularity = "unknown"

    def longest_step(self, end_time: float) -> float:
        return end_time / _FEWEST_STEPS

    def fastest_order(self, noise_order: float) -> float:
        """Under rough noise a point value is rougher than a bridge, and its extremes converge like its paths."""
        return noise_order / 2 if self.instant.reads_points and noise_order < 2 else _ORDER


class Stretches:
    """Follows sign · q. It fills in the `findings` at each step that is a key there."""

    def __init__(self, quantity: Instant, sign: float, tape: Tape) -> None:
        self.findings: dict[int, Any] = {}
        self._tape, self._sign = tape, sign
        self._count = math.ceil(tape.steps / min(_STRETCH * tape.steps ** (1 / 3), _LONGEST_STRETCH))
        self._number = 0
        self._values = np.empty((math.ceil(tape.steps / self._count) + 1, tape.samples))
        tape.follow(quantity, self._add)

    def start(self, values: Floats) -> None:
        raise NotImplementedError

    def advance(self, values: Floats, times: Floats, rates: Floats) -> None:
        """Take in (steps + 1, samples) values at these times, with each sample's σ²."""
        raise NotImplementedError

    def finding(self, time: float) -> Any:
        raise NotImplementedError

    def _add(self, step: int, values: Floats) -> None:
        first, last = (number * self._tape.steps // self._count for number in (self._number, self._number + 1))
        np.multiply(values, self._sign, out=self._values[step - first])
        if step == 0:
            self.start(self._values[0])
            self._note(0)
        elif step == last:
            self._finish(first, last)
            self._values[0], self._number = self._values[last - first], self._number + 1

    def _finish(self, first: int, last: int) -> None:
        values = self._values[: last - first + 1]
        times = np.array([self._tape.time(step) for step in range(first, last + 1)])
        rates, done = variance_rates(values, np.diff(times)), 0
        for end in (end for end in range(1, len(times)) if first + end in self.findings or first + end == last):
            self.advance(values[done : end + 1], times[done : end + 1], rates)
            self._note(first + end)
            done = end

    def _note(self, step: int) -> None:
        if step in self.findings:
            self.findings[step] = self.finding(self._tape.time(step))
