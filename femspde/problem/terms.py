"""Noise terms G(X) dW. Each term has a Wiener process of its own, which all fields in that term share.

In a system a coefficient gives one value for each field: a tuple in their order, or a dict by name.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from femspde.errors import InputError
from femspde.noise.covariances import Covariance
from femspde.problem.coefficients import Coefficient

if TYPE_CHECKING:
    from femspde.problem.problem import Statement


class NoiseTerm:
    """A new kind is a frozen dataclass that derives from this one.

    form: which of the scheme's steps takes it.
    needs_modes: whether its noise must be a sum over modes, and cannot come from sparse solves.
    """

    covariance: Covariance
    form: ClassVar[str] = "pointwise"
    needs_modes: ClassVar[bool] = False

    def bound(self, statement: "Statement") -> Coefficient:
        """Its function, ready to be called."""
        raise NotImplementedError

    def check(self, statement: "Statement") -> None:
        smoothness, dim = self.covariance.power, statement.mesh.dim
        if smoothness is not None and smoothness <= dim / 2 - 1:
            raise InputError(
                f"Noise with smoothness {smoothness:g} is too rough in {dim}-D: the solution would be a distribution, "
                f"not a function, with an infinite mean square. Use a smoothness above d/2 − 1 = {dim / 2 - 1:g}."
            )

    def acts_on_modes(self, statement: "Statement", nodal_space: bool) -> bool:
        """Whether it takes the coefficients of dW in place of its values."""
        return False

    def takes_milstein(self, statement: "Statement") -> bool:
        return True

    def calls(self, milstein: bool, modes: int) -> float:
        """About how many passes over the state it costs a step."""
        return 1 + milstein

    def is_rough(self, statement: "Statement") -> bool:
        """Whether the noise has infinite variance at each point."""
        return self.covariance.power is not None and self.covariance.power <= statement.mesh.dim / 2


@dataclass(frozen=True, eq=False)
class Additive(NoiseTerm):
    """scale · dW: noise that does not depend on the fields.

    Args:
        covariance: that of the Wiener process W.
        scale: a number, a function of `x` and `t`, or a dict of these by subdomain. In a system, a tuple or dict over
            the fields.

    Example:
        ```python
        problem = fs.Problem("interval", noise=fs.Additive(fs.Matern(0.2), scale=lambda x: 0.1 * x[0]))
        ```
    """

    covariance: Covariance
    scale: Any = 1.0
    derivative: ClassVar[None] = None

    def bound(self, statement: "Statement") -> Coefficient:
        return statement.state_free(self.scale, "noise scale")

    def acts_on_modes(self, statement: "Statement", nodal_space: bool) -> bool:
        # Where the modes are the basis, it then needs no transform.
        return not nodal_space and self.covariance.power is not None and not self.bound(statement).uses("x")

    def calls(self, milstein: bool, modes: int) -> float:
        return 0.3


@dataclass(frozen=True, eq=False)
class Pointwise(NoiseTerm):
    """g(u, x, t) dW(x): the coefficient at a point depends on the fields at that point only.

    Args:
        coefficient: g, a function of the fields, `x` and `t`. In a system it returns a value for each field.
        covariance: that of the Wiener process W.
        derivative: ∂g/∂u, or in a system the rows (∂g_i/∂u_1, ∂g_i/∂u_2, …). It is never required.

    Example:
        ```python
        problem = fs.Problem("interval", noise=fs.Pointwise(lambda u: 0.3 * u, fs.White()), initial=1)
        ```
    """

    coefficient: Any
    covariance: Covariance
    _: KW_ONLY
    derivative: Callable[..., Any] | None = None

    def bound(self, statement: "Statement") -> Coefficient:
        return statement.coefficient(self.coefficient, "noise coefficient", "x", "t")

    def check(self, statement: "Statement") -> None:
        super().check(statement)
        if statement.problem.calculus == "stratonovich" and self.is_rough(statement):
            raise InputError(
                f"With smoothness {self.covariance.power:g} the noise has infinite variance at each point, so the "
                f"Stratonovich correction is infinite. Use a smoothness above d/2 = {statement.mesh.dim / 2:g}, "
                "or Itô calculus."
            )

    def takes_milstein(self, statement: "Statement") -> bool:
        # The term's variance grows like a power of 1/h, and would pass for noise wherever Δt is not far below h.
        # It gains no order for such noise either.
        return self.covariance.power is None or self.covariance.power >= statement.mesh.dim / 2


@dataclass(frozen=True, eq=False)
class Divergence(NoiseTerm):
    """−∇·(g(u, x, t) dW): noise that moves the fields about, and conserves their integrals.

    It carries nothing through a side with a `Neumann` or `Robin` condition. In the Itô sense, diffusion must outweigh
    it: 2κ > q |∂g/∂u|², where q is the variance of W at a point. In the Stratonovich sense any κ > 0 will do.

    Args:
        coefficient: g, a vector or a function of the fields, `x` and `t` that returns one. A vector is a tuple with an
            entry for each coordinate; in 1-D the entry alone will do. In a system, give a vector for each field.
        covariance: that of the Wiener process W. It must be smooth enough to have values at points.

    Example:
        ```python
        noise = fs.Divergence(lambda u: 0.2 * u, fs.Brownian())
        problem = fs.Problem("interval", diffusivity=0.05, noise=noise, initial=fs.Series([1]))
        ```
    """

    coefficient: Any
    covariance: Covariance
    form: ClassVar[str] = "divergence"
    needs_modes: ClassVar[bool] = True

    def bound(self, statement: "Statement") -> Coefficient:
        return statement.vector(self.coefficient, "coefficient of the Divergence noise")

    def check(self, statement: "Statement") -> None:
        super().check(statement)
        self.bound(statement)
        if statement.capacity and statement.capacity.functions:
            raise InputError("Divergence noise needs a capacity that depends on x alone. Leave out one of the two.")
        # An equation of fourth order smooths two derivatives more.
        if self.is_rough(statement) and not statement.algebraic:
            raise InputError(
                f"The divergence of noise with smoothness {self.covariance.power:g} is too rough: the solution would "
                f"be a distribution, not a function. Use a smoothness above d/2 = {statement.mesh.dim / 2:g}."
            )

    def calls(self, milstein: bool, modes: int) -> float:
        return 4 + 8 * milstein


@dataclass(frozen=True, eq=False)
class _Action(NoiseTerm):
    action: Callable[..., Any]
    covariance: Covariance
    _: KW_ONLY
    trace: Any = None
    form: ClassVar[str] = "operator"
    needs_modes: ClassVar[bool] = True
    extras: ClassVar[tuple[str, ...]] = ()

    def bound(self, statement: "Statement") -> Coefficient:
        return statement.coefficient(self.action, "noise action", "dw", *self.extras)

    def calls(self, milstein: bool, modes: int) -> float:
        return 1 + milstein * (1 + 2 * modes * (self.trace is None))


@dataclass(frozen=True, eq=False)
class NonLocal(_Action):
    """G(u) dW = action(u, dw), for any action that is linear in dw.

    Args:
        action: a function of the fields and `dw`, which are (nodes, samples) arrays. It may also take `x`, `t` and
            `integral`, which integrates such an array over the domain.
        covariance: that of the Wiener process W.
        trace: Σ_k η_k G′(u)(G(u) e_k) e_k, as a number or a function of the fields. Without it, a
            Milstein step calls the action twice for each mode.

    Example:
        ```python
        noise = fs.NonLocal(lambda u, dw, integral: integral(u) * dw, fs.Fractional(2))
        problem = fs.Problem("interval", noise=noise, initial=fs.Series([1]))
        ```
    """

    extras: ClassVar[tuple[str, ...]] = ("x", "t", "integral")

    def calls(self, milstein: bool, modes: int) -> float:
        return 2 * super().calls(milstein, modes)


@dataclass(frozen=True, eq=False)
class Modal(_Action):
    """G(u) dW = action(u, dw), like `NonLocal`, in the eigenbasis of a `Fractional` or `White` covariance.

    Args:
        action: it gets the (modes, samples) coefficients (u, e_k) and (dW, e_k), and returns those of G(u) dW.
            It may also take `t`, and the column `k` = 1, 2, ….
        covariance: that of the Wiener process W.
        trace: as for `NonLocal`.

    Example:
        ```python
        noise = fs.Modal(lambda u, dw, k: u * dw / k, fs.Fractional(1))
        problem = fs.Problem("interval", noise=noise, initial=fs.Series([1, 1]))
        ```
    """

    extras: ClassVar[tuple[str, ...]] = ("k", "t")

    def check(self, statement: "Statement") -> None:
        if self.covariance.power is None:
            raise InputError("A Modal term needs a Fractional or White covariance. Use NonLocal for any other.")
        if statement.capacity:
            raise InputError("A Modal term cannot go with a capacity, which mixes the modes. Use NonLocal.")
        super().check(statement)

    def acts_on_modes(self, statement: "Statement", nodal_space: bool) -> bool:
        return True
