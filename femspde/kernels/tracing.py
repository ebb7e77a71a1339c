"""Recording what a NumPy function does to its arguments, so that it can run as one compiled pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class UntraceableError(TypeError):
    """The function does more than elementwise arithmetic, and has to run in NumPy."""


LEAVES = ("state", "noise", "time", "dt", "constant")
ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "maximum", "minimum"}
COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
C_LIBRARY = {name: name for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
C_LIBRARY |= {"arctan": "atan", "power": "pow"}


class Traced(NDArrayOperatorsMixin):
    """Stands in for a (nodes, samples) array. It has no shape and no truth value, so it only acts elementwise.

    The leaves are ("state", field), ("noise", term), ("time",), ("dt",) and ("constant", values), where the values
    are a number or a (nodes, 1) array.
    """

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation = operation
        self.operands = operands

    def __bool__(self) -> bool:
        raise UntraceableError

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise UntraceableError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Traced":
        # `a += b` arrives with out=(a,). Other names for `a` would not see the change, so leave it to NumPy.
        if method != "__call__" or options:
            raise UntraceableError
        name = ufunc.__name__
        operands = [traced(value) for value in inputs]
        shortcut = _shortcut(name, operands)
        if shortcut is not None:
            return shortcut
        if name not in ARITHMETIC and name not in COMPARISONS and name not in C_LIBRARY:
            raise UntraceableError
        if name == "add" and all(operand.operation in COMPARISONS for operand in operands):
            raise UntraceableError  # NumPy adds truth values as `or`.
        return Traced(name, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if not options:
            if function is np.where and len(arguments) == 3:
                return Traced("where", *map(traced, arguments))
            if function is np.clip and len(arguments) == 3:
                value, low, high = arguments
                value = value if low is None else np.maximum(value, low)
                return value if high is None else np.minimum(value, high)
            if function in (np.zeros_like, np.ones_like) and len(arguments) == 1:
                return traced(float(function is np.ones_like))
        raise UntraceableError

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.operands[0].ndim == 0 and self.operands[0] == number


def traced(value: Any) -> Traced:
    if isinstance(value, Traced):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or not (array.ndim == 0 or array.shape[1:] == (1,)):
        raise UntraceableError
    return Traced("constant", array.astype(np.float64))


def uniform_parts(results: Sequence[Traced]) -> list[Traced]:
    """The operations whose value is the same at every node and in every sample."""
    uniform: dict[int, bool] = {}
    found = []

    def visit(expression: Traced) -> bool:
        if id(expression) not in uniform:
            if expression.operation in LEAVES:
                is_number = expression.operation == "constant" and expression.operands[0].ndim == 0
                uniform[id(expression)] = is_number or expression.operation in ("time", "dt")
            else:
                operands = [visit(operand) for operand in expression.operands]
                uniform[id(expression)] = all(operands)
                if uniform[id(expression)]:
                    found.append(expression)
        return uniform[id(expression)]

    for result in results:
        visit(result)
    return found


def _shortcut(name: str, operands: list[Traced]) -> Any:
    first, last = operands[0], operands[-1]
    if name in ("add", "multiply"):
        neutral = float(name == "multiply")
        if first.equals(neutral) or last.equals(neutral):
            return last if first.equals(neutral) else first
    if name == "positive" or (name == "subtract" and last.equals(0)):
        return first
    if name == "square":
        return first * first
    if name == "power":
        if last.equals(0.5):
            return np.sqrt(first)
        for exponent in range(1, 9):
            if last.equals(exponent) or last.equals(-exponent):
                product = first
                for _ in range(exponent - 1):
                    product = product * first
                return product if last.equals(exponent) else 1 / product
    return None
