"""What the explicit terms with derivatives ask of the time step, from plane waves with frozen coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Floats
from femspde.design.dynamics import Dynamics
from femspde.design.pilot import MOST_STEPS
from femspde.errors import InputError
from femspde.problem.coefficients import Coefficient
from femspde.scheme.flow import linearized
from femspde.scheme.solver import Solver
from femspde.scheme.views import NodalView, Tick
from femspde.space.operator import capacities_in, diffusivities_in

_POINTS, _TIMES = 256, 8  # at which the noise is weighed against diffusion
_MOST_STEPS_FOR_SPEED = 2**16


class Stability:
    """Steps are for the whole run.

    steps: what `flux` and `grad` need on any mesh.
    steps_for_mesh: what the coarsest mesh needs. It grows like 1/h², or is 0.
    """

    @np.errstate(all="ignore")
    def __init__(self, solver: Solver, dynamics: Dynamics) -> None:
        statement = self._statement = solver.statement
        self.steps = self.steps_for_mesh = 0.0
        if not statement.differentiates:
            return
        self._solver, self._dynamics, self._view = solver, dynamics, NodalView(statement, solver.space, None)
        # The square of a central difference has 1 / 2h² on its diagonal.
        squares = [abs(matrix.multiply(matrix.T).sum(axis=1)) for matrix in solver.space.derivatives().gradient]
        self._wavenumber = float(np.sqrt(2 * np.max(squares)))
        rng, mesh = np.random.default_rng(0), statement.mesh
        cells = rng.integers(len(mesh.cells), size=_POINTS)
        points = np.einsum("pc,pcx->px", rng.dirichlet(np.ones(mesh.dim + 1), _POINTS), mesh.points[mesh.cells[cells]])
        self._cells = cells
        self._points, self._nearest = points, KDTree(solver.space.nodes).query(points)[1]
        self._diffusivities = [self._diffusivity(field, cells) for field in range(len(statement.fields))]
        self._follow_speeds()
        self._weigh_noise()

    def _diffusivity(self, field: int, cells: Any) -> Floats | None:
        """(points, dim, dim). None where it takes more than a diffusivity to tell what damps short waves."""
        operator, mesh = self._statement.operators[field], self._statement.mesh
        if operator.symbol is not None or operator.form is not None:
            return None
        kappa = diffusivities_in(mesh, operator.diffusivity, self._points[:, None], cells, signed=True)[..., 0]
        kappa = kappa / capacities_in(mesh, operator, self._points[:, None], cells)[:, 0]
        return kappa[:, None, None] * np.eye(mesh.dim) if kappa.ndim == 1 else kappa.transpose(2, 0, 1)

    def _follow_speeds(self) -> None:
        """An explicit step at the speed b is stable on every mesh if Δt ≤ 2κ / b². Half of that is taken."""
        statement, end_time = self._statement, self._solver.end_time
        speeds = np.zeros(len(statement.fields))
        for time, state in (self._dynamics.start, *self._dynamics.visited):
            if statement.flux:
                slopes = self._dynamics.slopes(statement.flux, time, state)
                slopes = slopes.reshape(*state.shape[1:], -1, len(state), len(state))
                slopes = slopes / statement.least_capacities[:, None]
                fastest = np.linalg.norm(abs(np.linalg.eigvals(slopes[:_POINTS])).max(axis=-1), axis=-1)
                speeds = np.maximum(speeds, np.quantile(fastest, 0.99) * slopes.any(axis=(0, 1, 2, 4)))
                # A flux with a gradient in it is explicit diffusion, for which Δt ≤ h² / 2κ d.
                diffusivity = (self._slope_in_gradient(statement.flux, time, state) / statement.least_capacities).max()
                needed = 2 * statement.mesh.dim * diffusivity * self._wavenumber**2 * end_time
                self.steps_for_mesh = max(self.steps_for_mesh, needed)
            if statement.drift:
                speeds = np.maximum(speeds, self._slope_in_gradient(statement.drift, time, state))
        self.steps = min(MOST_STEPS, end_time * speeds.max() * self._wavenumber)
        for name, speed, kappa in zip(statement.fields, speeds, self._diffusivities, strict=True):
            if speed and kappa is not None:
                if (least := float(np.linalg.eigvalsh(kappa).min())) <= 0:
                    raise InputError(
                        f"The field {name!r} is carried by a flux or a gradient, but does not diffuse. Shocks and "
                        "kinks need a diffusivity: give it a small one, or state a linear flux as `velocity`."
                    )
                self.steps = max(self.steps, min(_MOST_STEPS_FOR_SPEED, end_time * speed**2 / least))

    def _slope_in_gradient(self, coefficient: Coefficient, time: float, state: Floats) -> Floats:
        """(fields,): how much its value for each field changes with the gradients that it takes."""
        if "grad" in self._statement.fields or not coefficient.uses("grad"):
            return np.zeros(len(state))
        view, tick, squares = self._view, Tick(state.shape[-1], time), 0.0
        before = view.call(coefficient, list(state), tick)
        for shift in 1e-6 * self._dynamics.sizes.max() * self._wavenumber * np.eye(len(view.gradient)):
            after = view.call(coefficient, list(state), tick, grad=lambda u, by=shift: view.grad(u) + by[:, None, None])
            changes = [np.broadcast_to(a - b, state.shape[1:]) for a, b in zip(after, before, strict=True)]
            squares = squares + (np.nan_to_num(changes).reshape(-1, len(state), state[0].size) / shift.max()) ** 2
        return np.quantile(np.sqrt(np.sum(squares, axis=0)), 0.99, axis=-1)

    def _weigh_noise(self) -> None:
        """With B = Σ q g′ g′ᵀ, the share ρ of diffusion that the noise takes is the largest eigenvalue of B / 2κ.

        A Milstein step is stable in the mean square if a = Δt tr B / h² is at most 2 (1 − ρ) / ρ in the Itô sense
        (Giles and Reisinger, SIAM J. Financial Math. 3, 2012), or 4 / (1 + 3ρ) in Stratonovich's. Half is taken.
        """
        statement, solver = self._statement, self._solver
        pairs = zip(statement.terms, solver.step.increment.terms, strict=True)
        if not (terms := [step for term, step in pairs if term.form == "divergence" and step.fields_used]):
            return
        ito, end_time = statement.problem.calculus == "ito", solver.end_time
        spreads = [self._spread(terms, time) for time in end_time * np.linspace(0, 1, _TIMES)]
        for name, spread, kappa in zip(statement.fields, np.swapaxes(spreads, 0, 1), self._diffusivities, strict=True):
            if not spread.any():
                continue
            share = 0.5
            if kappa is not None:
                share = float(abs(np.linalg.eigvals(np.linalg.pinv(2 * kappa) @ spread)).max())
                share = np.inf if (np.linalg.eigvalsh(kappa)[:, 0] <= 0).any() else share
            if share > (1 - 1e-6 if ito else 1e6):
                raise InputError(_too_strong(name, share, ito))
            # Between nodes, finite elements damp short waves more than the plane waves of that bound say.
            allowed = (1 - share) / share + 0.4 * solver.space.nodal if ito else 2 / (1 + 3 * share)
            needed = end_time * np.trace(spread, axis1=-2, axis2=-1).max() * self._wavenumber**2 / allowed
            self.steps_for_mesh = max(self.steps_for_mesh, float(needed))

    def _spread(self, terms: Sequence[Any], time: float) -> Floats:
        """(fields, points, dim, dim): B for each field's own slope, at the initial values."""
        statement, state = self._statement, self._dynamics.start[1][:, self._nearest, :1]
        spread = np.zeros((len(state), _POINTS, statement.mesh.dim, statement.mesh.dim))
        for term in terms:

            def coefficient(values: list[Any], term: Any = term) -> list[Any]:
                available = self._view.arguments(values, time) | {"x": self._points.T[..., None]}
                return term.coefficient(available, (_POINTS, 1))

            columns = linearized(coefficient, list(state), self._dynamics.sizes.tolist())[1]
            variance = term.increments.full_variance[self._nearest]
            for field, column in enumerate(columns):
                parts = [np.broadcast_to(part, (_POINTS, 1)) for part in column[field :: len(state)]]
                slope = np.nan_to_num(np.hstack(parts)) @ statement.mesh.axes
                if statement.capacity:
                    slope = slope / capacities_in(
                        statement.mesh, statement.operators[field], self._points[:, None], self._cells
                    )
                spread[field] += variance[:, None, None] * slope[:, :, None] * slope[:, None, :]
        return spread


def _too_strong(name: str, share: float, ito: bool) -> str:
    if not ito:
        return f"Divergence noise needs some diffusion to be stepped stably, and {name!r} has none. Give it a little."
    weight = "has no diffusion against it" if share == np.inf else f"is {share:.3g} times as strong as its diffusion"
    return (
        f"The equation is ill-posed: the Divergence noise on {name!r} {weight}, so short waves grow without bound. "
        "In the Itô sense it needs 2 · diffusivity > q |∂g/∂u|², where q is the variance of W. Raise the diffusivity, "
        "weaken the noise, or use calculus='stratonovich' if the noise is a random flow."
    )
