"""Refusing a run that cannot end: too large for the memory, or too long for anyone."""

from collections.abc import Callable, Iterable

from femspde.machine import shortage
from femspde.mlmc.protocol import Cost, Term

YEAR = 365.25 * 86400
WORK_PER_SECOND = 1e9


def footprint(cost: Cost) -> int:
    """Bytes for one block at a time."""
    return cost.memory + cost.worker_memory


def memory_obstacle(terms: Iterable[Term], cost: Callable[[Term], Cost], available: int) -> str | None:
    term = max(terms, key=lambda term: footprint(cost(term)))
    needed = footprint(cost(term))
    if needed <= available:
        return None
    return (
        shortage(needed, available, f"this accuracy takes level {term.level}, which")
        + " Ask for a larger RMSE, start from a coarser mesh, or use a machine with more memory."
    )


def time_obstacle(work: float, workers: int) -> str | None:
    years = work / WORK_PER_SECOND / workers / YEAR
    if years <= 1:
        return None
    return (
        f"This accuracy would take about {years:.2g} years on {workers} worker{'s' * (workers > 1)}. "
        "Ask for a larger RMSE, or set a time limit to get the best answer within it."
    )
