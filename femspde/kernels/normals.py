"""Standard normals in single precision, by the Box–Muller transform of a generator's bits.

It has no branches, so it runs in vector registers, several times faster than NumPy's ziggurat. Each value is
within about 1e-6 of the exact transform. The radius has 32 bits, so a pair ends at 6.7 deviations.
"""

import math
from typing import Any

import numpy as np
from numba import types

from femspde.arrays import Floats, Indices
from femspde.kernels.lanes import intrinsic, kernel

_single = np.float32
_BITS_OF_ROOT_HALF = int(_single(math.sqrt(0.5)).view(np.int32))
# Taylor coefficients, highest first, in the square of the argument: of atanh(s)/s, sin(a)/a and cos(a).
_ATANH = tuple(_single(1 / n) for n in (9, 7, 5, 3, 1))
_SINE, _COSINE = (tuple(_single((-1) ** k / math.factorial(2 * k + odd)) for k in range(4, -1, -1)) for odd in (1, 0))


def standard_normals(rng: np.random.Generator, *shape: int) -> Floats:
    """The last size must be even. Two draws give the same numbers as one of their joint size."""
    words = rng.bit_generator.random_raw(math.prod(shape) // 2)
    box_muller(words)
    return words.view(np.float32).reshape(shape)


@intrinsic
def reinterpreted(_: Any, value: Any) -> Any:
    """The float with an integer's 32 bits, or the other way round."""
    given, wanted = (types.float32, types.uint32) if value == types.float32 else (types.uint32, types.float32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(wanted))

    return wanted(given), emit


@intrinsic
def _quartic(_: Any, coefficients: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[0], 0)
        for place in range(1, 5):
            total = builder.fadd(builder.fmul(total, arguments[1]), builder.extract_value(arguments[0], place))
        return total

    return types.float32(coefficients, types.float32), emit


@kernel
def box_muller(words: Indices) -> None:
    """Replace each random 64-bit word by two normals. Its low half sets their radius and its high half the angle."""
    for place in range(len(words)):
        low, high = np.uint32(words[place]), np.uint32(words[place] >> np.uint64(32))
        # The uniform number is 2^exponent times a mantissa between √½ and √2.
        bits = reinterpreted((_single(low) + _single(0.5)) * _single(2.0**-32))
        exponent = np.int32(bits - _BITS_OF_ROOT_HALF) >> 23
        mantissa = reinterpreted(bits - (exponent << 23))
        s = (mantissa - _single(1)) / (mantissa + _single(1))
        square = _single(np.int32(exponent)) * _single(-2 * math.log(2)) - _single(4) * s * _quartic(_ATANH, s * s)
        radius = np.sqrt(square)
        # An angle within 45° of the first axis, then two bits that turn it to any of the four.
        angle = _single(np.int32(high << 2)) * _single(math.pi * 2.0**-33)
        along, across = _quartic(_COSINE, angle * angle), angle * _quartic(_SINE, angle * angle)
        radius = -radius if high & 2**31 else radius
        first, second = (-across, along) if high & 2**30 else (along, across)
        words[place] = np.uint64(reinterpreted(radius * first)) | np.uint64(
            reinterpreted(radius * second)
        ) << np.uint64(32)
