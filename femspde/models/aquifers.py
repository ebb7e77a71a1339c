"""Flow through ground whose permeability is uncertain."""

from typing import Any

import numpy as np

import femspde as fs


def groundwater(mesh: Any = "square", *, length: float = 0.3, nu: float = 1.5, variance: float = 1) -> fs.Problem:
    """−∇·(k ∇p) = 0 for a lognormal permeability k. The quantity is the flow through the side "right".

    The head p is 1 on the side "left" and 0 on the side "right", and all other sides are sealed.

    Args:
        mesh: anything that `read_mesh` takes, with those two sides.
        length: the correlation length of log k, which has a Matérn covariance and the mean 0.
        nu: its smoothness.
        variance: that of log k.

    Example:
        ```python
        result = fs.estimate(fs.models.groundwater("interval"), rmse=0.02)
        ```
    """
    return fs.Problem(
        mesh,
        fields=("p",),
        parameters={"k": fs.Random(np.exp, fs.Matern(length, nu, variance))},
        diffusivity=lambda k: k,
        boundary={"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: fs.Neumann()},
        steady=True,
        quantity=fs.Flux("right"),
    )
