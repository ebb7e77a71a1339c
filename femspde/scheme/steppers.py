"""The rational approximations of the semigroup, equation (10) of the paper. Each needs one solve a step."""

from dataclasses import dataclass

from femspde.kernels.stepping import Weights


@dataclass(frozen=True)
class Stepper:
    """With z = y + `share` · increment and x = (I − `implicitness` Δt A)⁻¹ z, y⁺ is a weighted sum of x, y and z.

    data_time: the share of a step at which functions of t are read.

    The rest is fitted to a problem by `Dynamics`, and is the same on all its levels.
    sizes: the typical size of each field.
    splits: whether the drift is stiff, and is integrated on its own at the end of each step.
    reflects: the positive fields that the drift pushes below zero. They are set back after each step.
    crosses: those that only the noise takes below zero.
    settled: the share of the run in which a stiff drift takes the start to its slow states. It has steps of its own.
    damps: whether the start is damped even for a `Series`, because the run lasts many diffusion times.
    carries: whether a flow outruns diffusion. A damped start would then wipe out the short waves that it carries.
    damps_jumps: whether the start and the step after each jump in the data are damped in any case. A flux needs that.
    """

    implicitness: float
    share: float
    weights: Weights
    data_time: float = 0.0
    sizes: tuple[float, ...] = ()
    splits: bool = False
    reflects: tuple[str, ...] = ()
    crosses: tuple[str, ...] = ()
    damps: bool = False
    settled: float = 0.0
    carries: bool = False
    damps_jumps: bool = False


# For a mode with s = Δt λ, and r = (1 − s/2) / (1 + s/2):
STEPPERS = {
    "trapezoidal": Stepper(0.5, 0.5, (2.0, -1.0, 0.0), 0.5),  # y⁺ = r y + increment / (1 + s/2)
    "crank-nicolson": Stepper(0.5, 1.0, (2.0, 0.0, -1.0)),  # y⁺ = r (y + increment), as in the paper
    "implicit-euler": Stepper(1.0, 1.0, (1.0, 0.0, 0.0)),  # y⁺ = (y + increment) / (1 + s)
}
