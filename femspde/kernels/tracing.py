"""Recording what a NumPy function does to its arguments, so that it can run as one compiled pass.

Every value is compiled as a double. Where that would not give NumPy's result, the function is left to NumPy.
"""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class UntraceableError(TypeError):
    """The function does more than elementwise arithmetic, and has to run in NumPy."""


# What NumPy holds a value as. An operation on mixed kinds gives the highest.
BOOLEAN, INTEGER, REAL = range(3)
_UNKNOWN = -1  # an integer if Python made it, a truth value if NumPy did
CLOCK = ("time", "dt", "accuracy")
LEAVES = ("state", "noise", "constant", "carried", *CLOCK)
COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
C_LIBRARY = {name: name for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
C_LIBRARY |= {"arctan": "atan", "power": "pow", "fmod": "fmod"}
# The lowest kind on which each operation means what it does on doubles.
_LOWEST_KIND = {
    **dict.fromkeys(("add", "multiply", "divide", "absolute", "maximum", "minimum", *COMPARISONS), BOOLEAN),
    **dict.fromkeys(("subtract", "negative", "positive", "square", "sign", "sqrt", *C_LIBRARY), INTEGER),
    **dict.fromkeys(("power", "fmod", "remainder", "heaviside", "floor", "ceil"), REAL),
}


class Traced(NDArrayOperatorsMixin):
    """Stands in for a (nodes, samples) array. It has no shape and no truth value, so it only acts elementwise.

    The leaves are ("state", field), ("noise", term), those of the `CLOCK`, ("carried",) in a loop, and
    ("constant", a number or a (nodes, 1) array). `leaves` says which of them, other than constants, it depends on.
    """

    def __init__(self, operation: str, *operands: Any, kind: int = REAL) -> None:
        self.operation, self.operands, self.kind = operation, operands, kind
        self.leaves: frozenset[tuple[Any, ...]] = frozenset().union(*(part.leaves for part in self.parts))
        if operation in LEAVES and operation != "constant":
            self.leaves = frozenset([(operation, *operands)])

    @property
    def parts(self) -> list["Traced"]:
        return [operand for operand in self.operands if isinstance(operand, Traced)]

    @property
    def varies(self) -> bool:
        """Whether it differs from sample to sample."""
        return any(leaf[0] not in CLOCK for leaf in self.leaves)

    def __bool__(self) -> bool:
        raise UntraceableError

    def __array__(self, *arguments: Any, **options: Any) -> Any:
        raise UntraceableError

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Traced":
        # `a += b` arrives with out=(a,). Other names for `a` would not see the change, so leave it to NumPy.
        if method != "__call__" or options:
            raise UntraceableError
        return _applied(ufunc.__name__, _operands(inputs))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if not options:
            if function is np.where and len(arguments) == 3:
                choices = _operands(arguments[1:])
                return Traced("where", traced(arguments[0]), *choices, kind=max(choice.kind for choice in choices))
            if function is np.clip and len(arguments) == 3:
                value, low, high = arguments
                value = value if low is None else np.maximum(value, low)
                return value if high is None else np.minimum(value, high)
            if function in (np.zeros_like, np.ones_like) and len(arguments) == 1:
                return Traced("constant", np.array(float(function is np.ones_like)), kind=self.kind)
        raise UntraceableError

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.operands[0].ndim == 0 and self.operands[0] == number


def traced(value: Any) -> Traced:
    if isinstance(value, Traced):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "fiub" or array.itemsize > 8 or not (array.ndim == 0 or array.shape[1:] == (1,)):
        raise UntraceableError
    return Traced("constant", array.astype(np.float64), kind={"b": BOOLEAN, "f": REAL}.get(array.dtype.kind, INTEGER))


def _operands(inputs: Any) -> list[Traced]:
    """NumPy keeps a single-precision or unsigned constant's type, unless it meets an array of doubles."""
    operands = [traced(value) for value in inputs]
    if any(part.kind == _UNKNOWN for part in operands) and all(part.kind <= BOOLEAN for part in operands):
        raise UntraceableError
    types = {np.asarray(value).dtype.name for value in inputs if not isinstance(value, Traced)}
    if types - {"bool", "int64", "float64"} and not any(part.varies and part.kind == REAL for part in operands):
        raise UntraceableError
    return operands


def _applied(name: str, operands: list[Traced]) -> Traced:
    kind = max(operand.kind for operand in operands)
    family, _, logic = name.partition("_")
    if family == "logical" or (family == "bitwise" and kind == BOOLEAN and logic in ("and", "or", "xor")):
        return Traced(f"logical_{logic}", *operands, kind=BOOLEAN)
    # The time is a Python float, and Python takes True + True for 2 and ~True for −2, where NumPy does not.
    if kind == BOOLEAN and name in ("add", "invert", "multiply", "absolute"):
        if not any(map(_is_array, operands)):
            if name in ("add", "invert"):
                raise UntraceableError
            return Traced(name, *operands, kind=_UNKNOWN)
        if name in ("add", "invert"):
            return Traced("logical_or" if name == "add" else "logical_not", *operands, kind=BOOLEAN)
    if kind < _LOWEST_KIND.get(name, REAL + 1):
        raise UntraceableError
    if name in COMPARISONS:
        kind = BOOLEAN
    elif name in ("divide", "sqrt") or name in C_LIBRARY:
        kind = REAL
    shortcut = _shortcut(name, operands, kind)
    result = Traced(name, *operands, kind=kind) if shortcut is None else shortcut
    # An integer has no negative zero.
    return Traced("add", result, traced(0), kind=kind) if kind == INTEGER else result


def _is_array(expression: Traced) -> bool:
    if expression.operation == "constant":
        return expression.operands[0].ndim > 0
    return expression.varies or any(map(_is_array, expression.parts))


def _shortcut(name: str, operands: list[Traced], kind: int) -> Any:
    """The operation in terms of simpler ones, or None."""
    first, last = operands[0], operands[-1]
    if name in ("add", "multiply"):
        for neutral, other in ((first, last), (last, first)):
            if neutral.equals(float(name == "multiply")) and other.kind == kind:
                return other
    if first.kind == kind and (name == "positive" or (name == "subtract" and last.equals(0))):
        return first
    if name == "square":
        return first * first
    if name == "sign":
        return np.where(first > 0, 1, np.where(first < 0, -1, abs(first)))
    if name == "heaviside":
        return np.where(first == 0, last, np.maximum(np.sign(1.0 * first), 0))
    if name == "remainder":
        rest = np.fmod(first, last)
        return np.where(rest == 0, np.where(last < 0, -0.0, 0.0), np.where((rest < 0) != (last < 0), rest + last, rest))
    if name == "power" and first.kind == REAL:
        if last.equals(0.5):
            return np.sqrt(first)
        for exponent in range(1, 9):
            if last.equals(exponent) or last.equals(-exponent):
                product = first
                for _ in range(exponent - 1):
                    product = product * first
                return product if last.equals(exponent) else 1 / product
    return None
