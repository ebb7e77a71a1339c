"""Levels that refine space, time or the noise's truncation alone, and the reference that they are held against."""

from dataclasses import replace

from femspde.checks import one_of, shown
from femspde.errors import InputError
from femspde.levels.discretization import Discretization
from femspde.levels.hierarchy import Bundle
from femspde.levels.level import Level

# What each study's rates are powers of.
VARIABLES = {"space": "inverse_width", "time": "steps", "noise": "modes"}


def refined_alone(discretization: Discretization, refine: str, levels: int, reference: Level | None) -> Bundle:
    """Levels 0 to `levels`, each twice as fine as the last. What `reference` leaves out gets a default."""
    one_of(refine, VARIABLES, "refinement")
    if not isinstance(reference, Level | None):
        raise InputError(f"The reference must be a femspde.Level(…), but it is {shown(reference)}.")
    build = {"space": _space, "time": _time, "noise": _noise}[refine]
    bundle = build(discretization, levels, reference or Level())
    fine, last = bundle.fine, bundle.partners[-1]
    if fine == last or fine.steps % last.steps or fine.resolution < last.resolution:
        raise InputError(
            f"The reference must refine level {levels} in {refine}. Give it more unknowns or modes, or a multiple "
            f"of its {last.steps} steps, or ask for fewer levels."
        )
    return bundle


def _sized(discretization: Discretization, halvings: int) -> Level:
    """The space whose width is halved so many times. For a spectral one, that is 2^d times the modes."""
    if not discretization.ladder.nodal:
        return Level(dofs=(4 * 2**halvings - 1) ** discretization.dim)
    return Level(refinements=halvings)


def _with_space(reference: Level, default: Level) -> Level:
    if reference.refinements is None and reference.dofs is None:
        return replace(reference, refinements=default.refinements, dofs=default.dofs)
    return reference


def _space(discretization: Discretization, levels: int, reference: Level) -> Bundle:
    reference = _with_space(reference, _sized(discretization, levels + 2))
    reference = replace(reference, steps=reference.steps or discretization.steps(levels))
    # A truncation would hide the roughness that sets the rate, so all modes are kept where that is possible.
    fine = discretization.plan(reference, solved=True)
    modes = reference.modes or (None if None in fine.modes else max(fine.modes, default=None))  # type: ignore[type-var]
    coarse = (replace(_sized(discretization, level), steps=fine.steps, modes=modes) for level in range(levels + 1))
    return Bundle(fine, tuple(discretization.plan(level, solved=True) for level in coarse))


def _time(discretization: Discretization, levels: int, reference: Level) -> Bundle:
    first = discretization.steps(0)
    reference = _with_space(reference, Level(refinements=1))
    fine = discretization.plan(replace(reference, steps=reference.steps or first * 2 ** (levels + 3)))
    return Bundle(fine, tuple(replace(fine, steps=first * 2**level) for level in range(levels + 1)))


def _noise(discretization: Discretization, levels: int, reference: Level) -> Bundle:
    terms = discretization.statement.terms
    if all(term.covariance.fixed_modes == 1 for term in terms):
        raise InputError("This problem's noise has no modes to truncate. Refine space or time.")
    modes = reference.modes or 2 ** (levels + 3)
    # Finite elements get the upper part of their spectrum wrong.
    reference = _with_space(reference, Level(dofs=modes * (4 if discretization.ladder.nodal else 1)))
    fine = discretization.plan(replace(reference, modes=modes, steps=reference.steps or discretization.steps(3)))
    coarse = (
        discretization.plan(replace(reference, modes=2 ** (level + 1), steps=fine.steps)) for level in range(levels + 1)
    )
    return Bundle(fine, tuple(replace(plan, series_modes=fine.series_modes) for plan in coarse))
