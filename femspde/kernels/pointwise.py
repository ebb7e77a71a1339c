"""Turning a traced function into machine code for the processor that numba compiles for."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from femspde.arrays import Floats
from femspde.kernels.blocks import LANES, empty_block
from femspde.kernels.lanes import spread_over
from femspde.kernels.tracing import C_LIBRARY, COMPARISONS, LEAVES, Traced, UntraceableError, uniform_parts
from femspde.once import Once

_WIDTH = 8  # Narrower than a group, so that long expressions stay in registers.
_DOUBLE, _FLOAT, _INDEX = ir.DoubleType(), ir.FloatType(), ir.IntType(64)
_BINARY = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
# Addresses of the state, the noise, the result, the scalars and the node values. Then the nodes, the samples in a
# row of the state and of the result, the time and Δt.
SIGNATURE = ir.FunctionType(ir.VoidType(), [_INDEX] * 8 + [_DOUBLE] * 2)
_FROM_PYTHON = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8, ctypes.c_double, ctypes.c_double)
_engines = Once()


@dataclass(frozen=True)
class Program:
    """Computes results for each field and node from the state and the single-precision noise.

    Constants are data, not code, so that all levels of a problem share one compiled function.
    """

    address: int
    scalars: Floats
    node_values: Floats

    def evaluate(self, state: Floats, noise: Floats, time: float, dt: float) -> Floats:
        """For a contiguous (fields, nodes, samples) state and (terms, nodes, samples) noise, in whole groups."""
        out, (_, nodes, samples) = empty_block(*state.shape), state.shape
        assert samples % LANES == 0
        addresses = (array.ctypes.data for array in (state, noise, out, self.scalars, self.node_values))
        _FROM_PYTHON(self.address)(*addresses, nodes, samples, samples, time, dt)
        return out


def compile_program(results: Sequence[Traced], nodes: int) -> Program:
    emitter = _Emitter(nodes)
    source = emitter.module_for(results)
    engine = _engines.get(source, lambda: _compile(source))
    node_values = np.array(emitter.node_values, dtype=np.float64).reshape(-1, nodes)
    return Program(engine.get_function_address("pointwise"), np.array(emitter.scalars, np.float64), node_values)


def _compile(source: str) -> Any:
    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        _, processor, features = cpu_target.target_context.codegen().magic_tuple()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(processor, features, opt=2, jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        return engine


class _Emitter:
    """Writes one loop over the nodes. What does not vary over the samples is computed once a group, or once a call."""

    def __init__(self, nodes: int) -> None:
        self.node_count = nodes
        self.scalars: list[float] = []
        self.node_values: list[Floats] = []
        self.module = ir.Module()
        function = ir.Function(self.module, SIGNATURE, "pointwise")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.state, self.noise, self.out, self.scalar_table, self.node_table = function.args[:5]
        self.nodes, self.width, self.samples, self.time, self.dt = function.args[5:]
        self.shared: dict[int, Any] = {}
        self.varying: dict[int, Any] = {}

    def module_for(self, results: Sequence[Traced]) -> str:
        builder, groups = self.builder, self.builder.udiv(self.samples, _INDEX(LANES))
        for expression in uniform_parts(results):
            self._value(expression)
        with cgutils.for_range(builder, self.nodes) as loop, cgutils.for_range(builder, groups) as group:
            self.node, first = loop.index, builder.mul(group.index, _INDEX(LANES))
            for lane in range(0, LANES, _WIDTH):
                self.lane, self.varying = builder.add(first, _INDEX(lane)), {}
                for field, result in enumerate(results):
                    target = self._vector_at(self.out, _DOUBLE, field, self.samples)
                    self.builder.store(self._wide(self._value(result)), target, align=8)
        self.builder.ret_void()
        return str(self.module)

    def _element(self, address: Any, kind: Any, index: Any) -> Any:
        return self.builder.gep(self.builder.inttoptr(address, kind.as_pointer()), [index])

    def _row(self, layer: int) -> Any:
        return self.builder.add(self.builder.mul(_INDEX(layer), self.nodes), self.node)

    def _vector_at(self, address: Any, kind: Any, layer: int, width: Any) -> Any:
        index = self.builder.add(self.builder.mul(self._row(layer), width), self.lane)
        return self.builder.bitcast(self._element(address, kind, index), ir.VectorType(kind, _WIDTH).as_pointer())

    def _wide(self, value: Any) -> Any:
        return value if isinstance(value.type, ir.VectorType) else spread_over(self.builder, value, _WIDTH)

    def _value(self, expression: Traced) -> Any:
        for known in (self.shared, self.varying):
            if id(expression) in known:
                return known[id(expression)]
        if expression.operation in LEAVES:
            value = self._leaf(expression.operation, *expression.operands)
        else:
            operands = [self._value(operand) for operand in expression.operands]
            if any(isinstance(operand.type, ir.VectorType) for operand in operands):
                operands = [self._wide(operand) for operand in operands]
            value = self._apply(expression.operation, operands)
        (self.varying if isinstance(value.type, ir.VectorType) else self.shared)[id(expression)] = value
        return value

    def _leaf(self, kind: str, operand: Any = None) -> Any:
        builder = self.builder
        if kind in ("time", "dt"):
            return getattr(self, kind)
        if kind == "state":
            return builder.load(self._vector_at(self.state, _DOUBLE, operand, self.width), align=8)
        if kind == "noise":
            single = builder.load(self._vector_at(self.noise, _FLOAT, operand, self.width), align=4)
            return builder.fpext(single, ir.VectorType(_DOUBLE, _WIDTH))
        if operand.ndim == 0:
            self.scalars.append(float(operand))
            return builder.load(self._element(self.scalar_table, _DOUBLE, _INDEX(len(self.scalars) - 1)))
        if len(operand) != self.node_count:
            raise UntraceableError
        self.node_values.append(operand[:, 0])
        return builder.load(self._element(self.node_table, _DOUBLE, self._row(len(self.node_values) - 1)))

    def _apply(self, operation: str, operands: list[Any]) -> Any:
        builder, first = self.builder, operands[0]
        if operation in _BINARY:
            return getattr(builder, _BINARY[operation])(*operands)
        if operation == "negative":
            return builder.fneg(first)
        if operation in COMPARISONS:
            compare = builder.fcmp_unordered if operation == "not_equal" else builder.fcmp_ordered
            return builder.uitofp(compare(COMPARISONS[operation], *operands), first.type)
        if operation == "where":
            return builder.select(builder.fcmp_unordered("!=", first, first.type(None)), *operands[1:])
        if operation in ("maximum", "minimum"):
            # As in NumPy, a NaN on either side wins.
            wins = builder.fcmp_ordered(">" if operation == "maximum" else "<", *operands)
            return builder.select(builder.or_(wins, builder.fcmp_unordered("!=", first, first)), *operands)
        if operation in ("sqrt", "absolute"):
            suffix = f"v{_WIDTH}f64" if isinstance(first.type, ir.VectorType) else "f64"
            return self._call(f"llvm.{'fabs' if operation == 'absolute' else 'sqrt'}.{suffix}", operands)
        return self._call_library(C_LIBRARY[operation], operands)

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
