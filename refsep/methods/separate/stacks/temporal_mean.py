"""A robust mean of a film's frames, taken in the gradient domain (after Weiss, 2001).

A frame's gradient is the fixed pattern's plus the scene's. The scene's is nearly zero in most frames and large in a
few, so the plain mean is a poor estimate. Instead each frame's gradients are weighted by how smooth that frame is
there, once the last estimate is taken off. A Poisson solve turns the mean gradients back into an image.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, mapped
from refsep.methods.separate.transforms import logarithm
from refsep.methods.separate.transforms.domain import Domain
from refsep.numerics import poisson
from refsep.numerics.filters import blur

MOST_FRAMES = 256
"""Of a longer film, so many are used, spread over it."""
ITERATIONS = 3
LONGEST = 40.0
"""Over distances beyond this, in pixels, the plain mean holds, as small errors in the gradients add up."""


class TemporalMean(NamedTuple):
    values: np.ndarray
    """(channels, rows, cols) in the additive domain, with NaN where no frame has data."""
    split_half_error: np.ndarray
    """Half the difference between the film's two halves. What is left of a moving scene is about as large."""
    motion: np.ndarray
    """(rows, cols): the variance from frame to frame of the `bandpass` detail."""

    def as_image(self, like: Canvas, domain: Domain) -> Canvas:
        """A still image in the film's own units."""
        scale = like.scale
        if domain.multiplies:
            values = np.exp(self.values.astype("f8") / logarithm.LOG_SCALE) * scale.span
        else:
            values = self.values.astype("f8") * scale.span + scale.low
        return Canvas(ArraySource(values, Axes("CYX", values.shape)), 0, scale, usual=like.usual)


def measure(canvas: Canvas, domain: Domain) -> TemporalMean:
    planes, alone = frames(canvas), canvas.alone()
    sums, counts = _by_halves(canvas, partial(_counted, alone, domain), planes).swapaxes(0, 1)
    mean = sums.sum(0) / counts.sum(0).clip(1)
    error = np.subtract(*(sums / counts.clip(1))) / 2 * counts.all(0)
    for _ in range(ITERATIONS if len(planes) > 2 else 0):
        sums, weights = _by_halves(canvas, partial(_weighted_gradients, alone, domain, mean), planes).swapaxes(0, 1)
        mean = mean + integrate(sums.sum(0) / (weights.sum(0) + 1e-20))
        error = integrate(np.subtract(*(sums / (weights + 1e-20))) / 2 * weights.all(0))
    some = frames(canvas, 24)
    motion = _by_halves(canvas, partial(_motion, alone, domain, mean), some).sum(0) / len(some)
    return TemporalMean(np.where(counts.any(0), mean, np.nan), error, motion)


def frames(canvas: Canvas, most: int = MOST_FRAMES) -> list[int]:
    count = canvas.source.shape[0]
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def bandpass(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The band of coarse detail, in which a picture has much and a detector's pattern little."""
    fine, broad = (blur(values * known, sigma) / (blur(known, sigma) + 1e-6) for sigma in (4, 12))
    return np.asarray((fine - broad) * known)


def integrate(gradients: np.ndarray) -> np.ndarray:
    """The image whose gradients, down and across, are nearest to these."""
    return poisson.integrate(gradients[0], gradients[1], screening=LONGEST**-2)


def _frame(canvas: Canvas, domain: Domain, plane: int) -> tuple[np.ndarray, np.ndarray]:
    return domain.forward_by_channel(replace(canvas, plane=plane).tile(Box(0, 0, *canvas.shape)))


def _counted(canvas: Canvas, domain: Domain, plane: int) -> np.ndarray:
    values, known = _frame(canvas, domain, plane)
    return np.array([values * known, known])


def _motion(canvas: Canvas, domain: Domain, mean: np.ndarray, plane: int) -> np.ndarray:
    values, known = _frame(canvas, domain, plane)
    return np.asarray((bandpass(values - mean, known) ** 2).mean(0))


def _weighted_gradients(canvas: Canvas, domain: Domain, mean: np.ndarray, plane: int) -> np.ndarray:
    """The weighted gradients of a frame less the mean, and their weights; each down and across."""
    values, known = _frame(canvas, domain, plane)
    rest, gradients, counts = values - mean, np.zeros((2, *values.shape), "f4"), np.zeros((2, *values.shape), bool)
    gradients[0, :, :-1], gradients[1, ..., :-1] = np.diff(rest, axis=1), np.diff(rest, axis=2)
    counts[0, :, :-1], counts[1, ..., :-1] = known[:, 1:] & known[:, :-1], known[..., 1:] & known[..., :-1]
    # Along an edge the scene's gradients are small, so each direction is mostly judged by itself.
    energy, cover = (blur(part.mean(1, "f4"), 1.25) for part in ((gradients * counts) ** 2, counts))
    around = (0.85 * energy + 0.15 * energy[::-1]) / (cover + 1e-6)
    # An area with no noise in it is saturated or drawn, and must not outweigh all the other frames.
    least = 0.07 * np.median(around[:, ::4, ::4]) + 1e-12
    weights = counts * ((around + least) ** -1.4)[:, None]
    return np.array([gradients * weights, weights], "f4")


def _by_halves(canvas: Canvas, work: partial[np.ndarray], planes: list[int]) -> np.ndarray:
    """The sums of `work` over the first and over the second half of the planes."""
    totals = None
    for index, part in enumerate(mapped(canvas.mapper, work, planes, 0.15)):
        totals = np.zeros((2, *part.shape), "f4") if totals is None else totals
        totals[2 * index // len(planes)] += part
    assert totals is not None
    return totals
