"""How a coupled system acts on plane waves: how fast it can grow, and whether it oscillates.

With the coefficients frozen at a point, a wave of wavenumber k decays at the eigenvalues of κ k² + i b k + c, a
matrix over the fields. That holds on every mesh, also for waves that the coarsest one cannot show.
"""

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh
from femspde.space.operator import Operator, capacities_in, diffusivities_in, numbers_in, velocity_at

_POINTS = 24
# Wavenumbers, in half waves across the domain. Eight to a factor of two find a peak of growth to a few percent.
_WAVES = 2.0 ** np.arange(-1, 18, 0.125)
_ROUNDING = 1e-7


class Symbol:
    """`lowest` is the least real part of a rate. It is negative if a wave grows."""

    def __init__(self, mesh: Mesh, operators: tuple[Operator, ...]) -> None:
        self._algebraic = np.array([operator.algebraic for operator in operators])
        cells = np.unique(
            [
                *np.linspace(0, len(mesh.cells) - 1, _POINTS).astype(int),
                *(own[0] for own in mesh.subdomains.values() if len(own)),
            ]
        )
        points = mesh.points[mesh.cells[cells]].mean(axis=1, keepdims=True)
        # Of k², k and 1, for waves along each axis and at each point.
        powers = np.zeros((3, mesh.dim, len(cells), len(operators), len(operators)), complex)
        for row, operator in enumerate(operators):
            for column, term in [(row, operator), *operator.links]:
                kappa = diffusivities_in(mesh, term.diffusivity, points, cells, signed=True)[..., 0]
                powers[0, :, :, row, column] += kappa if kappa.ndim == 1 else kappa.diagonal().T
                if term.velocity is not None:
                    powers[1, :, :, row, column] += 1j * velocity_at(term.velocity, mesh, points[:, 0])
                powers[2, :, :, row, column] += numbers_in(mesh, term.reaction, points, cells)[:, 0]
            powers[..., row, :] /= capacities_in(mesh, operator, points, cells)
        self._powers = np.unique(powers.reshape(3, -1, *powers.shape[-2:]), axis=1)
        # A field with no prescribed value also has a wave that is all but constant.
        held = all(any(side.fixed for side in operator.sides) for operator in operators)
        rates = self._rates(np.append([] if held else 1e-3, _WAVES) * np.pi / np.ptp(mesh.local_points, axis=0).max())
        rounding = _ROUNDING * np.abs(rates).max(axis=-1, keepdims=True)
        decay = np.where(np.abs(rates.real) > rounding, rates.real, 0)
        growth = -decay.min(axis=(1, 2))
        has_form = any(term.form is not None for operator in operators for term in operator.terms)
        if growth[-1] > 1.5 * max(growth[-17], 0) and not has_form:
            raise InputError(
                "The coupled equations are ill-posed: ever shorter waves grow ever faster, as with a negative "
                "diffusivity. Check the signs in the coupling."
            )
        self.lowest = 0.0 if has_form else float(-growth.max())
        moving = rates[-1].imag - rates[-1].imag.mean(axis=-1, keepdims=True)
        self.oscillates = bool((np.abs(moving) > np.abs(rates[-1].real) + rounding[-1]).any())

    def time_scale(self, wavenumber: float) -> float:
        """The time in which the fastest field changes, for waves up to this wavenumber."""
        fastest = np.abs(self._rates(wavenumber * np.array([0.5, 1]))).max()
        return float(1 / fastest) if fastest else np.inf

    def _rates(self, wavenumbers: Floats) -> Floats:
        """(wavenumbers, places, fields that are not algebraic)"""
        matrices = np.tensordot(wavenumbers[:, None] ** [2, 1, 0], self._powers, 1)
        fixed, moving = self._algebraic, ~self._algebraic
        reduced = matrices[..., moving, :][..., moving]
        if fixed.any():
            own = np.linalg.pinv(matrices[..., fixed, :][..., fixed], rcond=0)
            reduced = reduced - matrices[..., moving, :][..., fixed] @ own @ matrices[..., fixed, :][..., moving]
        return np.linalg.eigvals(reduced)
