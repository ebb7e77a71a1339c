"""Noise terms G(X) dW. Each term has a Wiener process of its own, which all fields in that term share.

In a system a coefficient gives one value for each field: a tuple in their order, or a dict by name.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from femspde.noise.covariances import Covariance


@dataclass(frozen=True, eq=False)
class Additive:
    """scale · dW, where the scale is a number or a function of x and t."""

    covariance: Covariance
    scale: Any = 1.0


@dataclass(frozen=True, eq=False)
class Pointwise:
    """g(u, x, t) dW(x): the coefficient at a point depends on the fields at that point only.

    derivative: ∂g/∂u, or in a system the rows (∂g_i/∂u_1, ∂g_i/∂u_2, …). It is never required.
    """

    coefficient: Any
    covariance: Covariance
    _: KW_ONLY
    derivative: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class NonLocal:
    """G(u) dW = action(u, dw), for any action that is linear in dw. It may also take x, t and integral.

    `u` and `dw` are (nodes, samples), and `integral(values)` integrates such values over the domain.
    trace: Σ_k η_k G′(u)(G(u) e_k) e_k, as a number or a function of the fields. Without it, a
        Milstein step calls the action twice for each mode.
    """

    action: Callable[..., Any]
    covariance: Covariance
    _: KW_ONLY
    trace: Any = None


@dataclass(frozen=True, eq=False)
class Modal:
    """Like `NonLocal`, in the eigenbasis of a `Fractional` covariance. It may also take k and t.

    The action gets the (modes, samples) coefficients (u, e_k) and (dW, e_k), and returns those of G(u) dW.
    `k` is the column 1, 2, ….
    """

    action: Callable[..., Any]
    covariance: Covariance
    _: KW_ONLY
    trace: Any = None


NoiseTerm = Additive | Pointwise | NonLocal | Modal
