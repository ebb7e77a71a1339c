"""The rational approximations of the semigroup. Each needs one factorization a level and one solve a step."""

from dataclasses import dataclass

from femspde.kernels.stepping import Weights


@dataclass(frozen=True)
class Stepper:
    """With z = y + `share` · increment and x = (I − `implicitness` Δt A)⁻¹ z, y⁺ is a weighted sum of x, y and z."""

    implicitness: float
    share: float
    weights: Weights


# For a mode with s = Δt λ, and r = (1 − s/2) / (1 + s/2):
STEPPERS = {
    "trapezoidal": Stepper(0.5, 0.5, (2.0, -1.0, 0.0)),  # y⁺ = r y + increment / (1 + s/2)
    "crank-nicolson": Stepper(0.5, 1.0, (2.0, 0.0, -1.0)),  # y⁺ = r (y + increment), as in the paper
    "implicit-euler": Stepper(1.0, 1.0, (1.0, 0.0, 0.0)),  # y⁺ = (y + increment) / (1 + s)
}
