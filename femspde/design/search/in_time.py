"""The jumps and the time scales of a function of t, and the steps that resolve them. Times are shares of the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from femspde.arrays import Floats

# From (n,) times to (n,) values.
Signal = Callable[[Floats], Floats]


def even_times(count: int) -> Floats:
    """Their phase keeps them off every level's steps."""
    return (np.arange(count) + 0.382) / count


# The samples are 7.6e-6 apart, so one falls in any pulse of 1e-5.
SAMPLE_TIMES = even_times(2**17)
# The step that straddles a jump. It is exact in floating point, so all jumps share its factorization.
_BRACKET = 2.0**-32
# Of the signal's range. Data that passed through single precision are this rough everywhere.
_NEGLIGIBLE = 1e-6
_DEGREE, _FEWEST_SAMPLES = 5, 16
_ZOOM, _MOST_SAMPLES = 16, 2**22
# Each length costs a factorization on each mesh. Beyond this, jumps are closed in by halving the steps.
_MOST_LENGTHS = 24
MOST_CUTS = 2**21


@dataclass(frozen=True)
class TimeScales:
    """jumps: the start of a bracket around each. limits: rows of a start, an end and the longest step between."""

    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    limits: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    resolved: bool = True

    @property
    def finest(self) -> float:
        """The shortest step that is asked for, or the shortest time between two jumps."""
        return float(min(self.limits[:, 2].min(initial=1), np.diff(self.jumps).min(initial=1)))

    @classmethod
    def everywhere(cls, longest: float) -> "TimeScales":
        return cls(limits=np.array([[0, 1, longest]]))


def time_scales(signal: Signal, values: Floats) -> TimeScales:
    """`values` are the signal's at `SAMPLE_TIMES`."""
    noise = max(_NEGLIGIBLE * float(np.ptp(values)), 1e-12 * float(np.abs(values).max()))
    if np.ptp(values) <= noise:
        return TimeScales()
    jumps, heights = _jumps(signal, values, 10 * noise)
    staircase = np.concatenate([[0], np.cumsum(heights)])

    def continuous(times: Floats, known: Floats | None = None) -> Floats:
        return (signal(times) if known is None else known) - staircase[np.searchsorted(jumps, times)]

    samples, width = continuous(SAMPLE_TIMES, values)[None], 1.0
    starts: Floats = np.zeros(1)
    limits, between = [], np.random.default_rng(0).random(64)
    aliased = np.median(np.abs(continuous(between) - np.interp(between, SAMPLE_TIMES, samples[0]))) > 1e3 * noise
    while True:
        found, unresolved = _limits(samples, starts, width, noise)
        limits.append(found)
        width *= _FEWEST_SAMPLES / samples.shape[1]
        starts = np.arange(0, 1, width) if aliased else unresolved
        count, aliased = _ZOOM * _FEWEST_SAMPLES, False
        if not len(starts) or len(starts) * count > _MOST_SAMPLES or width < 64 * _BRACKET:
            # What is left in a few very short blocks is a singular point, which the steps have closed in on.
            return TimeScales(jumps, np.concatenate(limits), resolved=len(starts) * width < 1e-6)
        times = starts[:, None] + (np.arange(count) + 0.382) * (width / count)
        samples = continuous(times.ravel()).reshape(times.shape)


def _jumps(signal: Signal, values: Floats, least: float) -> tuple[Floats, Floats]:
    """Halve each interval that stands out, for as long as its change does not shrink with it."""
    changes = np.diff(values)
    curvature = np.abs(np.diff(changes, 2, prepend=changes[1], append=changes[-2]))
    suspects = np.flatnonzero((curvature > least) & (np.abs(changes) > least))
    times = np.array([SAMPLE_TIMES[suspects], SAMPLE_TIMES[suspects + 1]])
    ends = np.array([values[suspects], values[suspects + 1]])
    while times.size and times[1, 0] - times[0, 0] > _BRACKET / 4:
        before = np.abs(ends[1] - ends[0])
        for _ in range(2):
            middle = times.mean(axis=0)
            value = signal(middle)
            moved = (np.abs(value - ends[0]) > np.abs(ends[1] - value)).astype(int), np.arange(len(middle))
            times[moved], ends[moved] = middle, value
        kept = np.abs(ends[1] - ends[0]) > np.maximum(0.6 * before, least)
        times, ends = times[:, kept], ends[:, kept]
    return np.floor((times[0] - _BRACKET / 4) * 2.0**50) / 2.0**50, ends[1] - ends[0]


