import numpy as np
import pytest

import femspde as fs

Q = fs.Integral()
MEANINGLESS = {
    "outside the run": [
        lambda: fs.At(Q, 1.5),
        lambda: fs.At(Q, [0.5, -0.1]),
        lambda: fs.Variance(fs.At(Q, 2)),
        lambda: fs.At(fs.Quantile(Q, 0.5), [2]),
    ],
    "finite number": [
        lambda: fs.At(Q, np.nan),
        lambda: fs.At(Q, "0.5"),
        lambda: fs.At(Q, [[0.5]]),
        lambda: fs.Probability(Q, above=np.inf),
        lambda: fs.FirstPassage(Q, above=[1, 2]),
    ],
    "list is empty": [lambda: fs.At(Q, [])],
    "between 0 and 1": [lambda: fs.Quantile(Q, 0), lambda: fs.Quantile(Q, 95), lambda: fs.Quantile(Q, [0.5, 1])],
    "one threshold": [
        lambda: fs.Probability(Q),
        lambda: fs.Probability(Q, above=0, below=1),
        lambda: fs.FirstPassage(Q),
    ],
    "already says when": [lambda: fs.At(fs.At(Q, 0.5), 0.7), lambda: fs.At(fs.Variance(fs.At(Q, 0.5)), 0.7)],
    "quantity of one time": [
        lambda: fs.RunningMax(fs.At(Q, 0.5)),
        lambda: fs.RunningMin(fs.RunningMax(Q)),
        lambda: fs.RunningMax(fs.Probability(Q, above=0)),
        lambda: fs.FirstPassage(fs.TimeAverage(Q), above=1),
        lambda: fs.TimeAverage(fs.Variance(Q)),
        lambda: fs.TimeAverage(fs.Probability(fs.RunningMax(Q), above=1)),
    ],
    "varies from path to path": [
        lambda: fs.Variance(fs.Variance(Q)),
        lambda: fs.Probability(fs.Quantile(Q, 0.5), above=0),
        lambda: fs.Quantile(fs.At(fs.Variance(Q), 0.5), 0.5),
    ],
    "takes one time": [
        lambda: fs.Distribution(fs.At(Q, [0.5, 1])),
        lambda: fs.At(fs.Distribution(Q), [0.5, 1]),
        lambda: fs.Quantile(fs.At(Q, [0.5, 1]), [0.1, 0.9]),
    ],
    "no quantity": [lambda: fs.Variance(3), lambda: fs.RunningMax(fs.Norm), lambda: fs.At([Q, Q], 0.5)],
}


@pytest.mark.parametrize(("message", "build"), [(key, build) for key, each in MEANINGLESS.items() for build in each])
def test_a_question_without_meaning_is_refused_before_any_sampling(message, build, monkeypatch):
    monkeypatch.setattr("femspde.scheme.solver.Solver.advance", None)
    with pytest.raises(fs.InputError, match=message):
        fs.estimate(fs.models.heat("interval"), build(), rmse=0.1)
