"""py-pde's compiled explicit step: finite differences with additive white noise, its cheapest SPDE."""

import numpy as np
import pde

_DIFFUSIVITY = 0.05


class ExplicitHeat:
    def __init__(self, side: int, steps: int) -> None:
        self._side, self._steps, self._dt = side, steps, 0.2 / (side**2 * _DIFFUSIVITY)
        self._state = pde.ScalarField(pde.CartesianGrid([[0, 1], [0, 1]], side))
        equation = pde.DiffusionPDE(_DIFFUSIVITY, bc={"value": 0}, noise=1.0)
        self._stepper = pde.EulerSolver(equation, backend="numba").make_stepper(self._state, self._dt)
        self.squared_norm()

    def squared_norm(self) -> float:
        """Of one path from zero."""
        self._state.data[:] = 0
        self._stepper(self._state, 0.0, self._steps * self._dt)
        return float(np.vdot(self._state.data, self._state.data)) / self._side**2

    def moments(self) -> tuple[float, float]:
        """The exact mean and deviation of that norm under the explicit scheme, mode by mode."""
        along = (2 * self._side * np.sin(np.pi * np.arange(1, self._side + 1) / (2 * self._side))) ** 2
        decay = (1 - self._dt * _DIFFUSIVITY * np.add.outer(along, along)) ** 2
        variances = self._dt * (1 - decay**self._steps) / (1 - decay)
        return variances.sum(), np.sqrt(2 * np.square(variances).sum())