def _limits(samples: Floats, starts: Floats, width: float, noise: float) -> tuple[Floats, Floats]:
    """From (intervals, n) samples, the limits on the step and the starts of the finest blocks that are unresolved.

    Halving a block cuts the area between the signal and a fitted polynomial 128 times where the signal is smooth,
    and 4 times at a kink. A pulse keeps its area and an oscillation halves it. So a block has a feature of its own
    size if its area is over four times what a kink would have left of the area three halvings before.
    """
    spread = np.abs(samples - samples.mean(axis=1, keepdims=True)).mean(axis=1) * width
    areas: list[Floats] = []
    while samples.shape[1] >= _FEWEST_SAMPLES:
        basis = _polynomials(samples.shape[1])
        areas.append(np.abs(samples - (samples @ basis) @ basis.T).mean(axis=1) * width / 2 ** len(areas))
        samples = samples.reshape(2 * len(samples), -1)
    # Before the first halvings, the signal is taken to repeat itself.
    before = envelopes = [4 * spread, 2 * spread, spread]
    limits = []
    for depth, area in enumerate(areas):
        # A kink near the end of a block leaves little area there. The envelope keeps that from passing for a
        # feature later, but it also hides small features on a large trend. Those turn smooth further down.
        further = [4**k * deeper.reshape(len(area), -1).sum(axis=1) for k, deeper in enumerate(areas[depth:])][3:]
        turns_smooth = np.max(further, axis=0) < area / 4 if further else False
        stands_out = (area > envelopes[0] / 16) | (turns_smooth & (area > before[0] / 16))
        found = starts[stands_out & (area > noise * width)]
        limits.append(np.column_stack([found, found + width, np.full(len(found), width / 4)]))
        envelopes = [np.repeat(each, 2) for each in (*envelopes[1:], np.maximum(area, envelopes[-1] / 4))]
        before = [np.repeat(each, 2) for each in (*before[1:], area)]
        width /= 2
        starts = (starts[:, None] + [0, width]).ravel()
    return np.concatenate(limits), found


@cache
def _polynomials(count: int) -> Floats:
    """(count, degree + 1) orthonormal columns, by their three-term recurrence on equally spaced points."""
    x, columns = np.linspace(-1, 1, count), [np.full(count, count**-0.5)]
    for _ in range(_DEGREE):
        column = x * columns[-1]
        for other in columns[-2:]:
            column -= (column @ other) * other
        columns.append(column / np.linalg.norm(column))
    return np.array(columns).T


def cuts_for(grid: Floats, scales: Sequence[TimeScales], longest: float | None) -> Floats | None:
    """The times to add to a grid, so that its steps meet all these scales. None if there would be too many."""
    jumps = np.unique(np.concatenate([np.zeros(0), *(each.jumps for each in scales)]))
    jumps = jumps[np.diff(jumps, prepend=-1) > 2 * _BRACKET]
    limits = np.concatenate([np.zeros((0, 3)), *(each.limits for each in scales)])
    if longest is not None and longest * MOST_CUTS < 1:
        return None
    pinned = _divided(np.unique(np.concatenate([grid, jumps, jumps + _BRACKET])), longest)
    times = _halved(pinned, limits)
    if times is not None and len(jumps) and len(np.unique(np.diff(times).astype(np.float32))) > _MOST_LENGTHS:
        gaps = np.diff(jumps, prepend=0, append=1)
        around = np.column_stack([jumps, jumps + _BRACKET, np.minimum(gaps[1:], gaps[:-1]) / 64])
        times = _halved(_divided(grid, longest), np.concatenate([limits, around]))
    return None if times is None else np.setdiff1d(times, grid)


def _divided(times: Floats, longest: float | None) -> Floats:
    if longest is None:
        return times
    lengths = np.diff(times)
    parts = np.ceil(lengths / longest - 1e-9).astype(int).clip(min=1)
    numbers = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(times[:-1], parts) + numbers * np.repeat(lengths / parts, parts), 1.0)


def _halved(times: Floats, limits: Floats) -> Floats | None:
    while len(times) <= MOST_CUTS:
        lengths = np.diff(times)
        long = np.zeros(len(lengths), bool)
        for longest in 2 ** np.unique(np.floor(np.log2(limits[:, 2]))):
            rows = limits[(limits[:, 2] >= longest) & (limits[:, 2] < 2 * longest)]
            first, last = np.searchsorted(times, rows[:, 0], "right") - 1, np.searchsorted(times, rows[:, 1])
            covered = np.bincount(first, minlength=len(times) + 1) - np.bincount(last, minlength=len(times) + 1)
            long |= (np.cumsum(covered)[: len(lengths)] > 0) & (lengths > 1.001 * longest)
        if not long.any():
            return times
        times = np.sort(np.concatenate([times, times[:-1][long] + lengths[long] / 2]))
    return None
