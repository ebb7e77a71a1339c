"""Linear models, whose second moments are known exactly.

All have zero Dirichlet values, A = diffusivity · Δ with eigenpairs (−μ_k, e_k), and Q = (−A)^−smoothness.
"""

from typing import Any

import numpy as np

import femspde as fs


def heat(mesh: Any = "square", *, diffusivity: float = 0.05, smoothness: float = 2, end_time: float = 1) -> fs.Problem:
    """dX = A X dt + dW, from 0. The quantity is ‖X(T)‖².

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: κ in A = κ Δ, with zero Dirichlet values.
        smoothness: s in the covariance Q = (−A)^−s.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.heat("interval"), relative=0.05)
        ```
    """
    return fs.Problem(mesh, diffusivity=diffusivity, noise=fs.Additive(fs.Fractional(smoothness)), end_time=end_time)


def anderson(
    mesh: Any = "square",
    *,
    diffusivity: float = 0.05,
    smoothness: float = 2,
    intensity: float = 0.25,
    end_time: float = 1,
) -> fs.Problem:
    """dX = A X dt + intensity · X dW, from e_1. The quantity is ‖X(T)‖².

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: κ in A = κ Δ, with zero Dirichlet values.
        smoothness: s in the covariance Q = (−A)^−s.
        intensity: the factor on the noise.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.anderson("interval"), relative=0.05)
        ```
    """
    return fs.Problem(
        mesh,
        diffusivity=diffusivity,
        noise=fs.Pointwise(lambda u: intensity * u, fs.Fractional(smoothness)),
        initial=fs.Series([1]),
        end_time=end_time,
    )


def coupled(
    mesh: Any = "square", *, diffusivity: float = 0.05, smoothness: float = 2, end_time: float = 1
) -> fs.Problem:
    """du = A u dt + dW₁ and dv = A v dt + u dW₂, from u = e_1 and v = 0. The quantity is ‖v(T)‖².

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: κ in A = κ Δ, with zero Dirichlet values.
        smoothness: s in the covariance Q = (−A)^−s.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.coupled("interval"), relative=0.05)
        ```
    """
    covariance = fs.Fractional(smoothness)
    return fs.Problem(
        mesh,
        fields=("u", "v"),
        diffusivity=diffusivity,
        noise=[fs.Additive(covariance, scale=(1, 0)), fs.Pointwise(lambda u: (0, u), covariance)],
        initial=(fs.Series([1]), 0),
        end_time=end_time,
        quantity=fs.SquaredNorm("v"),
    )


def shift(
    mesh: Any = "square", *, diffusivity: float = 0.05, smoothness: float | None = None, end_time: float = 1
) -> fs.Problem:
    """The paper's example: dx_k = −μ_k x_k dt + √η_k (x_{k−1} + k^−0.51) dw_k for x_k = (X, e_k).

    It starts from x_k = k^(−0.51 − 2/d). The smoothness is 3d/4 by default, and the quantity ‖X(T)‖².

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: κ in A = κ Δ, with zero Dirichlet values.
        smoothness: s in the covariance Q = (−A)^−s.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.shift("interval"), relative=0.05)
        ```
    """
    mesh = fs.read_mesh(mesh)
    dim = mesh.dim

    def action(u: np.ndarray, dw: np.ndarray, k: np.ndarray) -> np.ndarray:
        result = k**-0.51 * dw
        result[1:] += u[:-1] * dw[1:]
        return result

    return fs.Problem(
        mesh,
        diffusivity=diffusivity,
        # G e_k moves x_k alone, on which G e_k does not depend. So the trace is zero.
        noise=fs.Modal(action, fs.Fractional(3 * dim / 4 if smoothness is None else smoothness), trace=0),
        initial=fs.Series(lambda k: k ** (-0.51 - 2 / dim)),
        end_time=end_time,
    )
