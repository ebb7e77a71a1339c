"""Sobol points with Owen's nested scrambling, turned into standard normals.

SciPy's engine holds Python's lock, cannot jump to a point, and with `ndtri` takes ten times as long as the cheapest
paths. The scrambling is the hash of Laine and Karras, with the constants of Burley (JCGT 9(4), 2020).
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from scipy.special import ndtri

from femspde.arrays import Floats, Indices
from femspde.kernels.lanes import intrinsic, kernel
from femspde.kernels.normals import reinterpreted

# A scrambling serves 2^BITS points. Later points start the sequence again, scrambled anew.
BITS = 16
_FACTORS = (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6)
# The inverse of the normal law is tabulated at the floats with 9 bits of mantissa, and is within 1e-6 between them.
_DROPPED_BITS = 23 - 9
_FIRST_ENTRY = int(np.float32(0.5).view(np.uint32)) >> _DROPPED_BITS
_SIGN = np.uint32(2**31)


def scrambled_normals(numbers: Indices, scramblings: Indices, first: int, points: int) -> Floats:
    """(directions, points · scramblings) normals, for (directions, BITS) numbers and a seed for each scrambling."""
    out = np.empty((len(numbers), points, scramblings.shape[1]), np.float32)
    _fill(numbers, scramblings, first, _lower_quantiles(), out)
    return out.reshape(len(numbers), -1)


@cache
def _lower_quantiles() -> Floats:
    entries = np.arange(_FIRST_ENTRY, _FIRST_ENTRY + 32 * 2**9 + 2, dtype=np.uint32) << _DROPPED_BITS
    return ndtri(entries.view(np.float32).astype(np.float64) * 2.0**-32).astype(np.float32)


@intrinsic
def _reversed(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), emit


@kernel
def _fill(numbers: Indices, scramblings: Indices, first: int, quantiles: Floats, out: Floats) -> None:
    """The hash has a loop of its own, which the compiler vectorizes. It would not with the table in it."""
    words = out.view(np.uint32)
    for direction in range(out.shape[0]):
        seeds = scramblings[direction]
        strides = np.array([_reversed(seed) | np.uint32(1) for seed in seeds], np.uint32)
        for point in range(out.shape[1]):
            place, plain = (first + point) % 2**BITS, np.uint32(0)
            for bit in range(BITS):
                plain = np.uint32(plain ^ numbers[direction, bit] * np.uint32((place ^ place >> 1) >> bit & 1))
            plain, turn, row = _reversed(plain), np.uint32((first + point) >> BITS), words[direction, point]
            for lane in range(len(row)):
                word = np.uint32(plain + seeds[lane] + turn * strides[lane])
                for factor in _FACTORS:
                    word = np.uint32(word ^ word * np.uint32(factor))
                word = _reversed(word)
                # By symmetry only the lower half is needed, where floats keep the digits of the tail.
                sign = np.uint32(word & _SIGN)
                lower = np.int32(word ^ np.uint32(np.int32(word) >> 31))
                row[lane] = reinterpreted(np.float32(lower) + np.float32(0.5)) | sign
        row = words[direction].ravel()
        for place in range(len(row)):
            bits = row[place]
            entry = np.uint32((np.uint32(bits & ~_SIGN) >> _DROPPED_BITS) - _FIRST_ENTRY)
            share = np.float32(np.int32(bits & (2**_DROPPED_BITS - 1))) * np.float32(2.0**-_DROPPED_BITS)
            normal = quantiles[entry] + share * (quantiles[entry + np.uint32(1)] - quantiles[entry])
            row[place] = reinterpreted(normal) ^ np.uint32(bits & _SIGN)
