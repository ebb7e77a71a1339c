"""Random linear problems on boxes, with answers from the series of their modes. The answers use nothing of femspde.

du = (κ Δu − c u + source(x, t)) dt + noise, with all sides either zero or sealed. Lengths, times and values span
twelve orders of magnitude, and the run lasts from 1e-4 to 1e3 diffusion times.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import exprel

import femspde as fs

# By dimension: the modes along an axis for data and for noise, and the narrowest bump as a share of a side.
MODES, NOISE_MODES, NARROWEST = (1500, 200, 50), (400_000, 1200, 120), (2e-3, 2e-2, 0.1)


@dataclass(frozen=True)
class Case:
    problem: fs.Problem
    quantity: object
    exact: float
    label: str


def random_case(number):
    """A draw is repeated while its answer is under a thousandth of its data, where 1% of it means little."""
    rng = np.random.default_rng([number, 2026])
    while True:
        if case := _Draw(rng).case():
            return case


def _outer(factors, combine=np.multiply):
    return reduce(combine.outer, factors)


class _Draw:
    def __init__(self, rng):
        self.rng, self.dim, self.sealed = rng, rng.choice([1, 2, 3], p=[0.5, 0.42, 0.08]), rng.random() < 0.5
        self.sides = self.power(-6, 6) * 10 ** rng.uniform(-0.4, 0.4, self.dim)
        self.end, self.size = self.power(-6, 6), self.power(-6, 6)
        self.length = self.power((-4, -3, -2)[self.dim - 1], 3)
        self.kappa = self.length * self.sides.min() ** 2 / self.end
        self.reaction = self.power(-2, 2) / self.end * (rng.random() < 0.4)
        self.rates = self.rates_of(MODES[self.dim - 1])
        self.words = [f"{self.dim}-D", "sealed" if self.sealed else "zero", f"{self.length:.1e} diffusion times"]

    def power(self, low, high):
        return 10 ** self.rng.uniform(low, high)

    def waves(self, count):
        return np.pi * (np.arange(count) + (not self.sealed))

    def rates_of(self, count):
        return self.reaction + self.kappa * _outer([(self.waves(count) / side) ** 2 for side in self.sides], np.add)

    def modes_at(self, shares, side):
        """(modes, points) values along one axis."""
        waves = self.waves(MODES[self.dim - 1])[:, None]
        return np.sqrt(np.where(waves > 0, 2, 1) / side) * (np.cos if self.sealed else np.sin)(waves * shares)

    def bump(self):
        """A function of x with height 1, and its coefficients."""
        width = self.power(np.log10(NARROWEST[self.dim - 1]), 0)
        centres, sides = self.rng.uniform(0.2, 0.8, self.dim), self.sides
        shares = (np.arange(4 * len(self.rates)) + 0.5) / (4 * len(self.rates))
        factors = [
            self.modes_at(shares, side) @ np.exp(-(((shares - centre) / width) ** 2) / 2) * side / len(shares)
            for centre, side in zip(centres, sides, strict=True)
        ]

        def function(x):
            return np.exp(
                -sum(((x[axis] / sides[axis] - centres[axis]) / width) ** 2 for axis in range(len(sides))) / 2
            )

        self.words.append(f"width {width:.1e}")
        return function, _outer(factors)

    def source(self):
        """A drift, and what it leaves of each mode at the end."""
        kind, rates, end = self.rng.choice(["steady", "pulse", "wave"]), self.rates, self.end
        self.words.append(f"{kind} source")
        shape, coefficients = self.bump()
        height = self.size * (1 / end + rates.flat[0])
        if kind == "steady":
            return lambda x: height * shape(x), height * coefficients * end * exprel(-rates * end)
        if kind == "pulse":
            span = end * self.power(-4, -0.3)
            start, height = self.rng.uniform(0, end - span), self.size / span
            left = height * coefficients * np.exp(-rates * (end - start - span)) * span * exprel(-rates * span)
            return lambda x, t: height * shape(x) * ((t >= start) & (t < start + span)), left
        omega = 2 * np.pi * self.power(-0.5, 2) / end
        swing = ((np.exp(1j * omega * end) - np.exp(-rates * end)) / (rates + 1j * omega)).imag
        left = height * coefficients * (end * exprel(-rates * end) + swing)
        return lambda x, t: height * shape(x) * (1 + np.sin(omega * t)), left

    def additive(self):
        """A covariance, and the mean square norm that it leaves at the end."""
        kinds = ["modes", *["white", "matern"] * int(self.dim == 1), *["fractional"] * 2 * int(self.rates.flat[0] > 0)]
        kind, rates = self.rng.choice(kinds), self.rates
        self.words.append(f"{kind} noise")
        if kind == "modes":
            functions, coefficients = zip(*(self.bump() for _ in range(self.rng.integers(1, 4))), strict=True)
            covariance, variances = fs.Modes(list(functions)), sum(each**2 for each in coefficients)
        elif kind == "matern":
            share, waves = self.power(-2, 0.5), self.waves(len(rates))
            covariance = fs.Matern(share * self.sides[0], nu=0.5)
            self.words.append(f"length {share:.1e}")
            # ∫∫ exp(−|x − y| / share) e(x) e(y) on the unit interval, in closed form.
            decay, ends = 1 / share, 1 - np.cos(waves) * np.exp(-1 / share)
            edge = (-(decay**2) if self.sealed else waves**2) * 4 * ends / (decay**2 + waves**2) ** 2
            variances = self.sides[0] * (2 * decay / (decay**2 + waves**2) + edge / np.where(waves > 0, 1, 2))
        else:
            smoothness = 0 if kind == "white" else self.rng.uniform((0.2, 1.2, 2.2)[self.dim - 1], 3)
            self.words.append(f"s = {smoothness:.1f}")
            rates = self.rates_of(NOISE_MODES[self.dim - 1])
            covariance, variances = fs.Fractional(smoothness) if smoothness else fs.White(), rates**-smoothness
        return covariance, np.sum(variances * self.end * exprel(-2 * rates * self.end))

    def case(self):
        rng, given, mean = self.rng, {}, np.zeros_like(self.rates)
        if rng.random() < 0.6:
            self.words.append("initial value")
            shape, coefficients = self.bump()
            size = self.size
            given["initial"], mean = (lambda x: size * shape(x)), size * coefficients * np.exp(-self.rates * self.end)
        if rng.random() < 0.6:
            given["drift"], left = self.source()
            mean = mean + left
        square, measure = np.sum(mean**2), self.sides.prod()
        if set(given) == {"initial"} and rng.random() < 0.5:
            # One Brownian motion multiplies the whole field by a lognormal number.
            sigma = rng.uniform(0.1, 0.8) / self.end**0.5
            given["noise"], variance = fs.Pointwise(lambda u: sigma * u, fs.Brownian()), np.expm1(sigma**2 * self.end)
            self.words.append("multiplicative noise")
            variance *= square
        else:
            covariance, unit = self.additive()
            variance = (square or self.size**2 * measure) * self.power(-2, 1)
            given["noise"] = fs.Additive(covariance, np.sqrt(variance / unit))
        quantity, exact, scale = self.question(mean, square + variance)
        if abs(exact) < 1e-3 * scale or square + variance < 1e-6 * self.size**2 * measure:
            return None
        boundary = fs.Neumann() if self.sealed else fs.Dirichlet()
        operator = {"diffusivity": self.kappa, "reaction": self.reaction, "boundary": boundary}
        problem = fs.Problem(fs.box(self.sides.tolist()), end_time=self.end, **operator, **given)
        return Case(problem, quantity, float(exact), ", ".join(self.words))

    def question(self, mean, square):
        """A quantity, its mean, and the size below a thousandth of which that is lost in the field's own."""
        kind, measure = self.rng.choice(["norm", "norm", "integral", "point"]), self.sides.prod()
        self.words.append(kind)
        if kind == "norm":
            return fs.SquaredNorm(), square, square
        # A linear quantity must be a tenth of the field, or the noise would hide it.
        if kind == "integral":
            waves = self.waves(len(mean))
            ones = (waves == 0) * 1.0 if self.sealed else np.sqrt(2) * (1 - np.cos(waves)) / waves
            weights = _outer([ones * side**0.5 for side in self.sides])
            return fs.Integral(), np.sum(mean * weights), 100 * (square * measure) ** 0.5
        shares = self.rng.uniform(0.2, 0.8, self.dim)
        weights = _outer([self.modes_at(share, side)[:, 0] for share, side in zip(shares, self.sides, strict=True)])
        return fs.PointValue(shares * self.sides), np.sum(mean * weights), 100 * (square / measure) ** 0.5
