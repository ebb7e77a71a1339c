"""What a step costs with a stiff drift, with positive fields and with terms in divergence form."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import femspde as fs
from femspde.design.stage import design_of
from femspde.kernels.lane_arrays import LANES
from timing.clock import best_seconds
from timing.report import Table

STEPS = 16


def _problems() -> dict[str, fs.Problem]:
    noise = fs.Pointwise(lambda u: 0.25 * u, fs.Fractional(2))
    scalar = partial(fs.Problem, "square", diffusivity=0.05, initial=fs.Series([1]), noise=noise)

    def reacting(rate: float) -> fs.Problem:
        """A + B ⇌ C, with noise on A."""
        return scalar(
            fields=("a", "b", "c"),
            drift=lambda a, b, c: (-(net := rate * (a * b - c)), -net, net),
            noise=fs.Pointwise(lambda a: (0.25 * a, 0, 0), fs.Fractional(2)),
            initial=(fs.Series([1]), fs.Series([1]), 0),
        )

    return {
        "`anderson`": scalar(),
        "with `positive=True`": scalar(positive=True),
        "with the drift u − u³": scalar(drift=lambda u: u - u**3),
        "with the drift 10⁹ (sin t − u − u³)": scalar(drift=lambda u, t: 1e9 * (np.sin(t) - u - u**3)),
        "with the flux (u²/2, 0)": scalar(flux=lambda u: (u**2 / 2, 0)),
        "with `Divergence` noise in place of its own": scalar(
            noise=fs.Divergence(lambda u: (0.05 * u, 0.05 * u), fs.Fractional(2))
        ),
        "A + B ⇌ C at the rate 1": reacting(1),
        "A + B ⇌ C at the rate 10⁹": reacting(1e9),
    }


def _steps(problem: fs.Problem, level: int) -> tuple[Callable[[], Any], int]:
    """Steps from the middle of a run, and how many values each has."""
    discretization = design_of(problem, None, "fem", "milstein", "trapezoidal").discretization
    solver = discretization.solver(discretization.plan(fs.Level(refinements=level, steps=256, modes=36)))
    if not solver.fused:
        raise SystemExit("A step that should be compiled is not.")
    state, noise, work = solver.start.draw([], LANES), solver.empty_noise(STEPS, LANES), solver.empty_work()
    normals = [np.random.default_rng(0).standard_normal((STEPS, 36, LANES), np.float32)]
    solver.fill_noise(normals, noise)
    solver.advance(state, 0, noise, np.arange(STEPS), work)
    settled = state.copy()

    def take() -> None:
        state[:] = settled
        solver.fill_noise(normals, noise)
        solver.advance(state, STEPS, noise, np.arange(STEPS), work)

    return take, len(state) * solver.space.dofs * LANES


def run(quick: bool, folder: Path | None) -> list[Table]:
    steps = {name: _steps(problem, 1 if quick else 3) for name, problem in _problems().items()}
    seconds = best_seconds({name: take for name, (take, _) in steps.items()}, 1 if quick else 7)
    times = {name: 1e9 * seconds[name] / (STEPS * values) for name, (_, values) in steps.items()}
    rows = [{"Step": name, "ns": time, "Ratio": time / times["`anderson`"]} for name, time in times.items()]
    return [Table("Steps with other terms", rows, "Nanoseconds for each field, unknown, sample and step.")]
