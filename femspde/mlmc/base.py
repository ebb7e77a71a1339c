"""Where the sum starts. Coarse levels are dropped if their paths blow up, or if they add more work than they save."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from femspde.errors import SampleError
from femspde.mlmc.allocation import Summand
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.ledger import Ledger
from femspde.mlmc.protocol import BlowUp, Index, Term
from femspde.mlmc.tally import COARSE, FINE, SAMPLE
from femspde.mlmc.terms import Terms, above
from femspde.mlmc.tuning import DISTINCT, PATIENCE_WORK, SAME_TIME, SMALL_CHANGE, WINDOW


def usable_bases(ledger: Ledger, terms: Terms) -> tuple[Index, list[Index]]:
    """The lowest index above all blow-ups, and the bases from there up that have samples, lowest first."""
    lowest = _above_blow_ups(ledger.blow_ups.values(), terms)
    bases = sorted(term.index for term in ledger.records if term.is_base)
    return lowest, [base for base in bases if base[0] >= lowest[0] and base[1] >= lowest[1]]


def _above_blow_ups(blow_ups: Iterable[BlowUp], terms: Terms) -> Index:
    """More steps are tried first. If the same blow-up comes again, the mesh is at fault, or else the equation."""
    axes = terms.sampler.axes
    found = {each.index: each for each in sorted(blow_ups, key=lambda each: (each.index, -each.time))}
    if not found:
        return axes[0].first, 0

    def repeats(index: Index, earlier: Index) -> bool:
        return earlier in found and math.isclose(found[index].time, found[earlier].time, rel_tol=SAME_TIME)

    meshes = {i: (i, j) for i, j in found if len(axes) == 1 or repeats((i, j), (i, j - 1))}
    level = max(meshes, default=axes[0].first - 1) + 1
    lowest = level, max((j + 1 for i, j in found if i >= level), default=0)
    # Level 0 is the user's mesh. The equation is at fault once the same blow-up has come on several meshes above it.
    last = [meshes.get(level - back) for back in range(1, WINDOW)]
    certain = level >= WINDOW and all(index and repeats(meshes[level - 1], index) for index in last)
    # A step that is still unstable at a 65,536th of the first is not the cause.
    certain |= lowest[1] >= 2 * WINDOW
    chosen_by_user = axes[0].last is not None
    if certain or chosen_by_user or not terms.usable(above(lowest, 0), lowest) or _price(lowest, terms) > PATIENCE_WORK:
        raise SampleError(found[max(found)].message)
    return lowest


def _price(base: Index, terms: Terms) -> float:
    return sum(terms.pilot(term).first_work for term in terms.first_counts(base))


def better_base(total: TelescopingSum, summands: Mapping[Index, Summand], terms: Terms) -> Index | None:
    """A base one level up along an axis, if the run would end sooner from there."""
    for axis in reversed(range(len(terms.sampler.axes))):
        base = above(total.base, axis)
        if base not in total.records or not terms.usable(above(above(base, axis), axis), base):
            continue
        dropped = [each for index, each in summands.items() if index[axis] == total.base[axis]]
        price = _price(base, terms) + _work_to_replace(dropped, summands, base, axis)
        if price <= PATIENCE_WORK and (_is_wild(total, base) or _saving(total, summands, base, terms) > price):
            return base
    return None


def _work_to_replace(dropped: Sequence[Summand], summands: Mapping[Index, Summand], base: Index, axis: int) -> float:
    """Each term that starts from the old base must be drawn again, one level finer."""
    finer = summands[base].work / dropped[0].work
    return sum(each.drawn * each.work * finer for each in dropped) if axis else dropped[0].drawn * summands[base].work


def _is_wild(total: TelescopingSum, base: Index) -> bool:
    """Whether the coarse level's values are not even of the right size."""
    tally = total.records[base].tally
    gap, size = (np.hypot(each.mean, each.deviation) for each in (tally.plain, tally.fine))
    return bool((gap > DISTINCT * np.maximum(size + np.abs(total.value), total.target / SMALL_CHANGE)).any())


def _saving(total: TelescopingSum, summands: Mapping[Index, Summand], base: Index, terms: Terms) -> float:
    """The work is (Σ √(variance · work))² over the budget. The new base takes the place of two terms in that sum."""
    variances, old = total.records[base].tally.variances, summands[total.base]
    new_work = terms.cost(replace(Term.at(base, base), sobol=old.term.sobol)).work
    two = np.sqrt(variances[COARSE] * old.work) + np.sqrt(variances[SAMPLE] * summands[base].work)
    one = (1 + SMALL_CHANGE) * np.sqrt(variances[FINE] * new_work)
    others = sum(
        np.sqrt(each.variance * each.work) for index, each in summands.items() if index not in (total.base, base)
    )
    unit = np.maximum(total.target, np.finfo(float).tiny ** 0.25)
    with np.errstate(over="ignore", invalid="ignore"):
        before, after = (np.max(((others + part) / unit) ** 2) for part in (two, one))
        return float(before - after) if after < (1 - SMALL_CHANGE) * before else 0.0
