"""Linear terms through which one field enters the equation of another."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Coupling:
    """The terms ∇·(κ ∇w) − ∇·(b w) − c w that a field w adds to the equation of a field u.

    Give it as `Problem(coupling={("u", "w"): Coupling(…)})`. It is part of A, so it is treated implicitly. Both fields
    of a term with κ take boundary conditions, even if they have no diffusivity of their own.

    Args:
        diffusivity: κ, given as for `Problem`, but of either sign.
        velocity: b, given as for `Problem`.
        reaction: c, given as for `Problem`. So the term +w has `reaction=-1`.
        form: Any `skfem.BilinearForm` for the negative of the term, in place of the diffusivity.

    Example:
        The wave equation du = v dt, dv = Δu dt + dW:

        ```python
        wave = fs.Problem(
            "interval",
            fields=("u", "v"),
            diffusivity=0,
            coupling={("u", "v"): fs.Coupling(reaction=-1), ("v", "u"): fs.Coupling(diffusivity=1)},
            noise=fs.Additive(fs.Matern(0.3), scale={"v": 1}),
        )
        ```
    """

    _: KW_ONLY
    diffusivity: Any = 0.0
    velocity: Any = None
    reaction: Any = 0.0
    form: Any = None
