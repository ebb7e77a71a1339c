"""What every covariance offers."""

from collections.abc import Callable
from typing import Any, Protocol

from femspde.arrays import Floats
from femspde.functions import UserFunction
from femspde.noise.factorization import PairFunction
from femspde.noise.increments import Increments
from femspde.noise.spectrum import Spectrum
from femspde.noise.truncation import Growth
from femspde.space.protocol import Ladder, Space

# Enough to tell an eigenvalue of zero from a small one.
FEW_MODES = 4


class Site(Protocol):
    """The domain and the equation in which a covariance is used."""

    ladder: Ladder
    periods: Floats  # (periods, coordinates) shifts that join periodic sides

    @property
    def typical_points(self) -> Floats:
        """(points, coordinates), spread evenly over the domain."""

    @property
    def diffusivity(self) -> float:
        """Typical of the field whose operator a fractional Q is a power of."""

    @property
    def lowest_rate(self) -> float:
        """The lowest eigenvalue of that operator."""

    def scattered(self, count: int) -> Floats:
        """So many more points of that kind."""

    def integrated(self, function: UserFunction) -> Callable[..., Any]:
        """A function of x, or a stand-in for it that the spaces integrate, if it is rough."""

    def resolved(self, function: UserFunction, **given: Any) -> None:
        """Have the meshes resolve a function of x."""

    def features(self, function: UserFunction) -> Floats:
        """(points, coordinates) at the narrow features of a function of x. There are none if it is smooth."""


class Covariance:
    """A new kind is a frozen dataclass that derives from this and defines `increments`. The rest has defaults.

    Its increments map standard normals to W. Noise with jumps would be a kind of `Increments` that is not linear.
    """

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        """W on one space.

        Args:
            space: the level's space.
            modes: K, or None for no truncation, which only a covariance with a `power` is asked for.
            field: the field whose operator defines a fractional Q.
            as_coefficients: whether W is wanted in the eigenbasis, which again needs a `power`.
        """
        raise NotImplementedError

    def fitted(self, site: Site) -> "Covariance":
        """The same covariance, in the form that suits this domain."""
        return self

    def spectrum(self, site: Site) -> Spectrum | None:
        """The scales that hold its variance. None if there are no fine ones."""
        return None

    def growth(self, dim: int, order: float) -> Growth:
        """How many modes each level takes, beside a space whose error is of that order."""
        return Growth.for_unknown_decay(dim)

    def modes_on(self, ladder: Ladder, resolution: int) -> int | None:
        """K, if the covariance sets it in place of `growth` and the number of unknowns."""
        return self.fixed_modes

    def enough_modes(self, site: Site, smoothing: float) -> int | None:
        """A K beyond which the modes no longer matter, where diffusion smooths over that length. None if unknown."""
        return None

    def regularity(self, dim: int) -> float:
        """α, where the solution of the heat equation with this noise lies in H^α."""
        return 1.0

    def field_order(self, points: Floats, dim: int) -> float:
        """The power of the distance at which the mean square change of W vanishes near some points, up to 2.

        A mesh misses that much of a random coefficient, so this bounds the order of the error.
        """
        return 2.0 if self.power is None else min(2.0, 2 * self.power - dim)

    @property
    def pair_function(self) -> PairFunction | None:
        """The covariance between two points, if it is given as a kernel."""
        return None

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
        """Whether it is a kernel. Its variance at each point is then known, whatever a level's modes leave out."""
        return False

    @property
    def work_per_mode(self) -> float | None:
        """Nanoseconds for one increment, where the modes are summed by a transform and not held as a matrix."""
        return None
