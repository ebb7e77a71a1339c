"""A problem with its parameters put into all its functions."""

import copy
import dataclasses
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.noise.covariances import Covariance
from femspde.problem.boundary import Condition
from femspde.problem.coupling import Coupling
from femspde.problem.initial import Random, Series
from femspde.problem.parameters import Parameter, WithParameters, checked_parameters
from femspde.problem.sources import PointSource
from femspde.problem.subdomains import BySubdomain
from femspde.problem.terms import Modal, NoiseTerm

if TYPE_CHECKING:
    from femspde.problem.problem import Problem

_OF_OPERATOR = ("diffusivity", "reaction", "capacity", "velocity", "boundary", "coupling", "sources")
_ROLES = (*_OF_OPERATOR, "drift", "flux", "noise", "initial")
_HOLDERS = (BySubdomain, Condition, Coupling, Covariance, NoiseTerm, PointSource, Series)


def substituted(problem: "Problem") -> "Problem":
    """A copy whose functions no longer name any parameter. Each `Random` coefficient has joined its `parameters`."""
    walk = _Substitution(checked_parameters(problem.parameters, problem.fields), problem.fields)
    changes = {role: walk.changed(getattr(problem, role), role) for role in _ROLES}
    if not walk.parameters:
        return problem
    result = copy.copy(problem)
    vars(result).update(changes, parameters=walk.parameters)
    return result


class _Substitution:
    def __init__(self, parameters: dict[str, Parameter], fields: Collection[str]) -> None:
        self.parameters, self._fields, self._done = parameters, fields, dict[Any, Any]()
        self._given = set(parameters)
        parameters.update({name: self._field(each) for name, each in parameters.items() if isinstance(each, Random)})

    def changed(self, given: Any, role: str, hidden: Collection[str] = (), is_shared: bool = False) -> Any:
        """`is_shared` says that all samples must have the same. What was used twice stays one object."""
        key = id(given), role in ("initial", "derivative") and role, tuple(hidden), is_shared
        if key not in self._done:
            self._done[key] = given, self._changed(given, role, hidden, is_shared)
        return self._done[key][1]

    def _changed(self, given: Any, role: str, hidden: Collection[str], is_shared: bool) -> Any:
        if isinstance(given, Mapping | list | tuple):
            old = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
            new = {key: self.changed(entry, role, hidden, is_shared) for key, entry in old.items()}
            if all(new[key] is old[key] for key in old):
                return given
            return new if isinstance(given, Mapping) else tuple(new.values())
        if isinstance(given, Random):
            return self._random(given) if role == "initial" else self._coefficient(given, role)
        if isinstance(given, _HOLDERS):
            return self._holder(given, role)
        if not callable(given) or (function := self._function(given, hidden)) is given:
            return given
        if function.drawn and is_shared:
            raise InputError(
                f"The {UserFunction(lambda: None, 'function', (), source=given)} takes {function.drawn[0]!r}, but a "
                "covariance, a Series and the pieces of a dict of initial values are the same for all samples. So it "
                "cannot be random or differentiated. Put it in the noise's scale, or in one function of x."
            )
        if function.drawn and role == "initial":
            return Random(function, ())
        is_folded = function.is_constant and not is_shared and role != "derivative"
        # A number keeps all that only numbers can have, such as a spectral space.
        return UserFunction(function, role, ())({}) if is_folded else function

    def _function(self, given: Any, hidden: Collection[str]) -> Any:
        return WithParameters.of(given, {name: self.parameters[name] for name in self._given}, hidden)

    def _holder(self, given: Any, role: str) -> Any:
        if not dataclasses.is_dataclass(given) or isinstance(given, type):
            return given
        hidden = ("k", "y") if isinstance(given, Covariance) else ("k",) * isinstance(given, Series | Modal)
        is_shared = isinstance(given, BySubdomain | Covariance | Series)
        old = {each.name: getattr(given, each.name) for each in dataclasses.fields(given) if each.init}
        new = {n: self.changed(entry, n if n == "derivative" else role, hidden, is_shared) for n, entry in old.items()}
        return given if all(new[name] is old[name] for name in old) else dataclasses.replace(given, **new)

    def _random(self, given: Random) -> Random:
        function, covariance = self._function(given.function, given.slots), self.changed(given.covariance, "covariance")
        return given if function is given.function and covariance is given.covariance else Random(function, covariance)

    def _field(self, given: Random) -> Random:
        random = self._random(given)
        if not random.covariances:
            raise InputError("A Random field needs a covariance, as in Random(np.exp, Matern(0.3)).")
        if others := [n for n in getattr(random.function, "drawn", ()) if isinstance(self.parameters[n], Random)]:
            raise InputError(
                f"The function of a Random field takes the field {others[0]!r}. It may take only numbers and "
                "distributions. Combine two fields in the coefficient that uses them."
            )
        return random

    def _coefficient(self, given: Random, role: str) -> WithParameters:
        taken = {*self.parameters, *self._fields}
        name = next(each for each in (role, *(f"{role}_{n}" for n in range(2, len(taken) + 3))) if each not in taken)
        self.parameters[name] = random = self._field(given)
        return WithParameters(_Itself(name), {name: random}, ())


@dataclasses.dataclass(frozen=True)
class _Itself:
    name: str

    @property
    def __name__(self) -> str:
        return "Random"

    def __call__(self, **parameters: Any) -> Any:
        return parameters[self.name]
