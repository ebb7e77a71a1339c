"""Finding which path of a batch left the finite numbers, and when."""

from collections.abc import Callable, Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.levels.paths import Path, Paths
from femspde.mlmc import BlowUp, Term
from femspde.mlmc.protocol import Index
from femspde.mlmc.term_statistics import LARGEST_SAMPLE
from femspde.scheme.plan import Plan

# The paths are looked at after steps whose numbers grow by this factor, which times an early blow-up as well as a late.
_BETWEEN_LOOKS = 1.05
# For a fault that the solver has named, by whether the problem is steady.
_REMEDIES = {
    False: ", by the time {time:.6g}. Make it positive for every state that a path reaches, as np.maximum does. If the "
    "field itself is never negative, say so with Problem(positive=True).",
    True: ". The problem may have no steady state. If it has one, give an initial value that is closer to it, or leave "
    "out steady=True and follow the equation in time.",
}


def is_usable(path: Path, values: Floats) -> bool:
    """`values` are its (quantities, samples)."""
    return bool((np.abs(values) <= LARGEST_SAMPLE).all() and np.isfinite(path.state[..., : values.shape[1]].sum()))


def diagnosis(
    paths: Paths,
    values: Sequence[Floats],
    usable: Sequence[bool],
    names: Sequence[str],
    index_of: Callable[[Plan], Index],
    check: Callable[[], None],
) -> BlowUp:
    """Run the same paths again from time 0, and report the finest that fails. Each has its values, and `is_usable`."""
    ends: dict[Path, int] = {}

    def watch(path: Path) -> None:
        if not np.abs(path.state[..., : values[0].shape[1]]).max() < LARGEST_SAMPLE**0.4:
            ends.setdefault(path, path.step)

    for path in paths.all:
        looks = np.geomspace(1, path.solver.steps, 2 + int(np.log(path.solver.steps) / np.log(_BETWEEN_LOOKS)))
        path.watch(watch, [0, *looks.round().astype(int).tolist()])
    paths.run(check)
    path, rows = next((p, v) for p, v, fine in zip(paths.all, values, usable, strict=True) if p in ends or not fine)
    index = index_of(path.solver.plan)
    place, time = Term.at(index, index), path.solver.time(ends.get(path, path.solver.steps))
    if path not in ends:
        name = names[int((np.abs(rows) <= LARGEST_SAMPLE).all(axis=1).argmin())]
        message = (
            f"The quantity {name} is NaN or beyond {LARGEST_SAMPLE:g} for a sample on {place}, though the path "
            f"is finite up to time {time:.6g}. Define it for every state, or keep the fields positive with "
            "Problem(positive=True)."
        )
        return BlowUp(index, time, message)
    if fault := path.solver.fault:
        return BlowUp(index, time, f"{fault} on {place}{_REMEDIES[path.solver.statement.steady].format(time=time)}")
    message = (
        f"A path on {place} blew up (NaN or overflow) at time {time:.6g}, in step {ends[path]} of "
        f"{path.solver.steps}. If the equation itself blows up, shorten end_time. Otherwise check that the drift "
        "and noise are defined for all states. Roots, logarithms and populations ahead of a front need "
        "Problem(positive=True). Where you chose the level yourself, take more steps or a finer mesh."
    )
    # What fails in the very first step, such as a drift that is NaN at the start, fails on every level.
    return BlowUp(index, time if ends[path] > 1 else 0.0, message)
