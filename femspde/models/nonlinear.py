"""Nonlinear models."""

from typing import Any

import numpy as np

import femspde as fs


def allen_cahn(
    mesh: Any = "square",
    *,
    diffusivity: float = 0.05,
    smoothness: float = 2,
    sigma: float = 0.25,
    end_time: float = 1,
) -> fs.Problem:
    """dX = (A X + X − X³) dt + sigma · dW, from 0 and with zero Dirichlet values.

    The quantity is ‖X(T)‖².

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: κ in A = κ Δ.
        smoothness: s in the covariance Q = (−A)^−s.
        sigma: the size of the noise.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.allen_cahn("interval"), relative=0.05)
        ```
    """
    return fs.Problem(
        mesh,
        diffusivity=diffusivity,
        drift=lambda u: u - u**3,
        noise=fs.Additive(fs.Fractional(smoothness), scale=sigma),
        end_time=end_time,
    )


def epidemic(
    mesh: Any = "square",
    *,
    diffusivity: float = 0.05,
    infection: float = 1.5,
    recovery: float = 1,
    infection_noise: float = 0.6,
    recovery_noise: float = 0.4,
    correlation_length: float = 0.5,
    end_time: float = 1,
) -> fs.Problem:
    """Susceptible, infected and recovered shares that diffuse, with zero flux through the boundary.

    S·I (infection · dt + infection_noise · dW₁) moves from S to I, and I (recovery · dt + recovery_noise · dW₂)
    from I to R. W₁ and W₂ are independent Matérn processes with ν = 2.5. At first I is a bump of height 0.3
    about the centroid, and S = 1 − I. The quantity is the infected share at the end.

    Args:
        mesh: anything that `read_mesh` takes.
        diffusivity: that of all three shares.
        infection: the rate at which contacts infect.
        recovery: the rate at which the infected recover.
        infection_noise: the size of the noise on the rate of infection.
        recovery_noise: the size of the noise on the rate of recovery.
        correlation_length: that of both noises, as a share of the domain's size, the d-th root of its measure.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.epidemic("interval"), relative=0.05)
        ```
    """
    mesh = fs.read_mesh(mesh)
    size = mesh.measure ** (1 / mesh.dim)
    centre = np.average(mesh.points[mesh.cells].mean(axis=1), axis=0, weights=mesh.cell_measures)
    covariance = fs.Matern(correlation_length * size, nu=2.5)

    def start(x: np.ndarray) -> tuple[Any, ...]:
        infected = 0.3 * np.exp(-(((x.T - centre) / (0.4 * size)) ** 2).sum(axis=1))
        return 1 - infected, infected, 0

    return fs.Problem(
        mesh,
        fields=("S", "I", "R"),
        diffusivity=diffusivity,
        boundary=fs.Neumann(),
        drift=lambda s, i, r: (-infection * s * i, infection * s * i - recovery * i, recovery * i),
        noise=[
            fs.Pointwise(lambda s, i, r: (-infection_noise * s * i, infection_noise * s * i, 0), covariance),
            fs.Pointwise(lambda s, i, r: (0, -recovery_noise * i, recovery_noise * i), covariance),
        ],
        initial=start,
        end_time=end_time,
        quantity=fs.Average("I"),
    )
