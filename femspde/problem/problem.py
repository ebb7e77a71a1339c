"""The statement of a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number, one_of, positive_number, shown
from femspde.errors import InputError
from femspde.functions import read_only
from femspde.mesh.interpolant import with_interpolants
from femspde.mesh.reading import read_mesh
from femspde.noise.covariances import Covariance
from femspde.problem.capacity import NodalCapacity, PerCapacity
from femspde.problem.coefficients import Coefficient, FieldCoefficient, VectorCoefficient, per_field
from femspde.problem.initial import Random, Series, with_subdomains
from femspde.problem.naming import checked_fields, chosen_fields, refuse_fields_as_position
from femspde.problem.operators import operators_of
from femspde.problem.parameters import Parameter, RandomNumber, WithParameters
from femspde.problem.signs import check_signs
from femspde.problem.steady import check_steady
from femspde.problem.substitution import substituted
from femspde.problem.terms import NoiseTerm
from femspde.space.coordinates import RADIAL_POWERS, check_section
from femspde.space.operator import Operator, capacities_in
from femspde.space.profiles import RoughFunction, profiles_of
from femspde.space.protocol import PointFunction
from femspde.space.varying import FLOOR


@dataclass(frozen=True, eq=False)
class Problem:
    """c dX = (A X + drift − ∇·flux + sources) dt + Σ noise terms, with A u = ∇·(κ ∇u) − ∇·(b u) − r u.

    Functions are plain NumPy. They name what they need: the fields, as (nodes, samples) arrays, the
    position `x`, whose x[0] is the first coordinate, and the time `t`. A vector is a tuple with an entry for each
    coordinate. Mesh data are an array with a row for each vertex or cell, or its name in the mesh file.
    A dict by subdomain, where the key `...` is the rest, will do wherever a number does.

    Args:
        mesh: anything that `read_mesh` takes.
        fields: the names of the unknowns. In a system, other arguments may be a tuple or dict over them.
        diffusivity: κ, a number (1 by default), a tensor, mesh data, or a function of x, t, the fields and `grad`.
            A field with diffusivity 0 takes no boundary condition.
        reaction: r, a number, mesh data, or such a function.
        form: a `skfem.BilinearForm` for −A, in place of the diffusivity.
        boundary: one condition, or a dict by name, where the key `...` is the rest. Zero values by default.
        drift: a number, or a function of the fields, x, t, `integral` and `grad`. It may be stiff.
        noise: an `Additive`, `Pointwise`, `Divergence`, `NonLocal` or `Modal` term, or a list of terms with
            independent processes.
        initial: a number, a function of x, a `Series`, a `Random`, or mesh data.
        end_time: T. The run starts at 0.
        calculus: "ito" or "stratonovich".
        damped_start: whether the first step damps the stiff part of the initial value, which Crank–Nicolson
            would let ring. By default it does, except for waves, for flows that outrun diffusion, and for a `Series`
            in a short run.
        quantity: what `estimate`, `rates` and `simulate` measure unless they are told otherwise.
        about: text and numbers to store with results. They are part of a checkpoint's identity.
        positive: True, or the names of the fields that are never negative. Functions, quantities and files then see
            no negative value of them, on any path and level.
        flux: a function of the fields, x, t and `grad` that returns a vector, or in a system one for each field.
        velocity: b, a vector, mesh data, or such a function that returns one. In a system, a dict by field.
        coupling: a dict from (equation, field) to a `Coupling`, which adds that field's terms to that equation's A.
        algebraic: the fields with no time derivative, whose equation is 0 = A X + drift.
        capacity: c, the heat capacity of a unit volume, the porosity or the storage. It is given as the reaction is.
            The drift and the noise are in the units of a source.
        steady: whether the left side is zero. There is then no noise and no time, and `initial` is the first guess.
        coordinates: "cartesian", or "axisymmetric" or "spherical" with x[0] as the radius. Integrals and fluxes are
            those of the whole body, and the axis takes no condition.
        sources: a `PointSource`, or a list of them.
        parameters: a dict by name of numbers, frozen distributions of `scipy.stats` and `Random` fields. Any function
            of the problem or of a quantity may take them. They are independent of each other and of the noise, and
            fixed along a path. A `Random` may also stand in place of a coefficient.

    Example:
        ```python
        problem = fs.Problem(
            "interval",
            diffusivity=0.05,
            boundary=fs.Neumann(),
            drift=lambda u: u * (1 - u),
            noise=fs.Pointwise(lambda u: 0.3 * u, fs.Matern(0.2)),
            initial=lambda x: x[0] < 0.3,
            positive=True,
        )
        result = fs.estimate(problem, fs.Integral(), rmse=0.01)
        ```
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
    positive: bool | Sequence[str] = False
    flux: Any = None
    velocity: Any = None
    coupling: Any = None
    algebraic: Sequence[str] = ()
    capacity: Any = 1.0
    steady: bool = False
    coordinates: str = "cartesian"
    sources: Any = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", checked_fields(self.fields))
        positive_number(self.end_time, "end_time")
        one_of(self.calculus, ("ito", "stratonovich"), "calculus")
        if not isinstance(self.about, Mapping):
            raise InputError(f"about must be a dict, such as {{'run': 'first try'}}, but it is {shown(self.about)}.")
        object.__setattr__(self, "mesh", read_mesh(self.mesh))
        check_section(self.mesh, one_of(self.coordinates, RADIAL_POWERS, "coordinates"))
        if not isinstance(self.steady, bool | np.bool_):
            raise InputError(f"steady must be True or False, but it is {shown(self.steady)}.")
        object.__setattr__(self, "initial", with_subdomains(self.mesh, self.initial, self.fields))
        for role in ("initial", "diffusivity", "reaction", "velocity", "capacity"):
            object.__setattr__(self, role, with_interpolants(self.mesh, getattr(self, role), role, self.fields))
        Statement(self).check()


