"""What can be done with traced expressions: walk, evaluate and differentiate them, and build loops and products.

`repeat` and `times` take NumPy arrays too, so that the step is written once.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from femspde.kernels.sparse import Rows
from femspde.kernels.tracing import LEAVES, REAL, Traced, UntraceableError, traced


def in_order(results: Sequence[Traced], known: Container[int] = (), closed: Container[str] = ()) -> Iterator[Traced]:
    """Each expression after its parts. It skips the `known` ids, and does not look inside `closed` operations."""
    seen: set[int] = set()
    stack = [(result, False) for result in reversed(results)]
    while stack:
        expression, ready = stack.pop()
        if ready:
            yield expression
        elif id(expression) not in seen and id(expression) not in known:
            seen.add(id(expression))
            stack.append((expression, True))
            if expression.operation not in closed:
                stack.extend((part, False) for part in reversed(expression.parts))


def evaluated(results: Sequence[Traced], leaves: Mapping[tuple[Any, ...], Any]) -> list[Any]:
    """By NumPy, on doubles, as compiled code would. Loops are not supported."""
    values: dict[int, Any] = {}
    for expression in in_order(results):
        operation, operands = expression.operation, expression.operands
        if operation in LEAVES:
            value = operands[0] if operation == "constant" else leaves[operation, *operands]
        elif operation == "times":
            value = times(operands[0], values[id(operands[1])])
        else:
            value = getattr(np, operation)(*(values[id(part)] for part in operands))
        values[id(expression)] = np.asarray(value, np.float64)
    return [values[id(result)] for result in results]


def is_affine(results: Sequence[Any]) -> bool:
    """Whether they are traced, or free of the state, and of degree 1 at most in it."""
    if not any(isinstance(result, Traced) for result in results):
        return False
    for expression in in_order([result for result in results if isinstance(result, Traced)]):
        varying = [part.varies for part in expression.parts]
        linear = {"multiply": not all(varying), "divide": varying[1:] == [False], "where": varying[:1] == [False]}
        if any(varying) and not linear.get(expression.operation, expression.operation in _SUMS):
            return False
    return True


_SUMS = ("add", "subtract", "negative")
# Each gives the slope of the result r in the operand a.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "absolute": lambda a, r: np.where(a < 0, -1.0, 1.0),
    "sqrt": lambda a, r: 0.5 / r,
    "exp": lambda a, r: r,
    "expm1": lambda a, r: r + 1,
    "log": lambda a, r: 1 / a,
    "log1p": lambda a, r: 1 / (1 + a),
    "sin": lambda a, r: np.cos(a),
    "cos": lambda a, r: -np.sin(a),
    "tan": lambda a, r: 1 + r * r,
    "sinh": lambda a, r: np.cosh(a),
    "cosh": lambda a, r: np.sinh(a),
    "tanh": lambda a, r: 1 - r * r,
    "arctan": lambda a, r: 1 / (1 + a * a),
}


def derivatives(results: Sequence[Any], variable: Traced) -> list[Any]:
    """Of each result in a leaf, by the chain rule. It is the number 0 where the result does not depend on it."""
    slopes = {id(variable): traced(1.0)}
    for expression in in_order([result for result in results if isinstance(result, Traced)]):
        given = [slopes.get(id(part)) for part in expression.parts]
        is_flat = expression.kind != REAL or expression.operation in ("floor", "ceil")
        if not is_flat and any(slope is not None for slope in given):
            slopes[id(expression)] = _chain_rule(expression, given)
    return [slopes.get(id(result), 0.0) for result in results]


def _chain_rule(result: Traced, given: list[Traced | None]) -> Any:
    operation, first, last = result.operation, result.parts[0], result.parts[-1]
    if operation in ("where", "maximum", "minimum"):
        choice = first if operation == "where" else first > last if operation == "maximum" else first < last
        return np.where(choice, *(0.0 if slope is None else slope for slope in given[-2:]))
    factors: dict[str, Callable[[], Sequence[Any]]] = {
        "add": lambda: (1.0, 1.0),
        "subtract": lambda: (1.0, -1.0),
        "negative": lambda: (-1.0,),
        "multiply": lambda: (last, first),
        "divide": lambda: (1 / last, -result / last),
        "power": lambda: (last * (1.0 * first) ** (last - 1.0), result * np.log(1.0 * first)),
        "fmod": lambda: (1.0, (result - first) / last),
    }
    if operation not in factors and operation not in _SLOPES:
        raise UntraceableError
    partials = factors[operation]() if operation in factors else [_SLOPES[operation](first, result)]
    terms = [slope * partial for slope, partial in zip(given, partials, strict=True) if slope is not None]
    return sum(terms[1:], terms[0])


def repeat(step: Callable[[list[Any]], list[Any]], going: Callable[[list[Any]], Any], start: list[Any]) -> list[Any]:
    """Replace the values by step(values), at each node and sample for as long as going(values) holds there."""

    def guarded(values: list[Any], mask: Any) -> list[Any]:
        return [np.where(mask, new, old) for new, old in zip(step(values), values, strict=True)]

    if not any(isinstance(value, Traced) for value in start):
        while np.any(mask := going(start)):
            start = guarded(start, mask)
        return start
    carried = [Traced("carried") for _ in start]
    mask = going(list(carried))
    loop = Traced("loop", *map(traced, start), *carried, mask, *guarded(list(carried), mask))
    return [Traced("result", loop, place) for place in range(len(start))]


def times(matrix: Rows, values: Any) -> Any:
    """The product of a square matrix with values at the nodes."""
    if isinstance(values, Traced):
        product = Traced("times", matrix, values)
        product.leaves |= {("times",)}
        return product
    nodes = len(matrix.starts) - 1
    return matrix.times(np.broadcast_to(values, np.broadcast_shapes(np.shape(values), (nodes, 1))))
