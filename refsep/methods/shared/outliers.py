"""Outlier suppression. What is far stronger than the pattern would ring through every window or patch that holds it.

A *spike*, such as a star or a stroke of ink, is found by a morphological top-hat. It becomes a hole, which the pattern
is carried across. A *step edge*, the rim of a very bright or dark area, is flattened by attenuating its gradients and
integrating them again (Fattal, Lischinski and Werman, 2002). That takes a whole tile, so for the methods that work on
patches, the edge becomes a hole too.

Lengths here are multiplied by a `stride`, which grows with the pattern's period.
"""

from dataclasses import dataclass

import numpy as np

from refsep import threads
from refsep.marks import robust_statistics as robust
from refsep.numerics import poisson
from refsep.numerics.filters import blur, reach
from refsep.numerics.morphology import along, square

FACTOR = 6.0
"""An outlier is this many times the detail that nine in ten marked pixels stay under."""
WIDTH = 15
"""A spike is narrower than this along both rows and columns."""
RIM = 2
"""So many pixels around an outlier are hidden with it."""
MOST_RISE = 4
"""The threshold rises by at most this factor in rough places. The slopes of a wide star are rough all over too."""
ROUGHNESS_SIGMA = 1.5


@dataclass(frozen=True)
class Limits:
    """What counts as an outlier beside one marked pattern."""

    threshold: float
    """The least height of a spike, or gradient of a step edge."""
    roughness: float
    """The mark's usual gradient. Where the image is rougher, as where the pattern is stronger, the threshold rises."""

    @classmethod
    def of(cls, values: np.ndarray, inside: np.ndarray, stride: int) -> "Limits | None":
        """From the marked pixels, if there are any.

        A pattern of thin lines or dots is itself all spikes, so the threshold lies well above what recurs in the mark.
        """
        if not inside.any():
            return None
        side, slopes = robust.SQUARE * stride, steepness(poisson.gradients(values))

        def marked(part: np.ndarray) -> np.ndarray:
            return np.where(inside, part, np.nan)

        level = values - np.median(values[:, inside], 1)[:, None, None]
        clipped = level.clip(*np.multiply([-3, 3], robust.quantile(marked(abs(level).max(0)), 0.9, side)))
        detail, heights = marked(abs(clipped - blur(clipped, 4 * stride)).max(0)), marked(_top_hat(values, stride))
        recurring = [robust.usual_peak(part, side) for part in (marked(slopes), heights)]
        recurring.append(robust.line_medians(marked(slopes))[0].max(initial=0))
        usual = FACTOR * robust.quantile(detail, 0.9, side), 2.5 * robust.quantile(heights, 0.95, side)
        threshold = max(*usual, 1.5 * np.nanmax(recurring)) + 1e-12
        return cls(float(threshold), float(np.exp(np.log(slopes[inside] + threshold / 200).mean())))

    def suppress(self, values: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """Gives (channels, rows, cols) with their step edges flattened, and a mask of the spikes with their rims."""
        if np.ptp(values, axis=(1, 2)).max() <= self.threshold:
            return values, np.zeros(values.shape[1:], bool)
        slopes = steepness(gradients := poisson.gradients(values))
        threshold = self._local_threshold(slopes, stride)

        def flattened() -> np.ndarray:
            if not (slopes > threshold).any():
                return values
            excess = 1 - np.maximum(slopes / threshold, 1) ** -2
            # An edge can be a million times the pattern, which float32 would lose beside it.
            down, across = ((gradient * excess).astype("f8") for gradient in gradients)
            return np.asarray(values - poisson.integrate(down, across))

        return threads.both(flattened, lambda: _with_rim(_top_hat(values, stride) > threshold))

    def holes(self, values: np.ndarray, stride: int) -> np.ndarray:
        """A mask of both the spikes and the step edges, with their rims. It looks as far as `margin` says."""
        if np.ptp(values, axis=(1, 2)).max() <= self.threshold:
            return np.zeros(values.shape[1:], bool)
        slopes = steepness(poisson.gradients(values))
        return _with_rim(np.maximum(_top_hat(values, stride), slopes) > self._local_threshold(slopes, stride))

    def _local_threshold(self, slopes: np.ndarray, stride: int) -> np.ndarray:
        around = blur(np.log(slopes + np.float32(self.threshold / 200)), ROUGHNESS_SIGMA * stride)
        # After an opening, only what is rough over a whole area counts, and not the strokes and edges themselves.
        around = np.exp(square(np.maximum, square(np.minimum, around, WIDTH * stride | 1), WIDTH * stride | 1))
        return (around * np.float32(self.threshold / self.roughness)).clip(self.threshold, MOST_RISE * self.threshold)


def margin(stride: int) -> int:
    return 1 + reach(ROUGHNESS_SIGMA * stride) + WIDTH * stride + RIM


def steepness(gradients: list[np.ndarray]) -> np.ndarray:
    """(rows, cols): the largest of the gradients down and across, in any channel."""
    return np.maximum(*(abs(gradient).max(0) for gradient in gradients))


def _with_rim(mask: np.ndarray) -> np.ndarray:
    return square(np.logical_or, mask, 2 * RIM + 1) if mask.any() else mask


def _top_hat(values: np.ndarray, stride: int) -> np.ndarray:
    """How far each pixel stands above or below the ground, which is whatever goes on for `WIDTH` along a line."""
    heights, side = [], WIDTH * stride | 1
    for first, second in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
        ground = second(*(along(second, along(first, values, side, axis), side, axis) for axis in (1, 2)))
        heights.append(abs(values - ground).max(0))
    return np.maximum(*heights)
