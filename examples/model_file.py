"""A MODEL file for the command line: a population that spreads, and grows at a noisy rate.

    dX = (diffusivity ΔX + growth X (1 − X)) dt + intensity X (1 − X) dW,   with zero flux through the boundary

    femspde estimate examples/model_file.py --mesh meshes/hexagon.msh --set growth=2 --rmse 1e-3

`--mesh` and `--set` become the arguments of `problem`.
"""

import femspde as fs


def problem(
    mesh: str = "square", diffusivity: float = 0.05, growth: float = 1, intensity: float = 0.5, start: float = 0.2
) -> fs.Problem:
    return fs.Problem(
        mesh,
        diffusivity=diffusivity,
        boundary=fs.Neumann(),
        drift=lambda u: growth * u * (1 - u),
        noise=fs.Pointwise(lambda u: intensity * u * (1 - u), fs.Matern(0.5, nu=2.5)),
        initial=start,
        quantity=fs.Average(),
    )
