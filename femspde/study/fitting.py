"""Rates from the rows of a convergence study."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# No level lies exactly on the line, however many samples it has.
_MODEL_ERROR = 0.03
_SPAN = 16


class Rate(NamedTuple):
    value: float
    std_error: float


def fit_rate(sizes: Sequence[float], values: Sequence[float], errors: Sequence[float], sign: int = -1) -> Rate | None:
    """The exponent in |value| ∝ size^(sign · exponent), or None if the rows do not give one.

    It is a weighted fit of the logarithms over the finest rows: a factor 16 in size, and at least three.
    Its error is that of the samples, enlarged where the rows scatter more than that explains.
    """
    size, value, error = (np.abs(np.array(column, np.float64)) for column in (sizes, values, errors))
    used = (value > 0) & ((size * _SPAN >= size.max(initial=0)) | (np.arange(len(size)) >= len(size) - 3))
    if len(set(size[used])) < 2:
        return None
    x, y = np.log(size[used]), np.log(value[used])
    weights = 1 / ((error[used] / value[used]) ** 2 + _MODEL_ERROR**2)
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    slope = weights @ (x * y) / (weights @ x**2)
    scatter = weights @ (y - slope * x) ** 2 / max(len(x) - 2, 1)
    return Rate(float(sign * slope), float(np.sqrt(max(scatter, 1) / (weights @ x**2))))


def effective_steps(steps: Sequence[int]) -> list[float]:
    """The M to fit each level's difference from the one below against: 1 / (1/M_coarse − 1/M_fine).

    A difference follows the change in Δt. Where the steps grow by one factor throughout, this is in proportion to M.
    Where they first double and then quadruple, a fit against M itself would come out too low.
    """
    changes = -np.diff(1 / np.array(steps, np.float64))
    return (1 / changes).tolist() if (changes > 0).all() else list(steps[1:])


def complexity_case(alpha: Rate | None, beta: Rate | None, gamma: Rate | None) -> tuple[int | None, str]:
    """Which of the paper's three cases holds, and in words. Its 1 + γ is our γ, and its min(α, 2) our β."""
    if beta is None or gamma is None:
        return None, "Too few levels, or no variance, to tell the complexity."
    gap = beta.value - gamma.value
    if abs(gap) <= max(0.1, 2 * float(np.hypot(beta.std_error, gamma.std_error))):
        return 2, "β = γ within their errors: the paper's second case, with cost ε^−2 (log ε)²."
    if gap > 0:
        return 1, "β > γ: the paper's first case, with cost ε^−2."
    exponent = f"ε^−{2 - gap / alpha.value:.2f}" if alpha and alpha.value > 0 else "ε^−(2 + (γ − β)/α)"
    return 3, f"β < γ: the paper's third case, with cost {exponent}."
