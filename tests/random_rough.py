"""Random problems that are neither linear nor smooth, with answers that use nothing of femspde.

Each has a feature far narrower than its box, and a threshold that only the feature passes. Away from the walls the
field is normal, with a mean and a variance that follow from the heat kernel. Lengths, times and values span twelve
orders of magnitude, and each threshold is written in one of several ways that mean the same.
"""

import numpy as np
from random_linear import Case
from scipy.interpolate import interp1d
from scipy.special import erfc, ndtr

import femspde as fs

# By dimension: the decades of a feature's width, as a share of the side.
WIDTHS = ((-3.3, -1.5), (-1.9, -1.4))


def by_loop(values, limit):
    passed = np.zeros(np.shape(values))
    for number, row in enumerate(np.atleast_1d(values)):
        passed[number] = row > limit
    return passed


SPELLINGS = {
    "comparison": lambda values, limit: 1.0 * (values > limit),
    "asarray": lambda values, limit: np.where(np.asarray(values) > limit, 1.0, 0.0),
    "table": lambda values, limit: interp1d([-1e300, limit, 1e300], [0, 1, 1], kind="previous")(values),
    "loop": by_loop,
}


def random_rough_case(number):
    draw = _Draw(np.random.default_rng([number, 2027]))
    kinds = [draw.fixed_wall, draw.heated_wall, draw.source, draw.spill, draw.narrow_noise, draw.switch]
    return kinds[number % len(kinds)]()


