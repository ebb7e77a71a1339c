"""Questions put to a known function of a few normals, with plain Monte Carlo in the estimator's place."""

from types import SimpleNamespace

import numpy as np

import femspde as fs
from femspde.study.questions.answering import Answering
from femspde.study.questions.runs import PilotSamples

Q = fs.Integral()
NORMALS = 6


class _Tape:
    steps = 1

    def __init__(self, values):
        self._values, self._shared = values, {}

    def follow(self, quantity, listener, steps):
        listener(1, self._values)

    def shared(self, key, build):
        return self._shared.setdefault(key, build())


def answer(question, law, rmse=None, relative=None, seed=0, pilot_law=None):
    """`law` takes (NORMALS, samples) to the values of Q. The pilot may be given another, as a coarse level would."""
    drawn = []

    def draw(law, rng, count, tilt):
        normals = rng.standard_normal((NORMALS, count))
        normals, weights = tilt(range(NORMALS), normals) if tilt else (normals, np.ones(count))
        return law(normals).astype(float), normals, weights

    def pilot(quantities, tilt, number):
        values, normals, weights = draw(pilot_law or law, np.random.default_rng([seed, 0, number]), 4096, tilt)
        return PilotSamples(values[None], range(NORMALS), normals, weights)

    def estimator(job):
        rng, count, sums = np.random.default_rng([seed, 1, job.number]), 0, 0
        jumps = np.array([quantity.span or 0 for quantity in job.quantities.values()])
        while True:
            values, _, weights = draw(law, rng, min(max(256, count // 4), 100_000), job.tilt)
            tape = _Tape(values)
            rows = weights * np.array([quantity.reader(tape, 1)() for quantity in job.quantities.values()])
            count, sums = count + len(values), sums + np.array([rows.sum(axis=1), (rows**2).sum(axis=1)])
            mean, square = sums / count
            error = np.sqrt(np.maximum(square - mean**2, 0) / count)
            error = np.where(error > 0, error, jumps / count)
            met = (error <= np.maximum(job.rmse, np.abs(mean) * job.relative)).all()
            if met or count > 5e6:
                drawn.append(count)
                found = {"value": mean, "std_error": error, "bias": 0.0, "converged": met, "warnings": []}
                return SimpleNamespace(**found, resolving=lambda column, error: (0, 0))

    answers = Answering({"q": question}, rmse and [rmse], relative, 1.0, pilot).answers(estimator, 0.95)
    return SimpleNamespace(estimate=answers.estimates["q"], samples=drawn, **vars(answers))
