"""Separable filters over the last two axes. SciPy's take longer to import than these take to run."""

import math

import numpy as np

from refsep.jit.buffers import Rows, buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, shifted, spread, store


@kernel
def _one_pass(source: Rows, weights: Floats, taps: int, out: Floats, count: int) -> None:
    """out[i] = sum over t of weights[t] * source[t][i], for i up to `count`. The rows may overlap."""
    for i in range(0, count, 4 * LANES):
        a = b = c = d = spread(0.0)
        for t in range(taps):
            at, w = shifted(source.start, i + t * source.stride), weights[t]
            a, b = fma(load(at, 0), w, a), fma(load(at, LANES), w, b)
            c, d = fma(load(at, 2 * LANES), w, c), fma(load(at, 3 * LANES), w, d)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)


def correlate(values: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Correlate with the outer product of two filters, keeping the pixels that they cover wholly."""
    *lead, rows, cols = values.shape
    source, middle = buffered(values), buffer(*lead, rows, cols)
    count = values.size - (len(down) - 1) * cols
    _one_pass(Rows(source, cols), down.astype("f4"), taps=len(down), out=middle, count=count)
    _one_pass(Rows(middle, 1), across.astype("f4"), taps=len(across), out=source, count=count - len(across) + 1)
    return source[..., : rows - len(down) + 1, : cols - len(across) + 1]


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
    widths = [(0, 0)] * (values.ndim - 2) + [(rows, rows), (cols, cols)]
    return np.pad(values, widths, mode)  # type: ignore[call-overload]


def cropped(values: np.ndarray, rows: int, cols: int) -> np.ndarray:
    return values[..., rows : values.shape[-2] - rows, cols : values.shape[-1] - cols]


def blur(values: np.ndarray, sigma: float, mode: str = "reflect") -> np.ndarray:
    """A Gaussian blur that keeps the shape; `mode` is NumPy's for padding."""
    weights = gaussian(sigma)
    return correlate(padded(values, reach(sigma), reach(sigma), mode), weights, weights)
