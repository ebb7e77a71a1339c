"""What every covariance offers."""

from femspde.noise.increments import Increments
from femspde.noise.truncation import Growth
from femspde.space.protocol import Space

# Enough to tell an eigenvalue of zero from a small one.
FEW_MODES = 4


class Covariance:
    """A new kind is a frozen dataclass that derives from this and defines `increments`. The rest has defaults."""

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        """W on one space.

        Args:
            space: the level's space.
            modes: K, or None for no truncation, which only a covariance with a `power` is asked for.
            field: the field whose operator defines a fractional Q.
            as_coefficients: whether W is wanted in the eigenbasis, which again needs a `power`.
        """
        raise NotImplementedError

    def growth(self, dim: int) -> Growth:
        """How many modes each level takes."""
        return Growth.for_unknown_decay(dim)

    @property
    def power(self) -> float | None:
        """s where Q = (−A)^−s, and otherwise None."""
        return None

    @property
    def operator_field(self) -> str | None:
        """The field whose operator is that A, if it is not the first."""
        return None

    @property
    def fixed_modes(self) -> int | None:
        """The number of modes, if there are finitely many."""
        return None

    @property
    def is_factorized(self) -> bool:
        """Whether each level finds its modes by factorizing a kernel."""
        return False

    @property
    def may_decay_slowly(self) -> bool:
        """Whether the variances of the modes may fall as slowly as one likes."""
        return False
