"""Named parameters: numbers, distributions and random fields, and the functions that take them."""

import inspect
import keyword
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from femspde.arrays import Floats
from femspde.checks import finite_number, shown
from femspde.draws import Reading
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only
from femspde.noise.covariances import Brownian, Covariance
from femspde.problem.initial import Random

_RESERVED = ("x", "t", "dw", "integral", "grad")
# A typical draw lies so many deviations out. At the median a factor may be 0, and hide what it multiplies.
_TYPICAL = (0.5, 1.5, 2.5, 3.5)


@dataclass(frozen=True, eq=False)
class RandomNumber:
    """A number as a function of one standard normal, so that it can take a Sobol point."""

    distribution: Any
    covariances = (Brownian(),)

    def __call__(self, normals: Floats) -> Floats:
        quantile = getattr(self.distribution, "ppf", None) or self.distribution.icdf
        return np.asarray(quantile(ndtr(np.clip(normals.astype(np.float64), -8, 8))), np.float64)

    @cached_property
    def typical(self) -> float:
        values = self(np.array(_TYPICAL))
        return float(values[(values != 0).argmax()])

    @cached_property
    def rarity(self) -> float:
        """The chance of the farthest outcomes that hold half the variance, if it is discrete, and otherwise 1.

        Samples of a continuous law show that it has a tail. Those that miss a rare outcome show nothing of it.
        """
        normals = np.linspace(-6, 6, 1201)
        values, chances = self(normals), np.gradient(ndtr(normals))
        if not 1 < len(np.unique(values)) < len(values) / 2:
            return 1.0
        squares = (values - chances @ values) ** 2
        order = np.argsort(-squares)
        least = squares[order][np.searchsorted(np.cumsum((chances * squares)[order]), chances @ squares / 2)]
        return float(chances[squares >= least].sum())


@dataclass(frozen=True, eq=False)
class VariedNumber(RandomNumber):
    """A plain number, which is given to each sample apart so that a derivative can move it."""

    def __call__(self, normals: Floats) -> Floats:
        return np.full(normals.shape, float(self.distribution))


Parameter = float | RandomNumber | Random


def is_distribution(given: Any) -> bool:
    return not isinstance(given, type) and (hasattr(given, "ppf") or hasattr(given, "icdf"))


def checked_parameters(given: Any, fields: Sequence[str]) -> dict[str, Parameter]:
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must be a dict by name, such as {{'k': 0.1}}, but it is {shown(given)}.")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise InputError(f"No function can take a parameter called {shown(name)}. Give it a name such as 'rate'.")
        if name in fields or name in _RESERVED:
            other = "is also the name of a field" if name in fields else "means something else to a function"
            raise InputError(f"A parameter cannot be called {name!r}, which {other}. Rename it.")
    return {name: _checked(name, value) for name, value in given.items()}


def _checked(name: str, given: Any) -> Parameter:
    if isinstance(given, Random | RandomNumber):
        return given
    if isinstance(given, numbers.Real) or (isinstance(given, np.ndarray) and given.ndim == 0):
        value = finite_number(np.asarray(given).item(), f"The parameter {name!r}")
        return given if isinstance(given, int) else value
    if not is_distribution(given):
        hint = " A covariance goes inside one, as in Random(np.exp, Matern(0.3))." * isinstance(given, Covariance)
        raise InputError(
            f"The parameter {name!r} is {shown(given)}. Give a number, a distribution such as "
            f"scipy.stats.norm(1, 0.1), or a Random field.{hint}"
        )
    try:
        values = RandomNumber(given)(np.linspace(-6, 6, 25)[:, None])
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (25, 1) or not np.isfinite(values).all():
        raise InputError(
            f"The distribution of {name!r} does not give one finite number for each probability. Call it with valid "
            "arguments, as in scipy.stats.lognorm(0.5, scale=2), and give each number a parameter of its own."
        )
    return RandomNumber(given)


