"""The steady state of one level, by Newton's method.

GMRES solves with the Jacobian, which it knows by differences. The operator's own matrix, with the drift's slopes on its
diagonal, preconditions it. Where Newton's method fails, ever longer implicit steps in a made-up time lead up to it.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from femspde.activity import check
from femspde.arrays import Flags, Floats
from femspde.once import Once
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import difference
from femspde.scheme.flow import linearized
from femspde.scheme.step import field_sizes
from femspde.scheme.views import NodalView, Tick
from femspde.space.discrete_operator import Matrices
from femspde.space.drawn_data import DrawnData
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.linear_solver import Solve

# Sizes of a Newton step, as shares of each field. After the first the error is near rounding. The second will do where
# rounding keeps the residual from falling, and the third for a step in the made-up time.
_CONVERGED, _STALLED, _ROUGHLY = 1e-8, 1e-5, 1e-3
# A difference this wide stays clear of the rounding in a fine mesh's residual, and GMRES need be no closer than it.
_DIFFERENCE, _KRYLOV_TOLERANCE, _MOST_DIRECTIONS = 1e-6, 1e-4, 40
_MOST_ITERATIONS, _MOST_HALVINGS, _MOST_TIME_STEPS = 50, 6, 60
# A contrast of 10⁶ in the diffusivity loses about as many digits in a solve.
_SOLVED = 1e-9
_NOT_FOUND = "Newton's method finds no steady state"


class SteadyState:
    """`fault` says why the latest samples were given up. All states here are (unknowns, samples)."""

    def __init__(self, statement: Statement, space: FiniteElementSpace) -> None:
        self._statement, self._space, self._operator = statement, space, space.operator()
        self._view, self.fault = NodalView(statement, space, space.forced), ""
        self._free, self._times = ~self._operator.pinned[:, None], self._operator.pattern.times
        self._data = DrawnData(space)
        self._is_linear, self._cache = statement.is_linear, Once()

    def find(self, y: Floats) -> None:
        """Overwrite a (fields, size, samples) first guess. A sample without a steady state gets NaN."""
        guess = y.reshape(-1, y.shape[-1])[:, : None if self._statement.is_random else 1]
        solve = partial(self._from, np.where(self._free, guess, self._data(0.0)[0]))
        # Without randomness, a level is the same in every term that it enters.
        steady = solve() if self._statement.is_random else self._cache.get(guess.tobytes(), solve)
        y[:] = steady.reshape(*y.shape[:2], -1)

    @np.errstate(all="ignore")
    def _from(self, guess: Floats) -> Floats:
        if self._statement.has_drawn_operator and (u := self._by_substitution(guess)) is not None:
            return u
        u, found = self._newton(guess, np.zeros(guess.shape[1]))
        if not (found.all() or self._is_linear):
            u, found = self._through_time(np.where(found, u, guess), found)
        residual, matrices = self._residual(u)
        # A singular matrix can make a state so large that every step looks small beside it.
        scale = np.abs(self._residual(guess)[0]) + 1e-9 * np.abs(self._times(np.abs(matrices.stiffness), np.abs(guess)))
        found &= ~(np.abs(residual).sum(axis=0) > 1e-3 * scale.sum(axis=0))
        if not (sound := found & ~matrices.faults.samples).all():
            self.fault = matrices.faults.message if found.all() else _NOT_FOUND
        return np.where(sound, u, np.nan)

    def _by_substitution(self, guess: Floats) -> Floats | None:
        """One solve settles a linear problem, and one for each field settles a chain such as a flow and its tracer.

        None if that leaves more of the residual than rounding does.
        """
        fields, u = len(self._statement.fields), guess
        if fields == 1 and not self._is_linear:
            return None
        largest = np.zeros(())
        for _ in range(fields):
            residual, matrices = self._residual(u)
            largest = np.maximum(largest, self._norms(residual))
            u = u - (step := self._operator.solver.solve(matrices.stiffness, residual))
            if self._is_linear:
                residual -= self._free * self._times(matrices.stiffness, step)
            else:
                residual, matrices = self._residual(u)
            if (settled := self._norms(residual) <= _SOLVED * largest).all():
                return None if matrices.faults.samples.any() else u
            # A tracer in a flow that is still wrong may be huge, and would cost the next solve all its digits.
            u = np.where(np.repeat(settled, self._space.size, axis=0), u, guess)
        return None

    def _norms(self, residual: Floats) -> Floats:
        """(fields, samples)"""
        return np.array([_norm(part) for part in np.split(residual, len(self._statement.fields))])

    def _through_time(self, u: Floats, found: Flags) -> tuple[Floats, Flags]:
        """The first step lets diffusion cross a tenth of the domain. Later ones grow, and some are infinite."""
        rates = np.full(u.shape[1], first := 100 / self._space.crossing_time)
        for step in range(_MOST_TIME_STEPS):
            moved, taken = self._newton(u, rates)
            u, rates = np.where(taken & ~found, moved, u), np.where(taken, rates / 3, rates * 8)
            if step % 4 == 3 and taken.any():
                steady, reached = self._newton(u, 0 * rates)
                u, found = np.where(reached & ~found, steady, u), found | reached
            if (found | (rates > 1e12 * first)).all():
                break
        return u, found

    def _newton(self, start: Floats, rates: Floats) -> tuple[Floats, Flags]:
        """For an implicit Euler step of length 1 / rate, which is the steady state for the rate 0."""

        def residual_of(state: Floats) -> tuple[Floats, Matrices]:
            residual, matrices = self._residual(state)
            inertia = rates * self._free * self._weights * (state - start) if rates.any() else 0
            return residual + inertia, matrices

        u, (residual, matrices), tolerance = start, residual_of(start), _ROUGHLY if rates.any() else _CONVERGED
        going, found, sizes, solve = np.ones(len(rates), bool), np.zeros(len(rates), bool), np.zeros(()), None
        for _ in range(_MOST_ITERATIONS):
            solve = solve if solve and self._is_linear else self._preconditioner(u, matrices, rates)
            plain = -solve(residual)
            sizes = np.maximum(self._sizes(u, plain if not sizes.any() else 0 * u), 1e-6 * sizes)
            step = (
                plain
                if self._is_linear
                else sizes * _gmres(_slope(residual_of, u, residual, solve, sizes), plain / sizes)
            )
            length, before, shares = _norm(step / sizes), _norm(plain / sizes), np.ones(len(rates))
            done = going & (length <= tolerance)
            for _ in range(_MOST_HALVINGS):
                tried = np.where(going, u + shares * step, u)
                residual, matrices = residual_of(tried)
                better = ~going | done | (_norm(solve(residual) / sizes) < (1 - shares / 10) * before)
                if better.all():
                    break
                shares = np.where(better, shares, shares / 3)
            found |= done | (going & ~better & (length <= _STALLED))
            u, going = np.where(better, tried, u), going & better & ~done
            if not going.any():
                break
        return u, found

    def _residual(self, u: Floats) -> tuple[Floats, Matrices]:
        check()
        statement, view, tick = self._statement, self._view, Tick(u.shape[1], 0.0)
        state = u.reshape(len(statement.fields), -1, u.shape[1])
        matrices, sources = self._operator.at(state, 0.0), view.zero
        if statement.drift:
            sources = view.call(statement.drift, list(state), tick)
        if statement.flux:
            sources = difference(sources, view.outflow(view.call(statement.flux, list(state), tick)))
        residual = self._times(matrices.stiffness, u) - matrices.load - self._data(0.0)[1]
        return np.where(
            self._free, residual - self._times(matrices.mass, self._stacked(view.write(sources), u)), 0
        ), matrices

    def _preconditioner(self, u: Floats, matrices: Matrices, rates: Floats) -> Solve:
        """The drift's slopes count with their size, so that the matrix stays regular where they feed growth."""
        statement, entries, slopes = self._statement, matrices.stiffness, rates[None]
        if statement.drift and statement.drift.uses(*statement.fields):
            state = u.reshape(len(statement.fields), -1, u.shape[1])
            local = self._view.localized(statement.drift, list(state), Tick(u.shape[1], 0.0))[1]
            columns = linearized(local, list(state), field_sizes(state).tolist())[1]
            own = self._stacked([column[field] for field, column in enumerate(columns)], u)
            slopes = slopes + np.abs(np.nan_to_num(own, posinf=0, neginf=0))
        if slopes.any():
            entries = entries + np.zeros(u.shape[1])
            entries[self._operator.pattern.diagonal] += self._weights * slopes
        return self._operator.solver.prepared(entries)

    def _stacked(self, values: list[Floats], like: Floats) -> Floats:
        return np.concatenate([np.broadcast_to(value, (self._space.size, like.shape[1])) for value in values])

    def _sizes(self, u: Floats, step: Floats) -> Floats:
        """For each unknown, that of its field. A field that is zero throughout takes that of the others."""
        largest = np.maximum(np.abs(u), np.abs(step)).reshape(len(self._statement.fields), -1, u.shape[1]).max(axis=1)
        largest = np.where(largest > 0, largest, np.where(largest.any(axis=0), largest.max(axis=0), 1))
        return np.repeat(largest, self._space.size, axis=0)

    @cached_property
    def _weights(self) -> Floats:
        """A diagonal mass matrix."""
        diagonal = self._space.mass.diagonal()
        return np.tile(diagonal * self._space.elements.volume / diagonal.sum(), len(self._statement.fields))[:, None]


