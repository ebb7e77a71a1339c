"""What a run reports, while it runs and when it ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.audit import Verdict
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.protocol import Axis, Term
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.term_statistics import TermStatistics
from femspde.mlmc.tuning import ROUNDING
from femspde.mlmc.warnings import level_warnings, telescoping_warnings


@dataclass(frozen=True)
class Progress:
    done: float  # counted work
    planned: float  # in all; it changes as the run learns
    rmse: Floats  # over the quantities, as of the last round; infinite until it is known


@dataclass(frozen=True)
class Outcome:
    """Arrays run over the quantities. A bias that cannot be estimated is infinite, and so is its RMSE."""

    value: Floats
    std_error: Floats
    bias: Floats
    rmse: Floats
    converged: bool
    seed: int
    warnings: list[str]
    levels: list[tuple[Term, TermStatistics]]  # the terms of the sum, base first
    weights: Floats  # (terms, quantities)
    audit: Verdict | None = None  # the one that reaches furthest
    lacks_modes: bool = False

    @classmethod
    def of(cls, total: TelescopingSum, axes: Sequence[Axis], obstacles: list[str], seed: int) -> "Outcome":
        """`obstacles` says what has stopped the run short, if anything."""
        levels = [(record.term, record.stats) for record in total.records.values()]
        doubts = [*obstacles, *_doubts(total, axes, stopped=bool(obstacles))]
        converged = not doubts and not telescoping_warnings(levels, total.goal)
        errors, weights = (total.std_error, total.bias, total.rmse), np.array(list(total.weights.values()))
        warnings = [*doubts, *level_warnings(levels, total.goal)]
        audit = max(total.verdicts, key=lambda each: (sum(each.term.index), each.term.level), default=None)
        return cls(total.value, *errors, converged, seed, warnings, levels, weights, audit, total.lacks_modes)

    @classmethod
    def empty(cls, quantities: int, seed: int, causes: list[str]) -> "Outcome":
        unknown = np.full(quantities, np.inf)
        warning = "The time limit came before the first block of samples was done. Allow more time."
        weights = np.zeros((0, quantities))
        return cls(np.full(quantities, np.nan), unknown, unknown, unknown, False, seed, [*causes, warning], [], weights)


def _doubts(total: TelescopingSum, axes: Sequence[Axis], stopped: bool) -> list[str]:
    """Reasons not to call the run converged."""
    remedy = "Allow more time or memory" if stopped else _to_go_finer(axes)
    top, check = total.top[0], f"{remedy}. If that does not help, check" if stopped else "Check"
    missed = total.unreached
    doubts = [f"{reach.cause} The run got only as far as level {top}. {remedy}." for reach in missed]
    for number, (axis, tail) in enumerate(zip(axes, total.remainder.tails, strict=True)):
        unknown = np.isinf(tail.bias) & total.decides
        if total.top[number] - total.base[number] < FEWEST_MEANS:
            doubts.append(
                f"The bias cannot be estimated from fewer than {FEWEST_MEANS + 1} levels in {axis.name}, so only the "
                f"standard error is known. {remedy}."
            )
        elif unknown.any() and not (missed and number == 0):
            doubts.append(
                f"The bias cannot be estimated{total.goal.which(unknown)}: the means do not decay in {axis.name}, "
                f"up to {_finest(total, number)}. {check} that the quantity has a finite expectation. "
                "A point value, or noise that is very rough, may have none."
            )
    if not stopped and total.near_zero.any():
        doubts.append(
            f"The value cannot be told from 0{total.goal.which(total.near_zero)}, so a relative tolerance cannot be "
            "met. Give an absolute RMSE too."
        )
    short = ~total.accurate & np.isfinite(total.bias) & ~total.near_zero
    if short.any():
        doubts.append(_ruling_error(total, axes, short, stopped))
    return [*_unknown_errors(total, stopped), *(doubts or _last_doubts(total, stopped))]


def _last_doubts(total: TelescopingSum, stopped: bool) -> list[str]:
    """Those about a sum that meets its tolerance."""
    doubts = [scrutiny.cause for scrutiny in total.unscrutinized]
    if total.blown_audits:
        doubts.append(f"The paths of the audit on {total.blown_audits[0]} blew up, and the run cannot follow them.")
    elif total.goal.audited and not total.verdicts and not stopped:
        doubts.append("No audit of the sum fits in memory. Use a machine with more.")
    return doubts


def _unknown_errors(total: TelescopingSum, stopped: bool) -> list[str]:
    """A run that was stopped may only have had too few samples so far."""
    doubts = []
    for index, flags in () if stopped else total.heavy_tails.items():
        doubts.append(
            f"The error is unknown{total.goal.which(flags)}: of {total.records[index].stats.count:,} samples on "
            f"{total.records[index].term}, at most a few carry the variance. The mean may rest on paths that are too "
            "rare to meet. Ask for a Quantile or a Probability, or for the mean of a logarithm."
        )
    return doubts


def _to_go_finer(axes: Sequence[Axis]) -> str:
    """Unless the user has listed the levels, the run stopped where finer ones seemed not to be worth their cost."""
    return "Give max_size or max_step to force finer levels" if axes[0].last is None else "Allow finer levels"


def _finest(total: TelescopingSum, axis: int) -> str:
    return f"{'time level' if axis else 'level'} {total.top[axis]}"


def _ruling_error(total: TelescopingSum, axes: Sequence[Axis], short: Flags, stopped: bool) -> str:
    rmse = np.where(short, total.rmse, 0)
    worst = int(np.argmax(rmse / np.maximum(total.target, np.maximum(rmse * ROUNDING, np.finfo(float).tiny))))
    by_axis = total.remainder.by_axis[:, worst]
    if total.bias[worst] > max(by_axis.sum(), total.std_error[worst]):
        return _found_by_audit(total, worst, total.goal.which(short))
    if total.std_error[worst] >= by_axis.max():
        return (
            f"The largest error{total.goal.which(short)} is that of sampling, {total.std_error[worst]:.2g}. "
            "More time or more workers would lower it."
        )
    number = int(by_axis.argmax())
    limit = "Finer levels would lower it" if stopped else f"The run went no finer. {_to_go_finer(axes)}"
    return (
        f"The largest error{total.goal.which(short)} is the bias in {axes[number].name}, {by_axis[number]:.2g} on "
        f"{_finest(total, number)}. {limit}, or ask for a larger RMSE."
    )


def _found_by_audit(total: TelescopingSum, column: int, which: str) -> str:
    bias = total.bias[column]
    if bias == total.unresolved[column]:
        return (
            f"The largest error{which} is {bias:.2g}, which the cells could hide: the fields pass through much of a "
            "function's range within one cell. Refine the mesh at layers and fronts, or ask for a larger RMSE."
        )
    what = "more modes of the noise" if total.lacks_modes else "finer paths"
    return (
        f"The largest error{which} is {bias:.2g}, by which an audit with {what} differs from the sum. Allow more time "
        "or memory, or ask for a larger RMSE."
    )
