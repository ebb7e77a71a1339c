"""A whole step of `anderson`, with the drawing of its noise."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from peers.scripts import SciPyResolvent, anderson_path

import femspde as fs
from femspde.kernels.lane_arrays import LANES
from timing.clock import best_seconds, difference
from timing.levels import OurLevel, generator
from timing.report import MISSING, Table

MODES, INTENSITY = 36, 0.25
ONE_PATH, BLOCKS = "scikit-fem and `splu`, one path", "the same on blocks of 32 paths"
NGSOLVE, PY_PDE = "NGSolve", "py-pde, explicit with white noise"


class Entry(NamedTuple):
    peer: str
    study: str
    work: Callable[[], Any]
    steps: int  # in a call of `work`, over all its paths
    difference: float


def run(quick: bool, folder: Path | None) -> list[Table]:
    note = (
        "Nanoseconds for each unknown, sample and step. The difference is from femspde's state after the same "
        "increments. py-pde solves another equation, so its difference is from that scheme's exact E‖X‖²."
    )
    rows = [row for level in ((1,) if quick else (3, 5)) for row in _compare(level, 1 if quick else 7)]
    return [Table("A step of `anderson` with 36 modes", rows, note)]


def _compare(level: int, rounds: int) -> list[dict[str, Any]]:
    # The level's own time step, over a shorter time on the large mesh.
    steps = min(4**level, 64)
    problem = fs.models.anderson(intensity=INTENSITY, end_time=steps / 4**level)
    ours = OurLevel(problem, "milstein", level, MODES, steps)
    unknowns, entries = len(ours.inputs.free), _entries(ours)
    samples = 3 * LANES if unknowns < 5000 else LANES
    works = {entry: entry.work for entry in entries} | {"ours": lambda: ours.sample(samples)}
    seconds = best_seconds(works, rounds)
    our_time, rows = 1e9 * seconds["ours"] / (samples * steps * unknowns), []
    for peer in (ONE_PATH, BLOCKS, NGSOLVE, PY_PDE):
        row = {"Unknowns": unknowns, "Peer": peer, "Peer, ns": MISSING, "femspde, ns": our_time}
        times = {entry: 1e9 * seconds[entry] / (entry.steps * unknowns) for entry in entries if entry.peer == peer}
        if times:
            best = min(times, key=times.__getitem__)
            row |= {"Peer": peer + best.study, "Peer, ns": times[best]}
            row |= {"Ratio": times[best] / our_time, "Difference": best.difference}
        rows.append(row)
    return rows


def _entries(ours: OurLevel) -> list[Entry]:
    inputs, rng = ours.inputs, generator()
    given = rng.standard_normal((min(8, inputs.steps), MODES), np.float32)
    expected = ours.path([given])[0]

    def entry(peer: str, study: str, path: Callable, steps: int, *paths: int) -> Entry:
        state = path(np.tile(given[..., None], paths)).T if paths else path(given)
        gap = difference(peer, state, expected, 1e-5)
        shape = (steps, MODES, *paths)
        return Entry(peer, study, lambda: path(rng.standard_normal(shape, np.float32)), steps * max((1, *paths)), gap)

    script = anderson_path(inputs, SciPyResolvent(inputs), INTENSITY)
    entries = [entry(ONE_PATH, "", script, 64), entry(BLOCKS, "", script, 8, LANES)]
    if find_spec("ngsolve"):
        from peers.ngsolve_steps import SOLVERS, anderson_in_ngsolve

        entries += [entry(NGSOLVE, f", {name}", anderson_in_ngsolve(inputs, name, INTENSITY), 64) for name in SOLVERS]
    if find_spec("pde"):
        from peers.pypde_steps import ExplicitHeat

        heat = ExplicitHeat(round(len(inputs.free) ** 0.5), 256)
        (mean, deviation), norms = heat.moments(), [heat.squared_norm() for _ in range(25)]
        gap = difference(PY_PDE, float(np.mean(norms)), mean, 5 * deviation / mean / len(norms) ** 0.5)
        entries.append(Entry(PY_PDE, "", heat.squared_norm, 256, gap))
    return entries
