"""Turning a traced function into machine code for the processor that numba compiles for."""

import ctypes
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import binding

from femspde.arrays import Floats, Indices
from femspde.kernels.emitting import Emitter
from femspde.kernels.expressions import in_order
from femspde.kernels.lane_arrays import LANES, empty_block
from femspde.kernels.sparse import Rows
from femspde.kernels.tracing import Traced, UntraceableError
from femspde.once import Once

_FROM_PYTHON = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 9, *[ctypes.c_double] * 3)
_codes = Once()


@dataclass(frozen=True)
class Program:
    """Computes results for each field and node from the state and the single-precision noise.

    Constants are data, not code, so that all levels of a problem share one compiled function.
    layers: how many (nodes, samples) arrays it writes: the results, then what it multiplies by `matrices`.
    """

    address: int
    scalars: Floats
    node_values: Floats
    matrices: tuple[Rows, ...]
    matrix_table: Indices  # the addresses of their arrays
    layers: int

    @cached_property
    def code(self) -> tuple[int, int, int, int]:
        """The addresses of the function and of its three tables."""
        return self.address, self.scalars.ctypes.data, self.node_values.ctypes.data, self.matrix_table.ctypes.data

    def evaluate(self, state: Floats, noise: Floats, clock: Sequence[float]) -> Floats:
        """For a contiguous (fields, nodes, samples) state and (terms, nodes, samples) noise, in whole groups."""
        fields, nodes, samples = state.shape
        assert samples % LANES == 0
        out = empty_block(self.layers, nodes, samples)
        addresses = (array.ctypes.data for array in (state, noise, out))
        _FROM_PYTHON(self.address)(*addresses, *self.code[1:], nodes, samples, samples, *clock)
        return out[:fields]


@dataclass(frozen=True)
class _Code:
    """A compiled function, and the numbers of the expressions that fill each of its tables."""

    engine: Any
    scalars: list[int]
    node_values: list[int]
    matrices: list[int]
    layers: int


def compile_program(results: Sequence[Traced], nodes: int) -> Program:
    expressions = list(in_order(results))
    numbers = {id(expression): number for number, expression in enumerate(expressions)}

    def form(operand: Any) -> Hashable:
        if isinstance(operand, Traced):
            return "expression", numbers[id(operand)]
        if isinstance(operand, np.ndarray):
            return "array", operand.ndim
        return "matrix" if isinstance(operand, Rows) else operand

    def build() -> _Code:
        emitter = Emitter()
        engine = _compile(emitter.module_for(results))
        tables = (emitter.scalars, emitter.node_values, emitter.matrices)
        scalars, node_values, matrices = ([numbers[id(each)] for each in table] for table in tables)
        return _Code(engine, scalars, node_values, matrices, len(results) + len(emitter.layers))

    # Writing the code takes longer than the rest of a small level's set-up, so it is found by the expressions' form.
    forms = tuple((each.operation, *map(form, each.operands)) for each in expressions)
    code = _codes.get((forms, *map(form, results)), build)
    scalars, columns, matrices = (
        [expressions[number].operands[0] for number in table]
        for table in (code.scalars, code.node_values, code.matrices)
    )
    if any(len(column) != nodes for column in columns):
        raise UntraceableError
    return Program(
        code.engine.get_function_address("pointwise"),
        np.array(scalars, np.float64),
        np.array([column[:, 0] for column in columns], np.float64).reshape(-1, nodes),
        tuple(matrices),
        np.array([array.ctypes.data for matrix in matrices for array in matrix], np.int64),
        code.layers,
    )


def _compile(source: str) -> Any:
    # These are private. If numba moves them, the step runs in NumPy and the run says so.
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    with global_compiler_lock:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        _, processor, features = cpu_target.target_context.codegen().magic_tuple()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(processor, features, opt=2, jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        return engine
