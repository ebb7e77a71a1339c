"""Powers of the equation's own operator."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number
from femspde.errors import InputError
from femspde.noise.covariances.base import FEW_MODES, Covariance, Site
from femspde.noise.increments import Increments, ModeCoefficients, NodalExpansion, TransformedExpansion
from femspde.noise.solved import SolvedIncrements
from femspde.noise.spectrum import Spectrum
from femspde.noise.truncation import Growth
from femspde.space.eigenmodes import NodalModes
from femspde.space.protocol import Space


class _Power(Covariance):
    @property
    def _skipped_modes(self) -> int:
        return 0

    @property
    def power(self) -> float:
        raise NotImplementedError

    def growth(self, dim: int, order: float) -> Growth:
        return Growth.for_power(self.power, dim, order)

    def regularity(self, dim: int) -> float:
        return 1 + self.power - dim / 2

    def spectrum(self, site: Site) -> Spectrum | None:
        """By Weyl's law on the bounding box. A fast reaction, or a thin domain, keeps it flat over many modes."""
        extent, dim = np.ptp(site.ladder.mesh.local_points, axis=0), site.ladder.mesh.dim
        lengths = extent.max() / 2.0 ** np.arange(1, 25)
        modes = np.prod(np.maximum(extent / lengths[:, None], 1), axis=1)
        rate = site.diffusivity * np.pi**2 * dim / extent.max() ** 2
        rates = 1 + site.diffusivity * (np.pi / lengths) ** 2 * dim / 4 / max(site.lowest_rate, rate)
        return Spectrum(lengths, np.diff(modes, prepend=0) * (rates / rates[0]) ** -self.power, modes)

    def __str__(self) -> str:
        return f"covariance (−A)^−{self.power:g}" if self.power else "white noise"

    def increments(self, space: Space, modes: int | None, field: int, as_coefficients: bool) -> Increments:
        smoothness, count, skipped = self.power, modes or space.dofs, self._skipped_modes
        if modes is None and (pencil := space.pencil(field)):
            lowest = _lowest(space.lowest_rates(FEW_MODES, field), skipped) if smoothness or skipped else 1.0
            return SolvedIncrements(pencil, smoothness, lowest, space.nodes, bool(skipped))
        eigenpairs = space.modes(max(count, 1 + skipped), field)
        if smoothness or skipped:
            _lowest(space.modes(max(count, FEW_MODES), field).values, skipped)
        with np.errstate(over="ignore"):
            amplitudes = np.append(np.zeros(skipped), eigenpairs.values[skipped:] ** (-smoothness / 2))
        if not np.isfinite(amplitudes).all():
            raise InputError(f"(−A)^−{smoothness:g} overflows. Lower the smoothness, or change the units.")
        if as_coefficients:
            return ModeCoefficients(amplitudes, space)
        if not isinstance(eigenpairs, NodalModes):
            return TransformedExpansion(space, eigenpairs, amplitudes)
        return NodalExpansion(eigenpairs.vectors[:, skipped:] * amplitudes[skipped:], numbered=False, ordered=True)


@dataclass(frozen=True)
class Fractional(_Power):
    """Q = (−A)^−s, whose modes are the eigenfunctions of A. It needs a positive definite −A, and s > d/2 − 1.

    Attributes:
        smoothness: s. The larger it is, the smoother the noise. It has values at points for s > d/2.
        field: in a system, the field whose operator is A. By default the first.
        mean_zero: leave out the constant mode, so that the noise conserves mass. It is for zero-flux or periodic
            sides without a reaction, where the constant has the eigenvalue zero.

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("square", diffusivity=0.05, noise=fs.Additive(fs.Fractional(2)))
        ```
    """

    smoothness: float
    field: str | None = None
    mean_zero: bool = False

    def __post_init__(self) -> None:
        finite_number(self.smoothness, "smoothness")

    @property
    def power(self) -> float:
        return self.smoothness

    @property
    def operator_field(self) -> str | None:
        return self.field

    @property
    def _skipped_modes(self) -> int:
        return int(bool(self.mean_zero))


@dataclass(frozen=True)
class White(_Power):
    """Space-time white noise, Q = I. Solutions are functions in one dimension only.

    Example:
        ```python
        import femspde as fs

        problem = fs.Problem("interval", noise=fs.Additive(fs.White()))
        ```
    """

    @property
    def power(self) -> float:
        return 0.0


def _lowest(values: Floats, skipped: int) -> float:
    zero = 1e-9 * np.abs(values).max()
    if skipped and abs(values[0]) > zero:
        raise InputError("mean_zero needs zero-flux or periodic sides and no reaction rate. Leave it out.")
    if values[skipped] <= zero:
        raise InputError(
            "Fractional noise, Q = (−A)^−s, needs a positive definite −A, but zero-flux boundaries or a negative "
            "reaction rate give it an eigenvalue of zero or less. Use Matern noise, add a positive reaction rate, or "
            "leave out the constant mode with mean_zero=True."
        )
    return float(values[skipped])
