"""The coarsest time grid, and the steps that suit each mesh. Times and rates are for a run of length 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats
from femspde.design.dynamics import HOPELESS_STEPS, MOST_NEEDED_STEPS
from femspde.design.phase import steps_for_phase
from femspde.design.pilot import MOST_STEPS
from femspde.design.requirements import Doubt, StepRequirement
from femspde.design.search.in_time import MOST_CUTS, cuts_for
from femspde.design.trial import Trial
from femspde.errors import InputError, LimitError
from femspde.problem.problem import Statement
from femspde.problem.quantities import Quantity, observed_shares
from femspde.scheme.steppers import STEPPERS, Stepper
from femspde.scheme.time_grid import TimeGrid
from femspde.space.protocol import Ladder

# Up to so many diffusion times, equal steps cost little more than a grid that is graded at one end, or at both.
_FEW_DIFFUSION_TIMES, _FEW_IF_BOTH_ENDS = 8, 32
# Graded steps last 1, 1, 2, 4 and 8 times 1/rate. What was there before them has decayed by e⁻¹⁶.
_OCTAVES = 4
_SETTLING = 32  # times 1/rate, for a stiff drift to settle
_SHORTEST_OCTAVE = 44  # Steps of 2⁻⁴⁴ are still told apart from the rounding of a time.
_SAME_TIME = 2.0**-48
_GROWTH = "the fastest growing mode of the operator"


def fewest_steps(ladder: Ladder, end_time: float) -> int:
    """Enough for the fastest growing mode of A, which a negative reaction rate can cause."""
    space = ladder.space(ladder.resolution(ladder.coarsest))
    return 1 + int(2 * end_time * max(0.0, -space.lowest_eigenvalue()))


@dataclass(frozen=True)
class Steps:
    """`first_grid` is the coarsest time grid. Every finer one cuts each of its steps into equal parts.

    stepper: the one that was asked for, fitted to the problem.
    longest: the bound on a step that the user or a quantity sets.
    doublings: how often the steps of the chain double, before the mesh needs them to quadruple.
    needs_chain: whether a fine mesh is unstable with fewer steps than that gives it.
    """

    first_grid: TimeGrid
    stepper: Stepper
    longest: float | None
    doublings: int
    needs_chain: bool
    reasons: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]

    def on_chain(self, level: int) -> int:
        """The parts into which a mesh so many levels above the coarsest cuts each step, in the default chain."""
        return 2 ** max(level, 2 * level - self.doublings)


def steps_for(
    ladder: Ladder,
    trial: Trial,
    read: Sequence[Quantity],
    of_data: Sequence[StepRequirement],
    max_step: float | None,
    poles: Sequence[str],
    of_peaks: Sequence[StepRequirement] = (),
) -> Steps:
    """The one builder of time grids.

    Equal steps follow the slow dynamics. What is far faster, be it diffusion or a stiff drift, has forgotten all but
    the last moments when it is observed. So only those get short steps. Then steps are cut to resolve the data.
    """
    statement, end_time = trial.solver.statement, trial.solver.end_time
    if statement.steady:
        if max_step or any(each.is_timed for each in read):
            raise InputError("A steady problem has no time. Leave out max_step and times, or steady=True.")
        return Steps(
            TimeGrid.equal(1), trial.solver.stepper, None, 0, False, ("None, since the problem is steady.",), (), ()
        )
    _refuse_hopeless(StepRequirement(_GROWTH, fewest_steps(ladder, end_time)), poles)
    dynamics, needs_chain = trial.dynamics, trial.stability.steps_for_mesh > 0
    observed, watched = observed_shares(read, end_time), any(each.reads_every_step for each in read)

    # Δt ∝ h² / κ suits a mesh, and this is the number of such steps for the coarsest.
    diffusion_times = end_time / ladder.tau_scale * 4.0**ladder.coarsest
    linear_rates, whole_path = _linear_rates(trial, diffusion_times), watched or dynamics.feeds_back
    few = _FEW_IF_BOTH_ENDS if whole_path else _FEW_DIFFUSION_TIMES
    long_run = linear_rates.max() > few and not statement.oscillates
    # Equal steps ring, but with √ of that number the ringing dies out. A run without noise can afford as many.
    equal = diffusion_times if statement.oscillates else min(diffusion_times, 4 * math.sqrt(diffusion_times))
    for_mesh = max(1, round(equal + 1e-6), math.ceil(trial.stability.steps_for_mesh))
    for_diffusion = min(for_mesh, 1 if statement.terms else MOST_STEPS) if long_run and not needs_chain else for_mesh
    for_splitting, doubts = _for_splitting(trial, linear_rates.max(), watched)
    of_terms = [StepRequirement("diffusion on the coarsest mesh", for_diffusion), *for_splitting, *of_peaks]
    ruling = max([*of_terms, *_for_slow_terms(ladder, trial, diffusion_times)], key=lambda each: each.steps)
    _refuse_hopeless(ruling, poles)
    steps = math.ceil(ruling.steps)

    linear_rates = linear_rates[long_run & (linear_rates > 2 * steps)]
    # Whatever depends on the whole path needs the fast modes stirred up at the start, and calmed after a jump.
    opening = _graded(linear_rates) if whole_path else np.zeros(0)
    closing = _graded(np.concatenate([linear_rates, dynamics.fast_rates]))
    settled = _settling(dynamics.fast_rates, min([0.1 / steps, *opening[:1], *observed[:1]]))
    grid = _grid(steps, observed, [settled] if settled else [], opening, closing)

    longest = min(max_step or math.inf, *(each.longest_step(end_time) for each in read), math.inf)
    cuts, met, unmet = _cuts(grid, of_data, longest, end_time)
    if cuts:
        grid = _grid(steps, observed, [*cuts, settled] if settled else cuts, opening, closing)

    reasons = [f"The coarsest grid has {grid.steps:,}. It starts from {steps:,} of equal length, for {ruling.reason}."]
    reasons += ["Short steps lead up to each reading, for what decays within a long one."] * bool(len(closing))
    reasons += [f"No step is longer than {longest:g}."] * (longest < math.inf)
    reasons += [f"{each.reason} needs steps down to {end_time * each.scales.finest:.2g}." for each in met]
    stepper = replace(
        _suited(trial.solver.stepper, statement),
        sizes=tuple(dynamics.sizes.tolist()),
        splits=dynamics.splits,
        reflects=dynamics.reflects,
        crosses=dynamics.crosses,
        settled=settled,
        damps=bool(len(linear_rates)),
        damps_jumps=statement.is_quasilinear or any(each.instant.is_rate for each in read),
        carries=bool(_crossings(ladder, end_time, diffusion_times)),
    )
    reasons += ["The drift is stiff, so each node follows its flow within a step."] * dynamics.splits
    doublings = max(0, math.floor(-math.log2(max(grid.distinct_lengths) * for_mesh) + 1e-9))
    notes = (*trial.solver.step.notes, *_about_zero(stepper))
    bound = longest if longest < math.inf else None
    return Steps(grid, stepper, bound, doublings, needs_chain, tuple(reasons), (*doubts, *unmet), notes)


def _refuse_hopeless(requirement: StepRequirement, poles: Sequence[str]) -> None:
    if requirement.steps > HOPELESS_STEPS:
        raise LimitError(
            f"The coarsest level would need {requirement.steps:.1e} steps, for {requirement.reason}. "
            + (" ".join(poles) or "Check the units of the coefficients, or shorten end_time.")
        )


def _cuts(
    grid: TimeGrid, requirements: Sequence[StepRequirement], longest: float, end_time: float
) -> tuple[list[float], list[StepRequirement], list[Doubt]]:
    """The times at which further steps must end, the requirements that those meet, and a doubt for each other."""
    if longest * MOST_CUTS < end_time:
        raise LimitError(f"max_step would need over {MOST_CUTS:,} steps on the coarsest level. Raise it.")
    times, share = grid.times(np.arange(grid.steps + 1)), longest / end_time if longest < math.inf else None
    cuts, met, doubts = cuts_for(times, [], share), list[StepRequirement](), []
    for each in requirements:
        scales = [other.scales for other in (*met, each)]
        if each.scales.resolved and (more := cuts_for(times, scales, share)) is not None:
            cuts, met = more, [*met, each]
        else:
            reason = (
                f"{each.reason} changes within {end_time * each.scales.finest:.2g} or less, which no affordable time "
                "step follows. Give its mean over such times instead."
            )
            doubts.append(Doubt(reason))
    return [] if cuts is None else cuts.tolist(), met, doubts


def _for_splitting(trial: Trial, linear_rate: float, watched: bool) -> tuple[list[StepRequirement], list[Doubt]]:
    """A stiff drift takes turns with diffusion and noise. That is right only if a step is short for one of the two.

    The graded steps see to that when a single field is observed. Other fields and time averages feel every step.
    """
    dynamics = trial.dynamics
    if not dynamics.splits or (not watched and len(trial.solver.statement.fields) == 1):
        return [], []
    needed = max(min(linear_rate, dynamics.fast_rates.max(initial=0)), dynamics.restless_rate)
    rival = "its noise" if needed == dynamics.restless_rate else "diffusion"
    if needed <= MOST_NEEDED_STEPS:
        return [StepRequirement(f"the balance of the stiff drift and {rival}", needed)], []
    reason = (
        f"The drift is stiff, and {rival} is fast too: it would take {needed:.2g} steps to resolve their balance, on "
        "which slow fields or a time average may depend. Set max_step to resolve it, or state the linear part of the "
        "drift as `reaction`."
    )
    return [], [Doubt(reason, steps=needed)]


def _for_slow_terms(ladder: Ladder, trial: Trial, diffusion_times: float) -> list[StepRequirement]:
    """The steps that every mesh needs."""
    statement, end_time = trial.solver.statement, trial.solver.end_time
    # In Cahn–Hilliard's equation, the explicit part is stable for Δt < width² / 2.
    for_growth = fewest_steps(ladder, end_time) * (4 if _forces_algebraic_field(statement) else 1)
    return [
        StepRequirement(_GROWTH, for_growth),
        StepRequirement(
            "a flow of about a cell a step", min(_crossings(ladder, end_time, diffusion_times), MOST_STEPS)
        ),
        StepRequirement("the phase of the waves", steps_for_phase(ladder, statement)),
        StepRequirement("the rates of the drift and the noise", trial.dynamics.steps),
        StepRequirement("the stability of the terms with derivatives", trial.stability.steps),
    ]


def _about_zero(stepper: Stepper) -> list[str]:
    reflected = (
        f"The drift of {', '.join(stepper.reflects)} is negative at zero, so the equation itself can go below zero. "
        "positive= stops it there, which is another equation if the paths get so far."
    )
    crossing = (
        f"The noise on {', '.join(stepper.crosses)} does not vanish at zero, so the equation itself can go below "
        "zero. Where it does, positive= makes functions and quantities read 0."
    )
    return [reflected] * bool(stepper.reflects) + [crossing] * bool(stepper.crosses)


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
    if solver.statement.operators[0].symbol is not None:
        return np.array(rates)  # Coupled fields have no rates of their own.
    rates += [solver.end_time * rate for rate in solver.statement.reaction_rates]
    for field, operator in enumerate(solver.statement.operators):
        if operator.has_modes and operator not in solver.statement.operators[:field]:
            try:
                lowest = solver.end_time * solver.space.decay_rates(2, field)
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
