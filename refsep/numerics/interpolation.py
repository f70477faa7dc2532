"""Reading an image between its pixels: linearly, or by a cubic B-spline (Unser, Aldroubi and Eden, 1993).

SciPy's `map_coordinates` gives the same values, and takes several times as long.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.calling import kernel
from refsep.jit.vectors import Doubles, Floats, shifted
from refsep.numerics.filters import correlate, padded

REACH = 10
"""The spline's prefilter is cut off after so many pixels, where it has fallen to 2e-6."""
_PREFILTER = (3**0.5 - 2) ** abs(np.arange(-REACH, REACH + 1))


class Places(NamedTuple):
    y: Doubles
    x: Doubles
    size: int

    @classmethod
    def on(cls, shape: tuple[int, ...], y: np.ndarray, x: np.ndarray) -> "Places":
        """One that lies outside an image of this shape is moved to its edge, so that no kernel reads beyond it."""
        y, x = (np.fmin(np.fmax(at, 0, dtype="f8"), n - 1).ravel() for at, n in zip((y, x), shape[-2:], strict=True))
        return cls(y, x, y.size)


@kernel
def _linear(values: Floats, stride: int, places: Places, out: Floats) -> None:
    for k in range(places.size):
        row, col = int(places.y[k]), int(places.x[k])
        at, down, across = shifted(values, row * stride + col), places.y[k] - row, places.x[k] - col
        upper, lower = at[0] + across * (at[1] - at[0]), at[stride] + across * (at[stride + 1] - at[stride])
        out[k] = upper + down * (lower - upper)


def _basis(t: float) -> tuple[float, float, float, float]:
    """The weights of four coefficients, at this fraction of the way from the second to the third."""
    s = 1 - t
    return s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6


@kernel
def _cubic(coefficients: Floats, stride: int, places: Places, out: Floats) -> None:
    for k in range(places.size):
        row, col = int(places.y[k]), int(places.x[k])
        down, (a, b, c, d), total = _basis(places.y[k] - row), _basis(places.x[k] - col), 0.0
        for j in range(4):
            at = shifted(coefficients, (row + j) * stride + col)
            total += down[j] * (a * at[0] + b * at[1] + c * at[2] + d * at[3])
        out[k] = total


def linear(images: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """From (channels, rows, cols) and places of any one shape, to (channels, that shape) in float32."""
    places, out = Places.on(images.shape, y, x), np.empty((len(images), *y.shape), "f4")
    for image, own in zip(padded(images, 1, 1, "edge"), out, strict=True):
        _linear(image[1:, 1:], image.strides[0] // 4, places, own)
    return out


def cubic(images: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """As `linear`. The images are taken to go on with the values at their edges."""
    places, out = Places.on(images.shape, y, x), np.empty((len(images), *y.shape), "f4")
    taps = _PREFILTER / _PREFILTER.sum()
    for image, own in zip(correlate(padded(images, REACH + 2, REACH + 2, "edge"), taps, taps), out, strict=True):
        _cubic(image[1:, 1:], image.strides[0] // 4, places, own)
    return out


def cubic_response(frequency: np.ndarray) -> np.ndarray:
    """The share of a wave of so many cycles to a pixel that `cubic` keeps, on average over where it is read."""
    return np.asarray(np.sinc(frequency) ** 4 * 3 / (2 + np.cos(2 * np.pi * frequency)))
