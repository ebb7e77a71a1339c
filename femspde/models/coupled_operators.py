"""Models whose fields are coupled through the operator."""

from typing import Any

import femspde as fs
from femspde.checks import positive_number


def wave(mesh: Any = "square", *, speed: float = 1, smoothness: float = 2, end_time: float = 1) -> fs.Problem:
    """du = v dt and dv = speed² Δu dt + dW, from rest and with zero Dirichlet values. The quantity is ‖u(T)‖².

    The mean of the energy (‖v‖² + speed² ‖∇u‖²) / 2 grows at half the trace of Q, on every level.

    Args:
        mesh: anything that `read_mesh` takes.
        speed: that of the waves.
        smoothness: s in the covariance Q = (−speed² Δ)^−s.
        end_time: T.

    Example:
        ```python
        result = fs.estimate(fs.models.wave("interval"), relative=0.05)
        ```
    """
    positive_number(speed, "speed")
    return fs.Problem(
        mesh,
        fields=("u", "v"),
        diffusivity=0,
        coupling={("u", "v"): fs.Coupling(reaction=-1), ("v", "u"): fs.Coupling(diffusivity=speed**2)},
        noise=fs.Additive(fs.Fractional(smoothness, field="v"), scale={"v": 1}),
        end_time=end_time,
        quantity=fs.SquaredNorm("u"),
    )


def cahn_hilliard(
    mesh: Any = "square", *, width: float = 0.1, sigma: float = 0.5, smoothness: float = 1, end_time: float = 0.1
) -> fs.Problem:
    """du = Δw dt + sigma · dW with the potential w = u³ − u − width² Δu, from u = 0. The quantity is ‖u(T)‖².

    Neither u nor w has a flux through the boundary, and the noise has mean zero. So ∫u stays 0.

    Args:
        mesh: anything that `read_mesh` takes.
        width: that of the layers between the phases u = ±1.
        sigma: the size of the noise.
        smoothness: s in the covariance Q = (−Δ)^−s, on functions of mean zero.
        end_time: T. The phases separate after some multiple of 4 width².

    Example:
        ```python
        result = fs.estimate(fs.models.cahn_hilliard("interval"), relative=0.05)
        ```
    """
    positive_number(width, "width")
    return fs.Problem(
        mesh,
        fields=("u", "w"),
        algebraic=("w",),
        diffusivity=0,
        reaction=(0, 1),
        coupling={("u", "w"): fs.Coupling(diffusivity=1), ("w", "u"): fs.Coupling(diffusivity=-(width**2), reaction=1)},
        boundary=fs.Neumann(),
        drift=lambda u: (0, u**3),
        noise=fs.Additive(fs.Fractional(smoothness, field="u", mean_zero=True), scale={"u": sigma}),
        end_time=end_time,
        quantity=fs.SquaredNorm("u"),
    )
