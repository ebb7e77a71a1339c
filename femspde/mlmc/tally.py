"""What is kept of a term's samples."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError, SampleError
from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.protocol import Samples, Term

# Beyond this a variance, times a count or a cost, is no longer a float.
LARGEST_SAMPLE = 1e120


@dataclass(frozen=True)
class Tally:
    """Moments of a term's samples, as arrays over the quantities. The base's coarse value is 0."""

    moments: Moments  # (4, quantities): sample, plain, fine, coarse
    seconds: float  # sampling alone, summed over the blocks
    extras: dict[str, Spread]

    @classmethod
    def of(cls, term: Term, samples: Samples, count: int, seconds: float) -> "Tally":
        fine = _checked(samples.fine, "fine", term, count)
        coarse = _checked(samples.coarse, "coarse", term, count) if term.coupled else np.zeros_like(fine)
        sample = plain = fine - coarse
        if term.antithetic:
            sample = 0.5 * (plain + (_checked(samples.twin, "antithetic", term, count) - coarse))
        return cls(Moments.of(np.stack([sample, plain, fine, coarse])), seconds, samples.extras)

    @property
    def count(self) -> int:
        return self.moments.count

    @property
    def sample(self) -> Moments:
        """The term's own sample, whose mean enters the sum."""
        return self.moments[0]

    @property
    def plain(self) -> Moments:
        """Fine minus coarse, without the twin."""
        return self.moments[1]

    @property
    def fine(self) -> Moments:
        return self.moments[2]

    @property
    def coarse(self) -> Moments:
        return self.moments[3]

    def merged(self, other: "Tally") -> "Tally":
        extras = dict(self.extras)
        for name, spread in other.extras.items():
            extras[name] = extras[name].merged(spread) if name in extras else spread
        return Tally(self.moments.merged(other.moments), self.seconds + other.seconds, extras)


def _checked(values: Floats | None, path: str, term: Term, count: int) -> Floats:
    if values is None or np.ndim(values) != 2 or values.shape[1] != count:
        found = "nothing" if values is None else f"shape {np.shape(values)}"
        raise InputError(
            f"The sampler gave {found} for the {path} values on level {term.level}. "
            f"Return an array of shape (quantities, {count})."
        )
    values = np.asarray(values, dtype=np.float64)
    usable = np.abs(values) <= LARGEST_SAMPLE
    if not usable.all():
        raise SampleError(
            f"A {path} sample on level {term.level} is {values[~usable][0]:.3g}, which cannot be averaged. "
            "Check that the quantity is defined for every state, and that the paths do not blow up."
        )
    return values
