"""The law of a quantity on each path, given the state at every step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats, Indices

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Law:
    """One value for each sample. Or else several, each with the sample that owns it and its probability.

    Each sample then owns at least one, and its probabilities add up to 1.
    """

    values: Floats
    owners: Indices | None = None
    masses: Floats | None = None

    def expectation(self, function: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """(samples,)."""
        if self.owners is None or self.masses is None:
            return function(self.values)
        return np.bincount(self.owners, self.masses * function(self.values)).astype(float, copy=False)

    def draw(self) -> Floats:
        """A value from each sample's law. Multiples of the golden ratio stand in for uniform random numbers."""
        if self.owners is None or self.masses is None:
            return self.values
        order = np.argsort(self.owners, kind="stable")
        samples = np.arange(self.owners.max() + 1)
        chosen = np.searchsorted(np.cumsum(self.masses[order]), samples + (samples + 0.5) * _GOLDEN % 1)
        # A NaN among the probabilities must reach the result, where it is reported.
        return self.values[order[np.minimum(chosen, len(order) - 1)]] + 0 * self.expectation()
