"""Separable filters over the last two axes. SciPy's take longer to import than these take to run.

Each gives a `buffer`. A `mode` is NumPy's for padding.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from refsep.jit.buffers import Rows, buffer, odd_lines, round_up
from refsep.numerics import filters_kernel
from refsep.numerics.filters_kernel import GROUP, Pass, Planes

ONE = np.ones(1, "f4")
"""The filter that changes nothing."""


def reach(sigma: float) -> int:
    """How far a Gaussian blur looks."""
    return math.ceil(3 * sigma)


@lru_cache(256)
def gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(-reach(sigma), reach(sigma) + 1) / max(sigma, 1e-6)) ** 2)
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights


def blur(values: np.ndarray, sigma: float, mode: str = "reflect") -> np.ndarray:
    """A Gaussian blur that keeps the shape."""
    weights = gaussian(sigma)
    return filtered(values, weights, weights, mode)


def filtered(values: np.ndarray, down: np.ndarray, across: np.ndarray, mode: str) -> np.ndarray:
    """`correlate` with filters of odd length, keeping the shape."""
    rows, cols = values.shape[-2:]
    return _both(values, along(down, rows, len(down) // 2, mode), along(across, cols, len(across) // 2, mode))


def correlate(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Correlate with the outer product of two filters, keeping the pixels that they cover wholly."""
    return _both(values, along(down, values.shape[-2], 0), along(across, values.shape[-1], 0))


def box_sums(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The sum of every whole window of this shape. No running sum is kept, so no error travels."""
    return correlate(values, np.ones(shape[0]), np.ones(shape[1]))


def padded(values: np.ndarray, rows: int, cols: int, mode: str = "reflect") -> np.ndarray:
    """As `np.pad`."""
    down, across = along(ONE, values.shape[-2], rows, mode), along(ONE, values.shape[-1], cols, mode)
    out = buffer(*values.shape[:-2], down.outputs, across.outputs, zeroed=False)
    filters_kernel.pad(Planes.of(values), down, across, out)
    return out


def cropped(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    return values[..., rows : values.shape[-2] - rows, cols : values.shape[-1] - cols]


def along(weights: np.ndarray, length: int, more: int, mode: str = "reflect") -> Pass:
    """The pass of a filter along an axis that is padded by so many `more` at each end."""
    count = max(length + 2 * more - len(weights) + 1, 0)
    return Pass(weights.astype("f4"), len(weights), _sources(length, more, mode), length, more, count)


def room_between(across: Pass) -> Rows:
    """For the rows that have had one pass."""
    before = round_up(across.more, 16)
    return Rows.of(buffer(GROUP, odd_lines(before + across.length + across.more + 16), zeroed=False)[:, before:])


@lru_cache(256)
def _sources(length: int, more: int, mode: Any) -> np.ndarray:
    return np.pad(np.pad(np.arange(1, length + 1, dtype="i4"), more, mode), (0, GROUP)) - 1


def _both(values: np.ndarray, down: Pass, across: Pass) -> np.ndarray:
    out = buffer(*values.shape[:-2], down.outputs, across.outputs, zeroed=False)
    filters_kernel.separable(Planes.of(values), down, across, room_between(across), Rows(out, across.outputs))
    return out
