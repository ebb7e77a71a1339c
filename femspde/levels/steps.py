"""The coarsest time grid, and the steps that suit each mesh. Times and rates are for a run of length 1."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.levels.phase import steps_for_phase
from femspde.problem.problem import Statement
from femspde.scheme.dynamics import MOST_NEEDED_STEPS
from femspde.scheme.pilot import MOST_STEPS
from femspde.scheme.steppers import STEPPERS, Stepper
from femspde.scheme.time_grid import TimeGrid
from femspde.scheme.trial import Trial
from femspde.space.protocol import Ladder

# Up to so many diffusion times, equal steps cost little more than a grid that is graded at one end, or at both.
_FEW_DIFFUSION_TIMES, _FEW_IF_BOTH_ENDS = 8, 32
# Graded steps last 1, 1, 2, 4 and 8 times 1/rate. What was there before them has decayed by e⁻¹⁶.
_OCTAVES = 4
_SETTLING = 32  # times 1/rate, for a stiff drift to settle
_SHORTEST_OCTAVE = 44  # Steps of 2⁻⁴⁴ are still told apart from the rounding of a time.
_SAME_TIME = 2.0**-48


def fewest_steps(ladder: Ladder, end_time: float) -> int:
    """Enough for the fastest growing mode of A, which a negative reaction rate can cause."""
    space = ladder.space(ladder.resolution(ladder.coarsest))
    return 1 + int(2 * end_time * max(0.0, -space.lowest_eigenvalue()))


class Steps:
    """`first_grid` is the coarsest time grid. Every finer one cuts each of its steps into equal parts.

    Its steps follow the slow dynamics. What is far faster, be it diffusion or a stiff drift, has forgotten all but the
    last moments when it is observed. So only those get short steps.

    cuts: times at which a step must end, so that the data are resolved.
    observed: times before the end at which a quantity reads the state.
    watched: whether a quantity reads the state after every step.

    stepper: the trial's, fitted to the problem.
    needs_chain: whether a fine mesh is unstable with fewer steps than `on_chain` gives it.
    notes: warnings for the result.
    """

    def __init__(
        self,
        ladder: Ladder,
        end_time: float,
        trial: Trial,
        cuts: Sequence[float] = (),
        observed: Sequence[float] = (),
        watched: bool = False,
    ) -> None:
        dynamics, statement = trial.dynamics, trial.solver.statement
        self._coarsest, self.notes = ladder.coarsest, list(trial.solver.step.notes)
        self.needs_chain = trial.transport.steps_for_mesh > 0
        # Δt ∝ h² / κ suits a mesh, and this is the number of such steps for the coarsest.
        diffusion_times = end_time / ladder.tau_scale * 4.0**ladder.coarsest
        linear_rates, whole_path = _linear_rates(trial, diffusion_times), watched or dynamics.feeds_back
        few = _FEW_IF_BOTH_ENDS if whole_path else _FEW_DIFFUSION_TIMES
        long_run = linear_rates.max() > few and not statement.oscillates
        # Equal steps ring, but with √ of that number the ringing dies out. A run without noise can afford as many.
        equal = diffusion_times if statement.oscillates else min(diffusion_times, 4 * math.sqrt(diffusion_times))
        for_mesh = max(1, round(equal + 1e-6), math.ceil(trial.transport.steps_for_mesh))
        steps = min(for_mesh, 1 if statement.terms else MOST_STEPS) if long_run and not self.needs_chain else for_mesh
        steps = max(steps, _for_slow_terms(ladder, end_time, trial, diffusion_times))
        if dynamics.splits:
            steps = max(steps, self._for_splitting(trial, linear_rates.max(), watched))
        linear_rates = linear_rates[long_run & (linear_rates > 2 * steps)]
        # Whatever depends on the whole path needs the fast modes stirred up at the start, and calmed after a jump.
        opening = _graded(linear_rates) if whole_path else np.zeros(0)
        closing = _graded(np.concatenate([linear_rates, dynamics.fast_rates]))
        settled = _settling(dynamics.fast_rates, min([0.1 / steps, *opening[:1], *observed[:1]]))
        self.first_grid = _grid(steps, observed, [*cuts, settled] if settled else cuts, opening, closing)
        self._doublings = max(0, math.floor(-math.log2(max(self.first_grid.distinct_lengths) * for_mesh) + 1e-9))
        self.stepper = replace(
            _suited(trial.solver.stepper, statement),
            sizes=tuple(dynamics.sizes.tolist()),
            splits=dynamics.splits,
            reflects=dynamics.reflects,
            crosses=dynamics.crosses,
            settled=settled,
            damps=bool(len(linear_rates)),
            carries=bool(_crossings(ladder, end_time, diffusion_times)),
        )
        if dynamics.reflects:
            self.notes.append(
                f"The drift of {', '.join(dynamics.reflects)} is negative at zero, so the equation itself can go below "
                "zero. positive= stops it there, which is another equation if the paths get so far."
            )
        if dynamics.crosses:
            self.notes.append(
                f"The noise on {', '.join(dynamics.crosses)} does not vanish at zero, so the equation itself can go "
                "below zero. Where it does, positive= makes functions and quantities read 0."
            )

    def on_chain(self, refinements: int) -> int:
        """The steps of a mesh in the default chain of levels. They double, until the mesh needs them to quadruple."""
        level = refinements - self._coarsest
        return self.first_grid.steps * 2 ** max(level, 2 * level - self._doublings)

    def _for_splitting(self, trial: Trial, linear_rate: float, watched: bool) -> int:
        """A stiff drift takes turns with diffusion and noise. That is right only if a step is short for one of the two.

        The graded steps see to that when a single field is observed. Other fields and time averages feel every step.
        """
        dynamics = trial.dynamics
        if not watched and len(trial.solver.statement.fields) == 1:
            return 1
        needed = max(min(linear_rate, dynamics.fast_rates.max(initial=0)), dynamics.restless_rate)
        if needed > MOST_NEEDED_STEPS:
            rival = "its noise" if needed == dynamics.restless_rate else "diffusion"
            self.notes.append(
                f"The drift is stiff, and {rival} is fast too: it would take {needed:.2g} steps to resolve their "
                "balance. If slow fields or a time average depend on that balance, set max_step to resolve it, or "
                "state the linear part of the drift as `reaction`."
            )
        return math.ceil(needed) if needed <= MOST_NEEDED_STEPS else 1


def _for_slow_terms(ladder: Ladder, end_time: float, trial: Trial, diffusion_times: float) -> int:
    """The steps that every mesh needs, for growth, the drift, the noise and the flow."""
    for_growth = fewest_steps(ladder, end_time)
    if _forces_algebraic_field(trial.solver.statement):
        for_growth *= 4  # As in Cahn–Hilliard's equation, where the explicit part is stable for Δt < width² / 2.
    for_flow = min(_crossings(ladder, end_time, diffusion_times), MOST_STEPS)  # about a cell a step
    return math.ceil(
        max(
            for_growth,
            for_flow,
            steps_for_phase(ladder, trial.solver.statement),
            trial.dynamics.steps,
            trial.transport.steps,
        )
    )


def _crossings(ladder: Ladder, end_time: float, diffusion_times: float) -> float:
    """How many of the coarsest cells the flow crosses in the run, or 0 if diffusion outruns it."""
    crossings = end_time * ladder.flow_rate
    return crossings if crossings > diffusion_times / 4 else 0.0


def _forces_algebraic_field(statement: Statement) -> bool:
    return bool(statement.algebraic and statement.drift and statement.drift.uses(*statement.fields))


def _suited(stepper: Stepper, statement: Statement) -> Stepper:
    """What the default stepper stands for in the two kinds of equation that the trapezoidal rule does not suit."""
    if stepper != STEPPERS["trapezoidal"]:
        return stepper
    if statement.oscillates:
        # A wave gains the right energy only if the increment turns with the state, as in the paper's step.
        return replace(STEPPERS["crank-nicolson"], data_time=stepper.data_time)
    if _forces_algebraic_field(statement):
        # That drift is differentiated twice. Short waves that are not damped would then need Δt ∝ h².
        return replace(STEPPERS["implicit-euler"], data_time=stepper.data_time)
    return stepper


def _settling(rates: Floats, room: float) -> float:
    """A first step in which a stiff drift settles the start, before noise can tip it into another basin. Or 0."""
    length = 2.0 ** math.ceil(math.log2(_SETTLING / np.median(rates))) if len(rates) else room
    return length if 2.0**-_SHORTEST_OCTAVE <= length < room else 0.0


def _linear_rates(trial: Trial, diffusion_times: float) -> Floats:
    """Those at which each field forgets by diffusion and reaction, and that of the coarsest mesh."""
    solver, rates = trial.solver, [diffusion_times]
    for field, operator in enumerate(solver.statement.operators):
        if operator.symbol is not None:
            break  # Coupled fields have no rates of their own.
        rates += [solver.end_time * float(rate) for rate in operator.reaction.values() if isinstance(rate, np.ndarray)]
        if operator.has_modes and operator not in solver.statement.operators[:field]:
            try:
                lowest = solver.end_time * solver.space.lowest_rates(2, field)
            except InputError:
                continue  # A spectral space orders the modes of its first field alone.
            rates += np.minimum(lowest, max(lowest[0], diffusion_times)).tolist()
    return np.array(rates)


def _graded(rates: Floats) -> Floats:
    """The rising ends of steps that double in length. Octaves that belong to no rate are left out."""
    if not len(rates):
        return np.zeros(0)
    octaves = np.unique(np.minimum(np.round(np.log2(rates)), _SHORTEST_OCTAVE))
    lengths = np.unique(2.0 ** (np.arange(_OCTAVES) - octaves[:, None]))
    return lengths[0] + np.concatenate([[0], np.cumsum(lengths)])


def _grid(steps: int, observed: Sequence[float], cuts: Sequence[float], opening: Floats, closing: Floats) -> TimeGrid:
    """Equal steps between observed times, so that evenly spaced times need few distinct lengths."""
    if not (len(observed) or len(cuts) or len(opening) or len(closing)):
        return TimeGrid.equal(steps)
    times = [np.zeros(1)]
    for start, end in pairwise(np.unique([0.0, *observed, 1.0])):
        count = math.ceil((end - start) * steps - 1e-9) or 1
        room = (end - start) / count * (0.4 if count == 1 and start == 0 and len(opening) else 0.7)
        times += [np.linspace(start, end, count + 1)[1:], end - closing[closing <= room]]
        if start == 0:
            times.append(opening[opening <= room])
    grid = np.unique(np.concatenate([*times, cuts]))
    if len(cuts) and len(opening):
        after = np.asarray(cuts)[:, None]
        room = grid[np.minimum(np.searchsorted(grid, after + _SAME_TIME), len(grid) - 1)] - after
        grid = np.union1d(grid, (after + opening)[(opening <= 0.7 * room) & (room > 4 * opening[0])])
    return TimeGrid.through(grid[:-1][np.diff(grid) > _SAME_TIME])
