"""Where the sum starts. Coarse levels are dropped if their paths blow up, or if they add more work than they save."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from femspde.errors import SampleError
from femspde.mlmc.allocation import Summand
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.ledger import Ledger
from femspde.mlmc.protocol import BlowUp, Index, Term
from femspde.mlmc.tally import COARSE, FINE, SAMPLE
from femspde.mlmc.terms import Terms, above, below
from femspde.mlmc.tuning import DISTINCT, LATER, PATIENCE_WORK, REPLICATES, SMALL_CHANGE, SOONER, WINDOW


def usable_bases(ledger: Ledger, terms: Terms) -> tuple[Index, list[Index]]:
    """The lowest index above all blow-ups, and the bases from there up that have samples, lowest first."""
    lowest = _above_blow_ups(ledger.blow_ups.values(), terms)
    bases = sorted(term.index for term in ledger.records if term.is_base)
    return lowest, [base for base in bases if base[0] >= lowest[0] and base[1] >= lowest[1]]


def _above_blow_ups(blow_ups: Iterable[BlowUp], terms: Terms) -> Index:
    """More steps are tried first. If the same blow-up comes again, the mesh is at fault, or else the equation.

    Level 0 is the user's mesh. Those below it are given up sooner, and never end the run.
    """
    axes = terms.sampler.axes
    found = {each.index: each for each in sorted(blow_ups, key=lambda each: (each.index, -each.time))}
    if not found:
        return axes[0].first, 0

    def repeats(index: Index, earlier: Index) -> bool:
        return earlier in found and SOONER * found[earlier].time <= found[index].time <= LATER * found[earlier].time

    def mesh_is_at_fault(i: int, j: int) -> bool:
        if len(axes) == 1:
            return True
        return repeats((i, j), (i, j - 1)) and repeats((i, j - 1), (i, j - 2)) if i >= 0 else (i, j - 1) in found

    meshes = {i: (i, j) for i, j in found if mesh_is_at_fault(i, j)}
    level = max(meshes, default=axes[0].first - 1) + 1
    lowest = level, max((j + 1 for i, j in found if i >= level), default=0)
    last = [meshes.get(level - back) for back in range(1, WINDOW)]
    same_on_several_meshes = level >= WINDOW and all(index and repeats(meshes[level - 1], index) for index in last)
    # A step that is still unstable at a 65,536th of the first is not the cause.
    hopeless = lowest[1] >= 2 * WINDOW or (max(found)[0] >= 0 and _price(lowest, terms) > PATIENCE_WORK)
    chosen_by_user = axes[0].last is not None
    if same_on_several_meshes or hopeless or chosen_by_user or not terms.usable(above(lowest, 0), lowest):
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
        # The terms whose fine value is what a term of the new sum would be.
        uppers = [index for index in summands if index[axis] == base[axis] and (axis or index == base)]
        pilots = _price(base, terms) + sum(REPLICATES * summands[index].work for index in uppers)
        lost = sum(each.drawn * each.work for index, each in summands.items() if index[axis] <= base[axis])
        wild = any(_is_wild(total, index) for index in uppers)
        if pilots <= PATIENCE_WORK and (wild or _saving(total, summands, uppers, axis, terms) > pilots + lost):
            return base
    return None


def _is_wild(total: TelescopingSum, index: Index) -> bool:
    """Whether the term's coarse values are not even of the size of the answer."""
    tally = total.records[index].tally
    gap, size = (np.hypot(each.mean, each.deviation) for each in (tally.plain, tally.fine))
    # A difference in space may be small beside the quantity's own spread.
    spread = total.records[total.base[0], index[1]].tally.fine.deviation if index[1] > total.base[1] else 0
    size = size + spread + np.abs(total.value)
    return bool((gap > DISTINCT * np.maximum(size, total.target / SMALL_CHANGE)).any())


def _saving(
    total: TelescopingSum, summands: Mapping[Index, Summand], uppers: Sequence[Index], axis: int, terms: Terms
) -> float:
    """The work is (Σ √(variance · work))² over the budget. There, each upper term and the one below become one."""
    base = above(total.base, axis)
    lowers = [dict(below(index, total.base))[axis] for index in uppers]
    before = after = sum(
        np.sqrt(s.variance * s.work) for index, s in summands.items() if index not in (*uppers, *lowers)
    )
    for upper, lower in zip(uppers, lowers, strict=True):
        # All three variances come from the same samples, since with Sobol points they depend on the count.
        variances = total.records[upper].tally.variances
        before = before + np.sqrt(variances[COARSE] * summands[lower].work)
        before = before + np.sqrt(variances[SAMPLE] * summands[upper].work)
        after = after + (1 + SMALL_CHANGE) * np.sqrt(variances[FINE] * terms.cost(Term.at(upper, base)).work)
    unit = np.maximum(total.target, np.finfo(float).tiny ** 0.25)
    with np.errstate(over="ignore", invalid="ignore"):
        before, after = (np.max((roots / unit) ** 2) for roots in (before, after))
        return float(before - after) if after < (1 - SMALL_CHANGE) * before else 0.0
