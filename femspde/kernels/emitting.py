"""Writing traced expressions as LLVM code: loops over the nodes, with vectors over the samples."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

from femspde.kernels.expressions import in_order
from femspde.kernels.lane_arrays import LANES
from femspde.kernels.lanes import spread_over
from femspde.kernels.tracing import C_LIBRARY, CLOCK, COMPARISONS, LEAVES, Traced, UntraceableError

_WIDTH = 8  # Narrower than a group, so that long expressions stay in registers.
_DOUBLE, _FLOAT, _INDEX = ir.DoubleType(), ir.FloatType(), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, _WIDTH), ir.IntType(_WIDTH)
_BINARY = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_LOGIC = {"logical_and": "and_", "logical_or": "or_", "logical_xor": "xor", "logical_not": "not_"}
# Addresses of the state, the noise, the result, the scalars, the node values and the matrices. Then the nodes, the
# samples in a row of the state and of the result, and the clock.
SIGNATURE = ir.FunctionType(ir.VoidType(), [_INDEX] * 9 + [_DOUBLE] * len(CLOCK))


class Emitter:
    """What does not vary over the samples is computed once a group, or once a call.

    A product with a matrix needs its factor at other nodes. So an earlier pass over the nodes stores the factor in a
    layer of its own, behind the results.

    `scalars`, `node_values` and `matrices` list the expressions whose data the code reads from each of its tables.
    """

    def __init__(self) -> None:
        self.scalars: list[Traced] = []
        self.node_values: list[Traced] = []
        self.matrices: list[Traced] = []
        self.layers: dict[int, int] = {}
        self.module = ir.Module()
        function = ir.Function(self.module, SIGNATURE, "pointwise")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.state, self.noise, self.out, self.scalar_table, self.node_table, self.matrix_table = function.args[:6]
        self.nodes, self.width, self.samples = function.args[6:9]
        self.clock = dict(zip(CLOCK, function.args[9:], strict=True))
        self.values: dict[int, Any] = {}
        self.truths: dict[int, Any] = {}

    def module_for(self, results: Sequence[Traced]) -> str:
        passes: dict[int, dict[int, Traced]] = {}
        depths: dict[int, int] = {}
        uniform: set[int] = set()
        for expression in in_order(results):
            operation, parts = expression.operation, expression.parts
            depths[id(expression)] = max((depths[id(part)] for part in parts), default=0) + (operation == "times")
            if operation == "times" and id(parts[0]) not in self.layers:
                layer = self.layers[id(parts[0])] = len(results) + len(self.layers)
                passes.setdefault(depths[id(parts[0])], {})[layer] = parts[0]
            at_nodes = operation == "constant" and expression.operands[0].ndim
            if not (at_nodes or expression.varies) and all(id(part) in uniform for part in parts):
                uniform.add(id(expression))
                if parts:
                    self._value(expression)
        for stored in (*(passes[depth] for depth in sorted(passes)), dict(enumerate(results))):
            self._pass(stored)
        self.builder.ret_void()
        return str(self.module)

    def _pass(self, stored: dict[int, Traced]) -> None:
        """Over all nodes and groups. Loops are first taken to be idle, which keeps the usual case short.

        A group in which one is not idle is computed again, a vector at a time.
        """
        builder, outside = self.builder, self.values
        groups = builder.udiv(self.samples, _INDEX(LANES))
        with cgutils.for_range(builder, self.nodes) as node, cgutils.for_range(builder, groups) as group:
            self.node, first = node.index, builder.mul(group.index, _INDEX(LANES))
            self.busy: list[Any] | None = []
            self._store(stored, [builder.add(first, _INDEX(lane)) for lane in range(0, LANES, _WIDTH)], outside)
            busy, self.busy = self.busy, None
            if busy:
                with (
                    builder.if_then(self._any(reduce(builder.or_, busy)), likely=False),
                    cgutils.for_range(builder, _INDEX(LANES // _WIDTH)) as vector,
                ):
                    self._store(stored, [builder.add(first, builder.mul(vector.index, _INDEX(_WIDTH)))], outside)
        self.values = outside

    def _store(self, stored: dict[int, Traced], lanes: list[Any], known: dict[int, Any]) -> None:
        self.lanes, self.values = lanes, dict(known)
        self.products: dict[int, list[Any]] = {}
        for place in range(len(lanes)):
            self.place = place
            for layer, result in stored.items():
                target = self._vector_at(self.out, _DOUBLE, self._row(layer), self.samples)
                self.builder.store(self._wide(self._value(result)), target, align=8)
            self.values = {key: value for key, value in self.values.items() if _is_scalar(value)}

    def _any(self, mask: Any) -> Any:
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(mask, _BITS), _BITS(0))

    def _element(self, address: Any, kind: Any, index: Any) -> Any:
        return self.builder.gep(self.builder.inttoptr(address, kind.as_pointer()), [index])

    def _row(self, layer: int, node: Any = None) -> Any:
        return self.builder.add(self.builder.mul(_INDEX(layer), self.nodes), self.node if node is None else node)

    def _vector_at(self, address: Any, kind: Any, row: Any, width: Any, lane: Any = None) -> Any:
        index = self.builder.add(self.builder.mul(row, width), self.lanes[self.place] if lane is None else lane)
        return self.builder.bitcast(self._element(address, kind, index), ir.VectorType(kind, _WIDTH).as_pointer())

    def _wide(self, value: Any) -> Any:
        return spread_over(self.builder, value, _WIDTH) if _is_scalar(value) else value

    def _value(self, result: Traced) -> Any:
        for expression in in_order([result], self.values, closed=["times", "loop"]):
            operation = expression.operation
            if operation in LEAVES:
                value = self._leaf(expression)
            elif operation in ("times", "loop"):
                value = self._product(expression) if operation == "times" else self._loop(expression.parts)
            elif operation == "result":
                value = self.values[id(expression.operands[0])][expression.operands[1]]
            else:
                operands = [self.values[id(part)] for part in expression.parts]
                value = self._apply(
                    operation, operands if all(map(_is_scalar, operands)) else [*map(self._wide, operands)]
                )
            self.values[id(expression)] = value
        return self.values[id(result)]

    def _leaf(self, leaf: Traced) -> Any:
        builder, kind = self.builder, leaf.operation
        if kind in CLOCK:
            return self.clock[kind]
        (operand,) = leaf.operands
        if kind == "state":
            return builder.load(self._vector_at(self.state, _DOUBLE, self._row(operand), self.width), align=8)
        if kind == "noise":
            single = builder.load(self._vector_at(self.noise, _FLOAT, self._row(operand), self.width), align=4)
            return builder.fpext(single, _VECTOR)
        if operand.ndim == 0:
            self.scalars.append(leaf)
            return builder.load(self._element(self.scalar_table, _DOUBLE, _INDEX(len(self.scalars) - 1)))
        self.node_values.append(leaf)
        return builder.load(self._element(self.node_table, _DOUBLE, self._row(len(self.node_values) - 1)))

    def _while(self, start: list[Any], going: Any, step: Any) -> list[Any]:
        """The last of the values, for functions that write the test and the body."""
        builder, before = self.builder, self.builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        values = [builder.phi(value.type) for value in start]
        builder.cbranch(going(values), body, after)
        builder.position_at_end(body)
        for value, first, later in zip(values, start, step(values), strict=True):
            value.add_incoming(first, before)
            value.add_incoming(later, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return values

    def _loop(self, parts: list[Traced]) -> list[Any]:
        """Until its test fails in every sample of the vector."""
        count = len(parts) // 3
        start = [self._wide(self._value(part)) for part in parts[:count]]

        def mask(values: list[Any]) -> Any:
            self.values |= zip(map(id, parts[count : 2 * count]), values, strict=True)
            return self._truth(self._value(parts[2 * count]))

        def step(_: list[Any]) -> list[Any]:
            return [self._wide(self._value(part)) for part in parts[-count:]]

        if self.busy is not None:
            self.busy.append(mask(start))
            return start
        # What the body computes does not exist if it never runs.
        outside, self.values = self.values, dict(self.values)
        results = self._while(start, lambda values: self._any(mask(values)), step)
        self.values = outside
        return results

    def _product(self, expression: Traced) -> Any:
        """A whole group shares one walk along the matrix's row."""
        builder, factor = self.builder, expression.operands[1]
        if id(expression) not in self.products:
            table = [3 * len(self.matrices) + place for place in range(3)]
            self.matrices.append(expression)
            starts, columns, entries = (
                builder.load(self._element(self.matrix_table, _INDEX, _INDEX(i))) for i in table
            )
            first, last = (
                builder.load(self._element(starts, _INDEX, builder.add(self.node, _INDEX(i)))) for i in (0, 1)
            )

            def step(values: list[Any]) -> list[Any]:
                column = builder.zext(builder.load(self._element(columns, ir.IntType(32), values[0])), _INDEX)
                entry = self._wide(builder.load(self._element(entries, _DOUBLE, values[0])))
                row = self._row(self.layers[id(factor)], column)
                places = (self._vector_at(self.out, _DOUBLE, row, self.samples, lane) for lane in self.lanes)
                terms = [builder.fmul(entry, builder.load(place, align=8)) for place in places]
                return [builder.add(values[0], _INDEX(1)), *map(builder.fadd, values[1:], terms)]

            start = [first, *(_VECTOR(None) for _ in self.lanes)]
            self.products[id(expression)] = self._while(start, lambda v: builder.icmp_unsigned("<", v[0], last), step)[
                1:
            ]
        return self.products[id(expression)][self.place]

    def _apply(self, operation: str, operands: list[Any]) -> Any:
        builder, first = self.builder, operands[0]
        if operation in _LOGIC:
            return self._number(getattr(builder, _LOGIC[operation])(*map(self._truth, operands)), first.type)
        if operation in _BINARY:
            return getattr(builder, _BINARY[operation])(*operands)
        if operation == "negative":
            return builder.fneg(first)
        if operation in COMPARISONS:
            compare = builder.fcmp_unordered if operation == "not_equal" else builder.fcmp_ordered
            return self._number(compare(COMPARISONS[operation], *operands), first.type)
        if operation == "where":
            return builder.select(self._truth(first), *operands[1:])
        if operation in ("maximum", "minimum"):
            # As in NumPy, a NaN on either side wins.
            wins = builder.fcmp_ordered(">" if operation == "maximum" else "<", *operands)
            return builder.select(builder.or_(wins, builder.fcmp_unordered("!=", first, first)), *operands)
        if operation in ("sqrt", "absolute", "floor", "ceil"):
            suffix = f"v{_WIDTH}f64" if isinstance(first.type, ir.VectorType) else "f64"
            return self._call(f"llvm.{'fabs' if operation == 'absolute' else operation}.{suffix}", operands)
        return self._call_library(C_LIBRARY[operation], operands)

    def _number(self, truth: Any, kind: Any) -> Any:
        number = self.builder.uitofp(truth, kind)
        self.truths[id(number)] = truth
        return number

    def _truth(self, number: Any) -> Any:
        """A mask that was only just made a number stays in its register."""
        return self.truths.get(id(number)) or self.builder.fcmp_unordered("!=", number, number.type(None))

    def _call(self, name: str, operands: list[Any]) -> Any:
        kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
        return self.builder.call(cgutils.get_or_insert_function(self.module, kind, name), operands)

    def _call_library(self, name: str, operands: list[Any]) -> Any:
        if binding.address_of_symbol(name) is None:
            raise UntraceableError
        result = operands[0]
        if not isinstance(result.type, ir.VectorType):
            return self._call(name, operands)
        for place in map(ir.IntType(32), range(_WIDTH)):
            value = self._call(name, [self.builder.extract_element(operand, place) for operand in operands])
            result = self.builder.insert_element(result, value, place)
        return result


def _is_scalar(value: Any) -> bool:
    return getattr(value, "type", None) == _DOUBLE
