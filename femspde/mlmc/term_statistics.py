"""What is kept of a term's samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.protocol import Samples, Term
from femspde.mlmc.tuning import REPLICATES

# Beyond this a variance, times a count or a cost, is no longer a float.
LARGEST_SAMPLE = 1e120
SAMPLE, PLAIN, FINE, COARSE = range(4)


@dataclass(frozen=True)
class TermStatistics:
    """Moments of a term's samples, as arrays over the quantities. The base's coarse value is 0."""

    moments: Moments  # (4, quantities): sample, plain, fine, coarse
    seconds: float  # sampling alone, summed over the blocks
    extras: dict[str, Spread]
    # (4, quantities, REPLICATES) means of each scrambling. None if the samples are all independent.
    replicates: Floats | None = None

    @classmethod
    def of(cls, term: Term, samples: Samples, count: int, seconds: float, replicated: bool = False) -> "TermStatistics":
        """With a twin, a sample is ½ (fine + twin) − coarse: the paper's equations (25) and (31)."""
        fine = _checked(samples.fine, "fine", term, count)
        coarse = np.zeros_like(fine) if term.is_base else _checked(samples.coarse, "coarse", term, count)
        sample = plain = fine - coarse
        if term.antithetic:
            sample = 0.5 * (plain + (_checked(samples.twin, "antithetic", term, count) - coarse))
        rows = np.stack([sample, plain, fine, coarse])
        replicates = rows.reshape(4, len(fine), -1, REPLICATES).mean(axis=2) if replicated else None
        return cls(Moments.of(rows), seconds, samples.extras, replicates)

    @property
    def count(self) -> int:
        return self.moments.count

    @cached_property
    def sample(self) -> Moments:
        """The term's own sample, whose mean enters the sum."""
        return self.moments[SAMPLE]

    @cached_property
    def plain(self) -> Moments:
        """Fine minus coarse, without the twin."""
        return self.moments[PLAIN]

    @cached_property
    def fine(self) -> Moments:
        return self.moments[FINE]

    @cached_property
    def coarse(self) -> Moments:
        return self.moments[COARSE]

    @cached_property
    def variances(self) -> Floats:
        """(4, quantities): the count times the variance of each mean, which Sobol points bring below a sample's.

        Few samples tend to miss a heavy tail, and a run stops when a variance happens to be low. So each is raised
        by its own standard error.
        """
        moments = self.moments if self.replicates is None else Moments.of(self.replicates)
        doubt = np.sqrt(np.maximum(moments.kurtosis - 1, 0) / moments.count)
        return moments.variance * (self.count / moments.count) * (1 + doubt)

    def merged(self, other: "TermStatistics") -> "TermStatistics":
        extras = dict(self.extras)
        for name, spread in other.extras.items():
            extras[name] = extras[name].merged(spread) if name in extras else spread
        replicates = None
        if self.replicates is not None and other.replicates is not None:
            share = other.count / (self.count + other.count)
            replicates = self.replicates + share * (other.replicates - self.replicates)
        return TermStatistics(self.moments.merged(other.moments), self.seconds + other.seconds, extras, replicates)


def _checked(values: Floats | None, path: str, term: Term, count: int) -> Floats:
    if values is None or np.ndim(values) != 2 or values.shape[1] != count:
        found = "nothing" if values is None else f"shape {np.shape(values)}"
        raise InputError(
            f"The sampler gave {found} for the {path} values on {term}. Return an array of shape (quantities, {count})."
        )
    return np.asarray(values, dtype=np.float64)
