"""Memory as kernels take it."""

import ctypes
import math
import os
import sys
from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.vectors import Floats, Ints

CHUNK = 32
"""Kernels work on runs of this many floats, and may read and write to the end of the last run."""

# glibc gives freed memory back to the system, and each page then faults again, until it has seen a larger
# block freed. This one is never touched, and spares a short job a fifth of its time.
np.empty(30 * 2**20, "u1")


@cache
def keep_freed_memory() -> None:
    """For a Dask worker, which is started with a setting that undoes the above. A task then takes twice as long.

    The limits become the highest that glibc would reach by itself.
    """
    if sys.platform == "linux" and "MALLOC_TRIM_THRESHOLD_" in os.environ:
        trim_threshold, mmap_threshold = -1, -3
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(mmap_threshold, 2**25)
            mallopt(trim_threshold, 2**26)


class Rows(NamedTuple):
    """A matrix, whose rows start `stride` floats apart."""

    start: Floats
    stride: int

    @classmethod
    def of(cls, array: np.ndarray) -> "Rows":
        """Each index of the array's first axis is a row."""
        return cls(array, array.strides[0] // 4)


class Offsets(NamedTuple):
    """A list of places, each in floats from some start."""

    at: Ints
    size: int

    @classmethod
    def of(cls, places: np.ndarray) -> "Offsets":
        return cls(np.ascontiguousarray(places, "i4"), places.size)


def round_up(count: int, step: int = CHUNK) -> int:
    return -(-count // step) * step


def odd_lines(count: int) -> int:
    """Room for so many floats and one more, in an odd number of cache lines. Rows so far apart share no cache sets."""
    return round_up(count + 1, 16) | 16


def address(array: np.ndarray) -> int:
    """`array.ctypes.data` in a fifth of the time. NumPy's C interface has it right after the object's header."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def buffer(*shape: int, zeroed: bool = True) -> np.ndarray:
    """Float32 that starts on a cache line, with zeros past its end for a kernel's last runs."""
    size = math.prod(shape)
    raw = (np.zeros if zeroed else np.empty)(size + 16 + 4 * CHUNK, np.float32)
    start = -address(raw) % 64 // 4
    raw[start + size :].fill(0)
    return raw[start : start + size].reshape(shape)


def as_rows(values: np.ndarray) -> np.ndarray:
    """Float32 whose last axis is contiguous. It is copied only if it is not so already."""
    if values.dtype == np.float32 and values.strides[-1] == 4 and values.flags.aligned:
        return values
    return values.astype("f4", "C")


def buffered(values: np.ndarray) -> np.ndarray:
    """A copy of `values` in a `buffer`."""
    copy = buffer(*values.shape, zeroed=False)
    copy[...] = values
    return copy