def _norm(values: Floats) -> Floats:
    return np.sqrt(np.einsum("us,us->s", values, values) / len(values))


def _slope(
    residual_of: Callable[[Floats], tuple[Floats, Matrices]], u: Floats, residual: Floats, solve: Solve, sizes: Floats
) -> Solve:
    """The preconditioned Jacobian, in units of the fields' sizes, for directions of norm 1."""
    return lambda direction: (
        solve(residual_of(u + _DIFFERENCE * sizes * direction)[0] - residual) / (_DIFFERENCE * sizes)
    )


def _gmres(apply: Solve, right: Floats) -> Floats:
    """For each sample by itself, in its conjugate residual form. One that is close enough is left as it is."""
    solution, rest, pairs = np.zeros(right.shape), right, list[tuple[Floats, Floats]]()
    for _ in range(_MOST_DIRECTIONS):
        if not (going := (size := _norm(rest)) > _KRYLOV_TOLERANCE * _norm(right)).any():
            break
        direction = np.where(going, rest / size, 0)
        image = apply(direction)
        for earlier, its_image in pairs:
            share = (image * its_image).mean(axis=0)
            direction, image = direction - share * earlier, image - share * its_image
        scale = np.where(going & (_norm(image) > 0), 1 / _norm(image), 0)
        pairs.append((direction := scale * direction, image := np.nan_to_num(scale * image)))
        share = (rest * image).mean(axis=0)
        solution, rest = solution + share * direction, rest - share * image
    # A step that has got nowhere must not pass for a small one.
    return np.where(_norm(rest) > 0.9 * _norm(right), right, solution)
