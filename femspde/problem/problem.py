"""The statement of a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from femspde.checks import finite_number, one_of, positive_number
from femspde.errors import InputError
from femspde.mesh.interpolant import with_interpolants
from femspde.mesh.reading import read_mesh
from femspde.noise.covariances import Covariance
from femspde.problem.coefficients import FieldCoefficient, per_field
from femspde.problem.initial import Random, Series
from femspde.problem.operators import operators_of
from femspde.problem.terms import Modal, NoiseTerm, Pointwise
from femspde.space.operator import Operator

_RESERVED = ("x", "t", "dw", "k", "integral")


@dataclass(frozen=True, eq=False)
class Problem:
    """dX = (A X + drift(X)) dt + Σ noise terms, with A u = ∇·(diffusivity ∇u) − reaction · u.

    Functions are plain NumPy. They name what they need: the fields, as (nodes, samples) arrays, the
    position `x`, whose x[0] is the first coordinate, and the time `t`.

    mesh: anything that `read_mesh` takes.
    fields: the names of the unknowns. In a system, other arguments may be a tuple or dict over them.
    diffusivity: a number (1 by default), a tensor, a function of x, or a dict of these by subdomain.
    reaction: a number, a function of x, or a dict by subdomain.
    form: a symmetric `skfem.BilinearForm` for −A, in place of the diffusivity.
    boundary: one condition, or a dict by name, where the key `...` is the rest. Zero values by default.
    drift: F, a number or a function of the fields, x, t and `integral`.
    noise: an `Additive`, `Pointwise`, `NonLocal` or `Modal` term, or a list with independent processes.
    initial: a number, a function of x, a `Series` or a `Random`.
    calculus: "ito" or "stratonovich".
    damped_start: whether the first step damps the stiff part of the initial value, which Crank–Nicolson
        would let ring. By default it does, unless the initial value is a `Series`.
    quantity: what `estimate`, `rates` and `simulate` measure unless they are told otherwise.
    about: text and numbers to store with results. They are part of a checkpoint's identity.
    """

    mesh: Any
    _: KW_ONLY
    fields: Sequence[str] = ("u",)
    diffusivity: Any = None
    reaction: Any = 0.0
    form: Any = None
    boundary: Any = None
    drift: Any = None
    noise: NoiseTerm | Sequence[NoiseTerm] | None = None
    initial: Any = 0.0
    end_time: float = 1.0
    calculus: str = "ito"
    damped_start: bool | None = None
    quantity: Any = None
    about: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", _checked_fields(self.fields))
        positive_number(self.end_time, "end_time")
        one_of(self.calculus, ("ito", "stratonovich"), "calculus")
        if not isinstance(self.about, Mapping):
            raise InputError(f"about must be a dict, such as {{'run': 'first try'}}, but it is {self.about!r:.40}.")
        object.__setattr__(self, "mesh", read_mesh(self.mesh))
        for role in ("initial", "diffusivity", "reaction"):
            object.__setattr__(self, role, with_interpolants(self.mesh, getattr(self, role), role, self.fields))
        Statement(self).check()


def _checked_fields(fields: Any) -> tuple[str, ...]:
    names = (fields,) if isinstance(fields, str) else tuple(fields) if isinstance(fields, Sequence) else ()
    if not names or not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"fields must be different names, such as ('u', 'v'), but it is {fields!r}.")
    if taken := [name for name in names if name in _RESERVED]:
        raise InputError(f"A field cannot be called {taken[0]!r}, which functions use for something else. Rename it.")
    return names


class Statement:
    """A problem in the one form that the scheme reads."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a femspde.Problem, but got {problem!r:.60}. See femspde.models for stock ones.")
        self.problem, self.mesh, self.fields = problem, problem.mesh, tuple(problem.fields)
        noise = problem.noise
        self.terms: tuple[NoiseTerm, ...] = tuple(noise) if isinstance(noise, Sequence) else (noise,) if noise else ()
        self.drift = None if problem.drift is None else self.coefficient(problem.drift, "drift", "x", "t", "integral")
        self.operators: tuple[Operator, ...] = operators_of(
            self.mesh, self.fields, problem.diffusivity, problem.reaction, problem.form, problem.boundary
        )
        # A function or a `Random` that is not given field by field returns a value for each field.
        entries = per_field(problem.initial, self.fields, "initial value")
        self.initial_is_joint = entries is None
        self.initial = entries or [problem.initial] * len(self.fields)
        self.randoms = tuple(dict.fromkeys(entry for entry in self.initial if isinstance(entry, Random)))

    @cached_property
    def covariances(self) -> tuple[Covariance, ...]:
        """Those of the noise terms, then those of the random initial values."""
        starts = (covariance for random in self.randoms for covariance in random.covariances)
        return (*(term.covariance for term in self.terms), *starts)

    @property
    def damped_start(self) -> bool:
        if self.problem.damped_start is not None:
            return self.problem.damped_start
        return not any(isinstance(entry, Series) for entry in self.initial)

    def coefficient(self, given: Any, role: str, *extras: str) -> FieldCoefficient:
        return FieldCoefficient(given, role, self.fields, self.fields, extras)

    def state_free(self, given: Any, role: str) -> FieldCoefficient:
        return FieldCoefficient(given, role, self.fields, [], ["x", "t"])

    def field_of(self, covariance: Covariance) -> int:
        name = covariance.operator_field
        return 0 if name is None else self.fields.index(one_of(name, self.fields, "field"))

    def check(self) -> None:
        for term in self.terms:
            if not isinstance(term, NoiseTerm):
                raise InputError(
                    f"The noise holds {term!r:.60}, which is no noise term. Wrap a covariance in one, as in "
                    "Additive(Fractional(2)) or Pointwise(lambda u: u, Fractional(2))."
                )
        for covariance in self.covariances:
            if not isinstance(covariance, Covariance):
                raise InputError(
                    f"{covariance!r:.60} is no covariance. Use Fractional, Matern, Kernel, Modes, Brownian or White."
                )
            self.field_of(covariance)
        for term in self.terms:
            self._check_roughness(term)
        for covariance in self.covariances[len(self.terms) :]:
            if (smoothness := covariance.power) is not None and smoothness <= self.mesh.dim / 2:
                raise InputError(
                    f"A random initial value with smoothness {smoothness:g} has no values at points. "
                    f"Give it a smoothness above d/2 = {self.mesh.dim / 2:g}, or use Matern."
                )
        for entry in self.initial:
            if not (callable(entry) or isinstance(entry, Series | Random)):
                finite_number(entry, "An initial value that is no function, Series or Random")

    def _check_roughness(self, term: NoiseTerm) -> None:
        smoothness, dim = term.covariance.power, self.mesh.dim
        if smoothness is None:
            if isinstance(term, Modal):
                raise InputError("A Modal term needs a Fractional or White covariance. Use NonLocal for any other.")
        elif smoothness <= dim / 2 - 1:
            raise InputError(
                f"Noise with smoothness {smoothness:g} is too rough in {dim}-D: the solution would be a distribution, "
                f"not a function, with an infinite mean square. Use a smoothness above d/2 − 1 = {dim / 2 - 1:g}."
            )
        elif self.problem.calculus == "stratonovich" and smoothness <= dim / 2 and isinstance(term, Pointwise):
            raise InputError(
                f"With smoothness {smoothness:g} the noise has infinite variance at each point, so the Stratonovich "
                f"correction is infinite. Use a smoothness above d/2 = {dim / 2:g}, or Itô calculus."
            )
