"""Blocks of samples: arrays whose last axis runs over the samples, in whole groups of `LANES`."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from femspde.arrays import Floats

LANES = 32
_CACHE_LINE = 64

# glibc hands freed memory back to the system, and faults it in again, above a size that follows the largest array
# freed so far. Freeing this one, which is never touched, keeps each batch's arrays from paying for that.
np.empty(2**24, np.uint8)


def padded(samples: int) -> int:
    return -(-samples // LANES) * LANES


def empty_block(*shape: int, dtype: DTypeLike = np.float64) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    # The quickest way to an address. The tiny levels come here often, holding Python's lock.
    return np.ndarray(shape, dtype, raw.data, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE)


def as_block(columns: Floats) -> Floats:
    """A copy of (..., samples) values, padded with zeros to whole groups."""
    count = columns.shape[-1]
    block = empty_block(*columns.shape[:-1], padded(count))
    block[..., :count] = columns
    block[..., count:] = 0
    return block


def whole_groups(columns: Floats) -> Floats:
    """The array itself if a kernel can read it as it is, or else `as_block` of it."""
    fits = columns.shape[-1] % LANES == 0 and columns.dtype == np.float64 and columns.flags.carray
    return columns if fits else as_block(columns)
