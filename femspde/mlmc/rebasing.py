"""Where the sum starts. Coarse levels are dropped if they blow up, mislead, or add more work than they save."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.errors import SampleError
from femspde.mlmc.allocation import Summand
from femspde.mlmc.available_terms import Terms, above, below
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.protocol import BlowUp, Index
from femspde.mlmc.run_state import RunState
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.term_statistics import COARSE, FINE, SAMPLE
from femspde.mlmc.tuning import DISTINCT, EVIDENCE_WORK, LATER, PATIENCE_WORK, SMALL_CHANGE, SOONER, WINDOW


def usable_bases(run_state: RunState, terms: Terms) -> tuple[Index, list[Index]]:
    """The lowest index above all blow-ups, and the bases from there up that have samples, lowest first."""
    lowest = _above_blow_ups((each for term, each in run_state.blow_ups.items() if not term.outline), terms)
    bases = sorted(term.index for term in run_state.records if term.is_base)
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

    # These came on three time levels running, so more steps will not help, on their own mesh or on another.
    lasting = [(i, j) for i, j in found if i >= 0 and repeats((i, j), (i, j - 1)) and repeats((i, j - 1), (i, j - 2))]

    def mesh_is_at_fault(i: int, j: int) -> bool:
        return len(axes) == 1 or (i < 0 and (i, j - 1) in found) or any(repeats((i, j), each) for each in lasting)

    meshes = {i: (i, j) for i, j in found if mesh_is_at_fault(i, j)}
    level = max(meshes, default=axes[0].first - 1) + 1
    lowest = level, max([0, *(j + 1 for i, j in found if i >= level), *(j - 2 for _, j in lasting[:1])])
    last = [meshes.get(level - back) for back in range(1, WINDOW)]
    same_on_several_meshes = level >= WINDOW and all(
        index and repeats(meshes[level - 1], index) and repeats(index, meshes[level - 1]) for index in last
    )
    # Even then finer meshes are tried while they are cheap. A step 65,536 times shorter than the first is no cause.
    patience = WINDOW * EVIDENCE_WORK if same_on_several_meshes else PATIENCE_WORK
    chosen_by_user = axes[0].last is not None
    if chosen_by_user or lowest[1] >= 2 * WINDOW or not terms.usable(above(lowest, 0), lowest):
        raise SampleError(found[max(found)].message)
    if max(found)[0] >= 0 and _price(lowest, terms) > patience:
        raise SampleError(found[max(found)].message)
    return lowest


def _price(base: Index, terms: Terms) -> float:
    return sum(terms.pilot(term).first_work for term in terms.first_counts(base))


def better_base(total: TelescopingSum, summands: Mapping[Index, Summand], terms: Terms, disputed: bool) -> Index | None:
    """A base one time level up, or on any finer mesh, if the run would end sooner from there.

    The work of a run is (Σ √(variance · work))² over the budget. That sum is compared for each base. Meshes
    that mislead are dropped unless that doubles the work. If an audit has `disputed` the sum, any of them may.
    """
    roots = {index: np.sqrt(each.variance * each.work) for index, each in summands.items()}
    finer_meshes = [(i, total.base[1]) for i in range(total.base[0] + 1, total.top[0] + 1)]
    best, most = None, 0.0
    # Without a dispute, the three means that extrapolation needs are kept.
    misleading = total.top[0] if disputed else min(_first_true_mesh(total), total.top[0] - FEWEST_MEANS - 1)
    if terms.sampler.mixed_order < 2 and len(terms.sampler.axes) > 1:
        misleading = total.base[0]  # Under rough noise all mixed terms are large, and their ridge starts at the base.
    for base in [above(total.base, 1), *finer_meshes]:
        axis = int(base[1] > total.base[1])
        if base not in total.records or not terms.usable(above(above(base, axis), axis), base):
            continue
        dropped = [index for index in summands if index[axis] <= base[axis]]
        uppers = [index for index in dropped if index[1] == base[1]] if axis else [base]
        pilots = _price(base, terms) + sum(
            terms.cost(summands[index].term).fewest * summands[index].work for index in uppers
        )
        if pilots > PATIENCE_WORK:
            continue
        if base[axis] == total.base[axis] + 1 and any(_is_wild(total, index) for index in uppers):
            return base
        # The bias needs two means above the base. And few samples of a heavy tail show too little variance.
        kurtosis = total.records[total.base].stats.fine.kurtosis[total.decides].max(initial=0)
        if total.top[axis] < base[axis] + FEWEST_MEANS or total.records[base].stats.count < WINDOW * kurtosis:
            continue
        # With Sobol points a variance depends on the count. So the same samples must show the gain as well.
        before = np.minimum(sum(roots.values()), _measured_roots(total, summands, uppers, axis))
        after = sum(root for index, root in roots.items() if index not in dropped)
        if axis:
            # A mesh that has had only the fewest steps will need more of them.
            alone = [index for index in dropped if above(index, 1) not in summands and index not in uppers]
            after = after + math.sqrt(summands[base].work / summands[total.base].work) * sum(roots[i] for i in alone)
        after = after + (1 + SMALL_CHANGE) * _new_roots(total, base, uppers, terms)
        unit = np.maximum(total.target, np.finfo(float).tiny ** 0.25)
        with np.errstate(over="ignore", invalid="ignore"):
            work_before, work_after = (np.max((each / unit) ** 2) for each in (before, after))
            lost = sum(summands[index].drawn * summands[index].work for index in dropped)
            saving = (1 - SMALL_CHANGE) * work_before - work_after - pilots - lost
        if not axis and base[0] <= misleading and work_after <= max(2 * work_before, WINDOW * EVIDENCE_WORK):
            best, most = base, np.inf
        elif saving > most:
            best, most = base, saving
    return best


def _first_true_mesh(total: TelescopingSum) -> int:
    """The lowest mesh from which on the differences in time are like those of finer ones.

    Below it the mixed terms are as large as the differences that they correct. They cancel each other from mesh to
    mesh, so the sum would need all of them, and could predict none. Or else the quantity is flat there.
    """
    lowest, sums = total.base[0], dict[int, Floats]()
    for (i, j), record in total.records.items():
        stats, before = record.stats, sums.get(j, np.zeros(1))
        sums[j] = before + stats.sample.mean
        if j == total.base[1]:
            misleads = (stats.coarse.deviation == 0) & (stats.fine.deviation > 0)
        else:
            sure = np.abs(stats.sample.mean) - DISTINCT * np.sqrt(total.variances[i, j] / stats.count)
            misleads = sure > np.maximum(np.abs(before), total.target) / 2
        if misleads[total.decides].any():
            lowest = i
    return lowest


def _measured_roots(
    total: TelescopingSum, summands: Mapping[Index, Summand], uppers: Sequence[Index], axis: int
) -> Floats:
    """Σ √(variance · work) as sampled. A term on the old base counts by the coarse values of the term above it."""
    variances = {index: record.stats.variances[SAMPLE] for index, record in total.records.items()}
    for index in (index for index in uppers if index[axis] == total.base[axis] + 1):
        variances[dict(below(index, total.base))[axis]] = total.records[index].stats.variances[COARSE]
    return np.sum([np.sqrt(variance * summands[index].work) for index, variance in variances.items()], axis=0)


def _is_wild(total: TelescopingSum, index: Index) -> bool:
    """Whether the term's coarse values are not even of the size of the answer."""
    stats = total.records[index].stats
    gap, size = (np.hypot(each.mean, each.deviation) for each in (stats.plain, stats.fine))
    # A difference in space may be small beside the quantity's own spread.
    spread = total.records[total.base[0], index[1]].stats.fine.deviation if index[1] > total.base[1] else 0
    return bool((gap > DISTINCT * np.maximum(size + spread + np.abs(total.value), total.target / SMALL_CHANGE)).any())


def _new_roots(total: TelescopingSum, base: Index, uppers: Sequence[Index], terms: Terms) -> Floats:
    """Σ √(variance · work) of the terms that start from a new base. An upper term's fine value is such a term."""
    variances = {index: total.records[index].stats.variances[FINE] for index in uppers}
    if base[0] > total.base[0]:
        # The differences in time move to the new mesh, and keep their size beside the quantity's spread.
        old, new = (total.records[index].stats.fine.variance for index in (total.base, base))
        scale = np.divide(new, old, out=np.ones_like(new), where=old > 0)
        variances |= {
            (base[0], j): scale * total.variances[total.base[0], j] for j in range(base[1] + 1, total.top[1] + 1)
        }
    return np.sum([np.sqrt(v * terms.cost(terms.default(index, base)).work) for index, v in variances.items()], axis=0)
