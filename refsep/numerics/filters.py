"""Separable filters over the last two axes. SciPy's take longer to import than these take to run."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, Rows, buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, shifted, spread, store

STRETCH = 4096
"""So many values go through both passes before the next do, and stay in cache between them."""


class _Padding(NamedTuple):
    """Some planes, and the `_sources` of their padded rows and columns."""

    start: Floats
    planes: int
    plane_stride: int
    row_stride: int
    down: Offsets
    across: Offsets
    cols: int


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
    for i in range(0, STRETCH + across.size, LANES):
        store(middle, i, 0.0)
    for start in range(0, count, STRETCH):
        at, left = shifted(values.start, start), count - start
        _one_pass(Rows(at, values.stride), down, middle, min(STRETCH + across.size - 1, left))
        _one_pass(Rows(middle, 1), across, at, min(STRETCH, left))


def correlate_in_place(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """`correlate`, on a `buffer` that it may overwrite."""
    rows, cols = values.shape[-2:]
    middle, count = buffer(STRETCH + len(across), zeroed=False), values.size - (len(down) - 1) * cols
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


@lru_cache(256)
def gaussian(sigma: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(-reach(sigma), reach(sigma) + 1) / max(sigma, 1e-6)) ** 2)
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights


def padded(values: np.ndarray, rows: int, cols: int, mode: str = "reflect") -> np.ndarray:
    """As `np.pad`, over the last two axes and into a `buffer`."""
    padding, out = _padding(values, rows, cols, mode)
    _pad(padding, out)
    return out


def _padding(values: np.ndarray, rows: int, cols: int, mode: str) -> tuple[_Padding, np.ndarray]:
    """Also gives the room for it."""
    *lead, tall, wide = values.shape
    planes = values.reshape(math.prod(lead), tall, wide)
    if planes.dtype != np.float32 or planes.strides[2] != 4 or not planes.flags.aligned:
        planes = planes.astype("f4", "C")
    strides, sources = (
        (planes.strides[0] // 4, planes.strides[1] // 4),
        (_sources(tall, rows, mode), _sources(wide, cols, mode)),
    )
    return _Padding(planes, len(planes), *strides, *sources, cols), buffer(
        *lead, tall + 2 * rows, wide + 2 * cols, zeroed=False
    )


def with_rim(out: np.ndarray, rows: int, cols: int) -> np.ndarray:
    """Reflect the inner part of a plane in a `buffer` onto so many of its outer rows and columns."""
    inner = cropped(out, rows, cols)
    down, across = _sources(len(inner), rows, "reflect"), _sources(inner.shape[1], cols, "reflect")
    _rim(out, down, across, rows, cols)
    return out


@lru_cache(256)
def _sources(length: int, more: int, mode: Any) -> Offsets:
    """For each place of a padded axis, that which it repeats, or -1 for a zero."""
    return Offsets.of(np.pad(np.arange(1, length + 1), more, mode) - 1)


def _ends(row: Floats, across: Offsets, cols: int) -> None:
    for x in range(cols):
        for at in (x, across.size - 1 - x):
            row[at] = row[cols + across.at[at]] if across.at[at] >= 0 else 0.0


@kernel
def _pad(padding: _Padding, out: Floats) -> None:
    down, across, cols = padding.down, padding.across, padding.cols
    for plane in range(padding.planes):
        for y in range(down.size):
            row = shifted(out, (plane * down.size + y) * across.size)
            if down.at[y] < 0:
                for x in range(across.size):
                    row[x] = 0.0
            else:
                source = shifted(padding.start, plane * padding.plane_stride + down.at[y] * padding.row_stride)
                for x in range(across.size - 2 * cols):
                    row[cols + x] = source[x]
                _ends(row, across, cols)


@kernel
def _rim(out: Floats, down: Offsets, across: Offsets, rows: int, cols: int) -> None:
    for y in range(rows, down.size - rows):
        _ends(shifted(out, y * across.size), across, cols)
    for y in range(rows):
        for at in (y, down.size - 1 - y):
            for x in range(across.size):
                out[at * across.size + x] = out[(rows + down.at[at]) * across.size + x]


def cropped(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    return values[..., rows : values.shape[-2] - rows, cols : values.shape[-1] - cols]


def filtered(values: np.ndarray, down: np.ndarray, across: np.ndarray, mode: str) -> np.ndarray:
    """`correlate` with filters of odd length, keeping the shape; `mode` is NumPy's for padding."""
    padding, out = _padding(values, len(down) // 2, len(across) // 2, mode)
    _filter(padding, Taps.of(down), Taps.of(across), np.empty(STRETCH + len(across) + 8 * LANES, "f4"), out)
    return out[..., : values.shape[-2], : values.shape[-1]]


@kernel
def _filter(padding: _Padding, down: Taps, across: Taps, middle: Floats, out: Floats) -> None:
    """Both steps in one call, as each call may have to wait for another thread to give the interpreter back."""
    _pad(padding, out)
    rows = padding.planes * padding.down.size - down.size + 1
    _both_passes(Rows(out, padding.across.size), down, across, middle, rows * padding.across.size)


def blur(values: np.ndarray, sigma: float, mode: str = "reflect") -> np.ndarray:
    """A Gaussian blur that keeps the shape."""
    weights = gaussian(sigma)
    return filtered(values, weights, weights, mode)
