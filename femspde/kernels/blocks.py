"""Blocks of samples: arrays whose last axis runs over the samples, in whole groups of `LANES`."""

import math

import numpy as np
from numpy.typing import DTypeLike

from femspde.arrays import Floats

LANES = 32
_CACHE_LINE = 64


def padded(samples: int) -> int:
    return -(-samples // LANES) * LANES


def empty_block(*shape: int, dtype: DTypeLike = np.float64) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    skip = -raw.__array_interface__["data"][0] % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def as_block(columns: Floats) -> Floats:
    """A copy of (..., samples) values, padded with zeros to whole groups."""
    count = columns.shape[-1]
    block = empty_block(*columns.shape[:-1], padded(count))
    block[..., :count] = columns
    block[..., count:] = 0
    return block