class FieldFunction:
    """The values of a `Random` parameter, from its Gaussian fields at some points."""

    def __init__(self, name: str, random: Random) -> None:
        self.function = UserFunction(random.function, f"function of the random {name}", random.slots, ["x"])
        self._random = random

    def __call__(self, gaussians: Sequence[Floats], x: Floats, reading: Reading | None) -> Floats:
        function, shape = self.function, gaussians[0].shape
        given = dict(zip(self._random.slots, map(read_only, gaussians), strict=True))
        values = function.numbers(function.reading(reading, given | {"x": read_only(x)}))
        if values.ndim > len(shape) or any(
            n not in (1, m) for n, m in zip(values.shape[::-1], shape[::-1], strict=False)
        ):
            raise function.wrong_shape(values.shape, "an array shaped like the Gaussian field that it gets")
        if not np.isfinite(values.sum()):
            raise InputError(f"The {function} returned NaN or infinity. Make it finite for every draw.")
        return np.broadcast_to(values, shape)

    def at_deviations(self, deviations: Sequence[Any], x: Floats, reading: Reading | None) -> Floats:
        """Where each Gaussian field lies so many standard deviations out. Only a kernel tells how far that is."""
        points, gaussians = x.reshape(len(x), -1).T, []
        for covariance, deviation in zip(self._random.covariances, deviations, strict=True):
            pairs = covariance.pair_function
            variances = pairs(points, points) if pairs else np.full(len(points), 1.0 * isinstance(covariance, Brownian))
            gaussians.append(np.sqrt(np.abs(variances)).reshape(x.shape[1:]) * deviation)
        return self(gaussians, x, reading)


class WithParameters:
    """A user's function with its parameters filled in. Its signature has only what is left, and x for a random field.

    `drawn` names the parameters that differ between samples. A `UserFunction` passes the `Reading` for those.
    """

    def __init__(self, function: Callable[..., Any], parameters: Mapping[str, Parameter], declared: Sequence[Any]):
        self.source, self._parameters, self._declared = function, parameters, declared
        self.drawn = tuple(name for name, each in parameters.items() if isinstance(each, Random | RandomNumber))
        self._fields = {
            name: FieldFunction(name, each) for name, each in parameters.items() if isinstance(each, Random)
        }
        left = [each for each in declared if each.name not in parameters and each.default is each.empty]
        self._positional = [each.name for each in left if each.kind is not each.KEYWORD_ONLY]
        self._takes_x = any(each.name == "x" for each in left)
        if self._fields and not self._takes_x:
            left.append(inspect.Parameter("x", inspect.Parameter.KEYWORD_ONLY))
        self.__signature__ = inspect.Signature(left)

    @classmethod
    def of(cls, function: Any, parameters: Mapping[str, Parameter], hidden: Collection[str] = ()) -> Any:
        """The function itself if it takes none of them. The `hidden` names mean something else to it."""
        try:
            found = inspect.signature(function).parameters.values() if parameters else ()
        except (TypeError, ValueError):
            return function
        declared = [each for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        # An option of a library's object, such as a spline's nu, only happens to have the name.
        offered = [each.name for each in declared if each.default is each.empty or inspect.isfunction(function)]
        taken = {name: parameters[name] for name in offered if name in parameters and name not in hidden}
        return cls(function, taken, declared) if taken and not isinstance(function, np.ufunc) else function

    @property
    def is_constant(self) -> bool:
        return not (self.drawn or self.__signature__.parameters)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.with_reading(None, *arguments, **keywords)

    def with_reading(self, reading: Reading | None, /, *arguments: Any, **keywords: Any) -> Any:
        given = dict(zip(self._positional, arguments, strict=True)) | keywords
        x = given.get("x") if self._takes_x else given.pop("x", None)
        given |= {name: self._value(name, reading, x) for name in self._parameters}
        first = [given.pop(each.name, each.default) for each in self._declared if each.kind is each.POSITIONAL_ONLY]
        return self.source(*first, **given)

    def _value(self, name: str, reading: Reading | None, x: Any) -> Any:
        parameter = self._parameters[name]
        if name not in self.drawn:
            return parameter
        if reading and (values := reading(name)) is not None:
            return read_only(values)
        if isinstance(parameter, RandomNumber):
            return np.full((1, 1), parameter.typical)
        assert isinstance(parameter, Random)
        return self._fields[name].at_deviations(_TYPICAL[:1] * len(parameter.covariances), np.asarray(x), reading)