class Statement:
    """A problem in the one form that the scheme reads."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a femspde.Problem, but got {shown(problem)}. femspde.models has stock ones.")
        problem = substituted(problem)
        self.parameters: Mapping[str, Parameter] = problem.parameters
        # Those that differ between samples.
        self.inputs = {name: each for name, each in self.parameters.items() if isinstance(each, Random | RandomNumber)}
        self.has_random_fields = any(isinstance(each, Random) for each in self.inputs.values())
        self.problem, self.mesh, self.fields = problem, problem.mesh, tuple(problem.fields)
        noise = problem.noise
        self.terms: tuple[NoiseTerm, ...] = tuple(noise) if isinstance(noise, Sequence) else (noise,) if noise else ()
        # A field may be called grad, as it could before that name had a meaning.
        extras = ("x", "t", "integral", *(() if "grad" in self.fields else ("grad",)))
        self.positive = chosen_fields(problem.positive, self.fields, "positive")
        # The drift as the user gave it, in the units of a source.
        self.source = None if problem.drift is None else self._bound(problem.drift, "drift", self.fields, extras)
        self.flux = None if problem.flux is None else self.vector(problem.flux, "flux", *extras[2:])
        all_nodes = self.differentiates or self.has_random_fields
        self.operators: tuple[Operator, ...] = operators_of(problem, self.positive, all_nodes)
        self.steady = bool(problem.steady)
        self.varying = [each for operator in self.operators for each in operator.varying]
        self.is_quasilinear = any(each.uses_state for each in self.varying)
        self.has_drawn_operator = any(each.is_drawn for each in self.varying) or any(
            operator.has_drawn_data for operator in self.operators
        )
        # Whether no step's matrices and data serve all samples.
        self.solves_each_sample = self.is_quasilinear or self.has_drawn_operator
        has_capacity = any(operator.has_capacity for operator in self.operators)
        self.capacity = NodalCapacity(self.operators) if has_capacity else None
        self.drift = self.source and self._as_rate(self.source)
        self.algebraic = tuple(name for name, each in zip(self.fields, self.operators, strict=True) if each.algebraic)
        self.oscillates = any(operator.oscillates for operator in self.operators)
        # A function or a `Random` that is not given field by field returns a value for each field.
        entries = per_field(problem.initial, self.fields, "initial value")
        self.initial_is_joint = entries is None
        self.initial = entries or [problem.initial] * len(self.fields)
        self.randoms = tuple(dict.fromkeys(entry for entry in self.initial if isinstance(entry, Random)))

    @cached_property
    def covariances(self) -> tuple[Covariance, ...]:
        """Those of the noise terms, of the random initial values, and of the random parameters."""
        starts = (covariance for random in (*self.randoms, *self.inputs.values()) for covariance in random.covariances)
        return (*(term.covariance for term in self.terms), *starts)

    @property
    def differentiates(self) -> bool:
        """Whether a term takes derivatives in space."""
        uses_grad = self.source and "grad" not in self.fields and self.source.uses("grad")
        return bool(uses_grad or self.flux) or any(getattr(term, "form", "") == "divergence" for term in self.terms)

    @property
    def is_random(self) -> bool:
        return bool(self.covariances)

    @cached_property
    def rarity(self) -> float:
        """The least chance of an outcome of a discrete parameter that the samples must meet."""
        return min((each.rarity for each in self.inputs.values() if isinstance(each, RandomNumber)), default=1.0)

    @cached_property
    def keeps_factors(self) -> bool:
        """Whether a sample has matrices of its own that never change."""
        return self.has_drawn_operator and not any(e.uses_state or e.function.uses("t") for e in self.varying)

    @property
    def is_linear(self) -> bool:
        """Whether, apart from the noise, the fields enter only through fixed matrices."""
        return not (self.is_quasilinear or any(part and part.uses(*self.fields) for part in (self.drift, self.flux)))

    @cached_property
    def least_capacities(self) -> Floats:
        """(fields,) A rate in the units of a source is fastest over these."""
        centres = (
            self.mesh.points[self.mesh.cells].mean(axis=1, keepdims=True) if self.capacity else np.zeros((1, 1, 1))
        )
        return np.array([capacities_in(self.mesh, operator, centres).min() for operator in self.operators])

    @property
    def reaction_rates(self) -> list[float]:
        """Those that are numbers, over the capacity."""
        pairs = zip(self.operators, self.least_capacities.tolist(), strict=True)
        return [float(rate) / least for each, least in pairs for rate in each.reaction.values() if not callable(rate)]

    def damps_start(self, long_run: bool, carried: bool = False) -> bool:
        if self.problem.damped_start is not None:
            return self.problem.damped_start
        return not self.oscillates and (
            long_run or not (carried or any(isinstance(entry, Series) for entry in self.initial))
        )

    def initial_function(self, field: int) -> PointFunction | None:
        """None for a `Series` or a `Random`."""
        entry = self.initial[field]
        if isinstance(entry, Series | Random):
            return None
        if not callable(entry):
            return lambda points: np.full(len(points), float(entry))
        names, place = (self.fields, field) if self.initial_is_joint else (self.fields[field : field + 1], 0)
        function = FieldCoefficient(entry, "initial value", names, ["x"], [])

        def values(points: Floats) -> Floats:
            return function({"x": read_only(points.T)}, (len(points),))[place]

        return RoughFunction(values, profiles) if (profiles := profiles_of(entry)) else values

    def with_parameters(self, function: Any) -> Any:
        """A quantity's function, with the parameters that it takes filled in."""
        return WithParameters.of(function, self.parameters)

    def admissible(self, name: str, values: Any) -> Any:
        """A field's values as a user's function should get them."""
        return np.maximum(values, FLOOR) if name in self.positive else values

    def vector(self, given: Any, role: str, *extras: str) -> VectorCoefficient:
        return VectorCoefficient(given, role, self.fields, self.mesh.points.shape[1], ["x", "t", *extras])

    def coefficient(self, given: Any, role: str, *extras: str) -> Coefficient:
        """Over the capacity, so that it is a rate of change of the fields."""
        return self._as_rate(self._bound(given, role, self.fields, extras))

    def state_free(self, given: Any, role: str) -> Coefficient:
        return self._as_rate(self._bound(given, role, [], ["x", "t"]))

    def _bound(self, given: Any, role: str, slots: Sequence[str], extras: Sequence[str]) -> FieldCoefficient:
        return FieldCoefficient(given, role, self.fields, slots, extras, self.mesh, smooth=bool(self.positive))

    def _as_rate(self, coefficient: Coefficient) -> Coefficient:
        return PerCapacity(coefficient, self.capacity) if self.capacity else coefficient

    def field_of(self, covariance: Covariance) -> int:
        name = covariance.operator_field
        if name is None:
            return next((field for field, operator in enumerate(self.operators) if operator.has_modes), 0)
        return self.fields.index(one_of(name, self.fields, "field"))

    def check(self) -> None:
        for term in self.terms:
            if not isinstance(term, NoiseTerm):
                raise InputError(
                    f"The noise holds {shown(term)}, which is no noise term. Wrap a covariance in one, as in "
                    "Additive(Fractional(2)) or Pointwise(lambda u: u, Fractional(2))."
                )
        for covariance in self.covariances:
            if not isinstance(covariance, Covariance):
                raise InputError(
                    f"What was given, {shown(covariance)}, is no covariance. Use Fractional, Matern, Kernel, Modes, "
                    "Brownian or White."
                )
            field = self.field_of(covariance)
            if covariance.power is not None:
                self.operators[field].require_modes()
                self._check_power(covariance.power, self.operators[field])
            refuse_fields_as_position(covariance, "covariance", self.fields)
        if self.steady:
            check_steady(self)
        for term in self.terms:
            term.check(self)
        check_signs(self)
        for covariance in self.covariances[len(self.terms) :]:
            if (smoothness := covariance.power) is not None and smoothness <= self.mesh.dim / 2:
                raise InputError(
                    f"A Random field with smoothness {smoothness:g} has no values at points. "
                    f"Give it a smoothness above d/2 = {self.mesh.dim / 2:g}, or use Matern."
                )
        for name, entry, operator in zip(self.fields, self.initial, self.operators, strict=True):
            if isinstance(entry, Series):
                operator.require_fixed_modes()
            if callable(entry):
                refuse_fields_as_position(entry, "initial value", self.fields)
            elif not isinstance(entry, Series | Random):
                value = finite_number(entry, "An initial value that is no function, Series or Random")
                if value < 0 and name in self.positive:
                    raise InputError(f"The field {name!r} starts at {value:g}. Leave it out of positive=.")

    def _check_power(self, smoothness: float, operator: Operator) -> None:
        if smoothness:
            operator.require_fixed_modes()
        if operator.radial and smoothness <= (least := (self.mesh.dim + operator.radial) / 2):
            raise InputError(
                f"In {self.problem.coordinates} coordinates the noise is the same all around the axis. White noise, or "
                f"Fractional noise with a smoothness up to {least:g}, has no such form. Use Matern, or a smoother one."
            )
