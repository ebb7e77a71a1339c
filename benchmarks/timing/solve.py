"""The solve alone, beside the direct solvers and beside what the hardware allows."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from peers import direct

import femspde as fs
from femspde.arrays import Sparse
from femspde.design.stage import design_of
from femspde.kernels.factor import Factor
from femspde.kernels.lane_arrays import LANES, as_block, empty_block
from femspde.space.finite_elements import FiniteElementSpace
from timing.clock import best_seconds, difference
from timing.levels import generator
from timing.report import MISSING, Table

CASES = [("square", 3), ("square", 4), ("square", 5), ("square", 6), ("cube", 2)]
PEERS = {"CHOLMOD": ("sksparse", direct.cholmod), "PARDISO": ("pypardiso", direct.pardiso)}
_WIDTHS = (LANES, 4 * LANES)
_DENSE_SIZE = 768


def run(quick: bool, folder: Path | None) -> list[Table]:
    cases = [("square", 2), ("cube", 1)] if quick else CASES
    peers, limits = zip(*(_compare(shape, level, 1 if quick else 7) for shape, level in cases), strict=True)
    peers_note = (
        "Nanoseconds for each unknown and sample, with the matrix of the level's own time step. Each peer has its "
        "best setting and block width, as shown. The difference is the largest from femspde's solution."
    )
    limits_note = (
        "The peak is that of a dense matrix product. The bandwidth is that of copying as much memory as the solve "
        "touches, so it is the cache's where that fits. A solve must read its factor and pass over the block four "
        "times. The share is that of the limit which binds."
    )
    return [
        Table(
            "The solve alone",
            list(peers),
            f"{peers_note} {direct.system_blas()}" if find_spec("sksparse") else peers_note,
        ),
        Table("The solve and the hardware", list(limits), limits_note),
    ]


def step_matrix(shape: str, level: int) -> Sparse:
    ladder = design_of(fs.models.heat(shape), None, "fem", "euler", "trapezoidal", "default").ladder
    space = ladder.space(level)
    assert isinstance(space, FiniteElementSpace)
    return space.mass + 0.5 / 4**level * space.stiffness[0]


def _compare(shape: str, level: int, rounds: int) -> tuple[dict[str, Any], dict[str, Any]]:
    matrix = step_matrix(shape, level)
    size, factor = matrix.shape[0], Factor.of(matrix)
    blocks = [as_block(generator().standard_normal((size, width))) for width in _WIDTHS]
    out, arrays = empty_block(size, LANES), [array for part in (*factor.lower, *factor.upper) for array in part]
    factor_bytes = sum(array.nbytes for array in arrays)
    dense, copied = np.ones((2, _DENSE_SIZE, _DENSE_SIZE)), np.ones((2, factor_bytes // 16 + out.size))
    works: dict[Any, Any] = {
        "ours": partial(factor.solve_into, blocks[0], out),
        "product": partial(np.matmul, dense[0], dense[0], out=dense[1]),
        "copy": partial(np.copyto, *copied),
    }
    gaps = [difference("The right-hand side", matrix @ factor.solve(blocks[0]), blocks[0], 1e-10)]
    for name, (module, solves) in PEERS.items():
        for study, block, solve, solution in solves(matrix, blocks) if find_spec(module) else ():
            gaps.append(difference(name, solution(), factor.solve(block), 1e-10))
            works[name, study, block.shape[1]] = solve
    seconds = best_seconds(works, rounds)

    label = {"Mesh": shape, "Unknowns": size}
    ours, times = 1e9 * seconds["ours"] / out.size, []
    row = label | dict.fromkeys(PEERS, MISSING) | {"femspde": ours}
    for name in PEERS:
        if tried := [(1e9 * seconds[key] / (size * key[2]), *key[1:]) for key in works if key[0] == name]:
            times.append(min(tried)[0])
            row[name] = "{:.1f} ({}, {})".format(*min(tried))
    row |= {"Ratio": min(times) / ours} if times else {}

    # The zeros that pad a panel are no useful work.
    products = size + sum(np.count_nonzero(array) for array in arrays if array.dtype == np.float64)
    flops, peak = 2 * products * LANES / seconds["ours"], 2 * _DENSE_SIZE**3 / seconds["product"]
    traffic, bandwidth = (factor_bytes + 4 * out.nbytes) / seconds["ours"], copied.nbytes / seconds["copy"]
    share, limit = max((flops / peak, "arithmetic"), (traffic / bandwidth, "bandwidth"))
    rates = {"GFLOP/s": flops, "Peak": peak, "GB/s": traffic, "Bandwidth": bandwidth}
    limits = label | {name: rate / 1e9 for name, rate in rates.items()} | {"Share": f"{share:.0%} of {limit}"}
    return row | {"Difference": max(gaps)}, limits