class _Draw:
    def __init__(self, rng):
        self.rng, self.dim = rng, int(rng.choice([1, 2], p=[0.6, 0.4]))
        self.side, self.end, self.size = (self.power(-6, 6) for _ in range(3))
        self.width = self.side * self.power(*WIDTHS[self.dim - 1])
        self.offset = self.size * rng.choice([0, 0, 3, -20])
        self.spelling = rng.choice(list(SPELLINGS))
        self.above = SPELLINGS[self.spelling]
        self.centre = self.side * rng.uniform(0.35, 0.65, self.dim)
        # The distance from a wall or from the centre. Nothing reaches further.
        self.r = (np.arange(20_000) + 0.5) / 20_000 * 10 * self.width

    def power(self, low, high):
        return 10 ** self.rng.uniform(low, high)

    def problem(self, **given):
        mesh = fs.box([self.side] * self.dim, int(self.rng.choice([4, 5, 8])))
        return fs.Problem(mesh, **{"boundary": fs.Neumann(), "initial": self.offset, "end_time": self.end} | given)

    def bump(self, width):
        centre = self.centre
        return lambda x: np.exp(-sum((x[axis] - place) ** 2 for axis, place in enumerate(centre)) / (2 * width**2))

    def spread(self, width, kappa, times):
        """(times, r): the bump after diffusing for so long."""
        squares = width**2 + 2 * kappa * np.reshape(times, (-1, 1))
        return (width**2 / squares) ** (self.dim / 2) * np.exp(-(self.r**2) / (2 * squares))

    def over_time(self, function, start, end):
        """The integral of a function of the time that is left, which may change fast where that is short."""
        points, weights = np.polynomial.legendre.leggauss(80)
        shares = (points + 1) / 2
        return (end - start) * (1.5 * weights * shares**2) @ function(start + (end - start) * shares**3)

    def hiss(self, peak):
        """Noise that is uniform in space, or none, and its deviation at the end."""
        deviation = peak * self.rng.choice([0, 0.003, 0.03])
        return fs.Additive(fs.Brownian(), deviation / self.end**0.5) if deviation else None, deviation

    def case(self, kind, problem, mean, deviation, peak, at_wall=False):
        """The integral of a function that vanishes well above the background."""
        low = peak * self.rng.uniform(0.2, 0.7)
        high, shape, above = (
            low + peak * self.rng.uniform(0.1, 0.25),
            self.rng.choice(["step", "ramp", "band"]),
            self.above,
        )
        first, second, deviation = self.offset + low, self.offset + high, deviation + 1e-9 * peak
        z = np.clip((mean - low) / deviation, -1e12, 1e12)
        function, expected = {
            "step": (lambda u: above(u, first), ndtr(z)),
            "ramp": (
                lambda u: (u - first) * above(u, first),
                deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)),
            ),
            "band": (lambda u: above(u, first) - above(u, second), ndtr(z) - ndtr((mean - high) / deviation)),
        }[shape]
        return self.finished(f"{kind}, {shape}", problem, fs.Integral(function), expected, at_wall)

    def finished(self, kind, problem, quantity, expected, at_wall=False):
        lengths = self.side ** (self.dim - 1) if at_wall else (2, 2 * np.pi * self.r)[self.dim - 1]
        label = f"{self.dim}-D {kind}, {self.spelling}, width {self.width / self.side:.1e}"
        return Case(problem, quantity, float(np.sum(lengths * expected) * 2 * self.r[0]), label)

    def fixed_wall(self):
        sides = {"left": fs.Dirichlet(self.offset + self.size), ...: fs.Neumann()}
        problem = self.problem(diffusivity=self.width**2 / self.end, boundary=sides)
        return self.case("fixed wall", problem, self.size * erfc(self.r / (2 * self.width)), 0, self.size, True)

    def heated_wall(self):
        kappa, z, (noise, deviation) = self.width**2 / self.end, self.r / (2 * self.width), self.hiss(self.size)
        flux = self.size * kappa / self.width * np.sqrt(np.pi) / 2
        problem = self.problem(diffusivity=kappa, boundary={"left": fs.Neumann(flux), ...: fs.Neumann()}, noise=noise)
        mean = self.size * (np.exp(-(z**2)) - np.sqrt(np.pi) * z * erfc(z))
        return self.case("heated wall", problem, mean, deviation, self.size, True)

    def source(self):
        """It may be on for only a part of the run."""
        width, kappa = self.width * self.power(-0.7, 0), self.width**2 / self.end * self.power(-1.5, -0.3)
        start = self.end * self.rng.choice([0, self.rng.uniform(0.1, 0.8)])
        stop = start + (self.end - start) * (self.power(-2, 0) if start else 1)
        mean = self.over_time(lambda left: self.spread(width, kappa, left), self.end - stop, self.end - start)
        rate, bump, (noise, deviation) = self.size / mean[0], self.bump(width), self.hiss(self.size)
        drift = (lambda x, t: rate * bump(x) * ((t > start) & (t < stop))) if start else lambda x: rate * bump(x)
        problem = self.problem(diffusivity=kappa, drift=drift, noise=noise)
        return self.case("source", problem, rate * mean, deviation, self.size)

    def spill(self):
        width, kappa = self.width * self.power(-1, 0), self.width**2 / self.end * self.power(-1.5, -0.3)
        mean, bump, offset = self.spread(width, kappa, self.end)[0], self.bump(width), self.offset
        height, (noise, deviation) = self.size / mean[0], self.hiss(self.size)
        problem = self.problem(diffusivity=kappa, initial=lambda x: offset + height * bump(x), noise=noise)
        return self.case("spill", problem, height * mean, deviation, self.size)

    def narrow_noise(self):
        width, kappa = self.width * self.power(-0.5, 0), self.width**2 / self.end * self.power(-1.5, -0.3)
        deviation = np.sqrt(self.over_time(lambda left: self.spread(width, kappa, left) ** 2, 0, self.end))
        scale, bump = self.size / deviation[0], self.bump(width)
        problem = self.problem(diffusivity=kappa, noise=fs.Additive(fs.Brownian(), lambda x: scale * bump(x)))
        return self.case("narrow noise", problem, 0 * self.r, scale * deviation, self.size)

    def switch(self):
        """A narrow heater that a thermostat turns off, or whose rate is raised once it has passed a limit."""
        bump, above, rate, offset = self.bump(self.width), self.above, self.size / self.end, self.offset
        limit, gain = self.size * self.rng.uniform(0.2, 0.8), self.rng.choice([0, self.rng.uniform(1.5, 4)])
        plain = self.size * self.spread(self.width, 0, 0)[0]
        problem = self.problem(
            diffusivity=1e-7 * self.width**2 / self.end,
            drift=lambda u, x: rate * bump(x) * (1 + (gain - 1) * above(u, offset + limit)),
        )
        rise = np.minimum(plain, limit) + gain * np.maximum(plain - limit, 0)
        return self.finished("switch", problem, fs.Integral(lambda u: u - offset), rise)
