"""Separable filters over the last two axes. SciPy's take longer to import than these take to run."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, shifted, spread, store

STRETCH = 4096
"""So many values go through both passes before the next do, and stay in cache between them."""


class Taps(NamedTuple):
    weights: Floats
    size: int

    @classmethod
    def of(cls, weights: np.ndarray) -> "Taps":
        return cls(weights.astype("f4"), len(weights))


def _one_pass(source: Rows, taps: Taps, out: Floats, count: int) -> None:
    """out[i] = sum over t of weights[t] * source[t][i], for i up to `count`. The rows may overlap."""
    for i in range(0, count, 4 * LANES):
        a = b = c = d = spread(0.0)
        for t in range(taps.size):
            at, w = shifted(source.start, i + t * source.stride), taps.weights[t]
            a, b = fma(load(at, 0), w, a), fma(load(at, LANES), w, b)
            c, d = fma(load(at, 2 * LANES), w, c), fma(load(at, 3 * LANES), w, d)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)


@kernel
def _both_passes(values: Rows, down: Taps, across: Taps, middle: Floats, count: int) -> None:
    """In place, as each result replaces the first of the values that it is made from."""
    for start in range(0, count, STRETCH):
        at, left = shifted(values.start, start), count - start
        _one_pass(Rows(at, values.stride), down, middle, min(STRETCH + across.size - 1, left))
        _one_pass(Rows(middle, 1), across, at, min(STRETCH, left))


def correlate_in_place(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """`correlate`, on a `buffer` that it may overwrite."""
    rows, cols = values.shape[-2:]
    middle, count = buffer(STRETCH + len(across)), values.size - (len(down) - 1) * cols
    _both_passes(Rows(values, cols), Taps.of(down), Taps.of(across), middle, count)
    return values[..., : rows - len(down) + 1, : cols - len(across) + 1]


def correlate(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Correlate with the outer product of two filters, keeping the pixels that they cover wholly."""
    return correlate_in_place(buffered(values), down, across)


def box_sums(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The sum of every whole window of this shape. No running sum is kept, so no error travels."""
    return correlate(values, np.ones(shape[0]), np.ones(shape[1]))


def reach(sigma: float) -> int:
    """How far a Gaussian blur looks."""
    return math.ceil(3 * sigma)


def gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(-reach(sigma), reach(sigma) + 1) / max(sigma, 1e-6)) ** 2)
    return weights / weights.sum()


def padded(values: np.ndarray, rows: int, cols: int, mode: str = "reflect") -> np.ndarray:
    """As `np.pad`, over the last two axes and into a `buffer`."""
    *lead, tall, wide = values.shape
    out = buffer(*lead, tall + 2 * rows, wide + 2 * cols, zeroed=False)
    cropped(out, rows, cols)[...] = values
    return with_rim(out, rows, cols, mode)


def with_rim(out: np.ndarray, rows: int, cols: int, mode: str = "reflect") -> np.ndarray:
    """Fill so many of the outer rows and columns of an array from those within."""
    for view, more in ((cropped(out, rows, 0), cols), (out.swapaxes(-1, -2), rows)):
        rim, sources = _rim(view.shape[-1] - 2 * more, more, mode)
        view[..., rim] = 0 if mode == "constant" else view[..., sources]
    return out


@lru_cache(256)
def _rim(length: int, more: int, mode: Any) -> tuple[np.ndarray, np.ndarray]:
    """The places that padding adds to an axis, and those that they repeat."""
    rim = np.r_[:more, more + length : length + 2 * more]
    return rim, np.pad(np.arange(more, more + length), more, mode)[rim]


def cropped(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    return values[..., rows : values.shape[-2] - rows, cols : values.shape[-1] - cols]


def filtered(values: np.ndarray, down: np.ndarray, across: np.ndarray, mode: str) -> np.ndarray:
    """`correlate` with filters of odd length, keeping the shape; `mode` is NumPy's for padding."""
    return correlate_in_place(padded(values, len(down) // 2, len(across) // 2, mode), down, across)


def blur(values: np.ndarray, sigma: float, mode: str = "reflect") -> np.ndarray:
    """A Gaussian blur that keeps the shape."""
    weights = gaussian(sigma)
    return filtered(values, weights, weights, mode)
