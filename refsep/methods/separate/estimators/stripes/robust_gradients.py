"""Robust estimates of the gradient from each line to the next, in each block along it.

Stripes show in the gradient across the lines and not in that along them (Bouali and Ladjal, 2011). That gradient is the
pattern's plus the picture's, so its mean is taken by iteratively reweighted least squares (Holland and Welsch, 1977). A
pixel with the misfit r has the weight 1 / (r² + r² blurred): edges and stars count for nothing, and smooth places most.
"""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, any_positive, load, shifted
from refsep.methods.separate.estimators.stripes.gradients_kernel import Steps, is_known
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median

BRIDGE = 6
"""A hole of up to so many lines is bridged, as the lines on its two sides can still be compared."""
FLOOR = 2e-3
"""No misfit is taken to have a lower energy, in squares of the usual gradient."""


class Gradients(NamedTuple):
    """Each is (lines, blocks), in units of the usual gradient from line to line."""

    own: Floats
    """The robust mean of the block's own pixels."""
    with_line: Floats
    """The mean of those pixels that agree with their whole line."""
    soft: Floats
    """The mean under weights that change slowly. Noise cancels in its sums, and rounding does not bias it."""
    plain: Floats
    """The mean of all, kept near `soft`. Waves that cross the lines cancel in its sums."""
    slope: Floats
    """The gradient along the line, which is the picture's alone."""
    own_weight: Floats
    with_line_weight: Floats
    """The sums of the weights behind the first two, which are about their inverse variances."""
    cover: Floats
    """The share of the block that has data."""
    samples: Floats
    """How many different pixels it holds."""
    largest: Floats
    """The steepest gradient that the mark gives a stripe. It is the same everywhere."""

    def without_edges(self, at_ends: np.ndarray) -> "Gradients":
        """Drop each gradient above the largest, as an edge or the flank of a star, unless it holds along its line.

        It must also show `at_ends` of the line, or at one of them, as a map's border does not.
        """
        if (abs(self.own) <= self.largest).all():
            return self
        ordered, counts = (
            np.sort(np.where(self.cover > 0.3, self.own, np.nan)),
            (self.cover > 0.3).sum(1, keepdims=True),
        )
        low, high = (np.take_along_axis(ordered, k.clip(0), 1) for k in (counts // 5, counts - 1 - counts // 5))
        throughout = np.nan_to_num(np.clip(0, low, high))
        edges = abs(self.own) > self.largest + 3 * np.minimum(abs(throughout), at_ends[:, None])
        dropped = Gradients(*(np.where(edges, 0, part) for part in self))
        return dropped._replace(samples=self.samples, largest=self.largest)

    def lines(self, chosen: slice) -> "Gradients":
        return Gradients(*(part[chosen] for part in self))


def fill_gaps(values: np.ndarray) -> np.ndarray:
    """Interpolate (samples, lines) linearly across the narrow holes."""
    _bridge(filled := buffered(values), *values.shape)
    return filled


@kernel
def _bridge(values: Floats, rows: int, lines: int) -> None:
    for y in range(rows):
        row, last = shifted(values, y * lines), -1
        for first in range(0, lines, LANES):
            if last == first - 1 and not any_positive(1.0 - is_known(load(row, first))):
                last += LANES
                continue
            for x in range(first, min(first + LANES, lines)):
                if math.isfinite(row[x]):
                    for k in range(1, x - last if last >= 0 and x - last <= BRIDGE + 1 else 0):
                        row[last + k] = row[last] + (row[x] - row[last]) * k / (x - last)
                    last = x


def robust_weights(misfit: np.ndarray, valid: np.ndarray, floor: float) -> np.ndarray:
    squares = misfit * misfit * valid
    return valid / (squares + blur(squares, 1.5) + np.float32(floor))


def measure(values: np.ndarray, block: int, strides: np.ndarray, largest: float) -> tuple[Gradients, float] | None:
    """From (samples, lines) with NaN for no data. Gives the gradients and their unit, or None if nothing varies."""
    values = fill_gaps(values)
    moving = abs(values[::5, 1::3] - values[::5, :-1:3])
    if not (moving := moving[moving > 0]).size:
        return None
    usual = median(moving)
    steps, plain = Steps.of(values, block, usual)
    with_line, seen = steps.sums(None, 0, 2, 0.05), steps.sheet.seen
    for _ in range(4):
        with_line = steps.sums(with_line.common, 1, 1.5, FLOOR)
    centres = steps.sums(with_line.own, 1, 1.5, FLOOR).own
    own, soft = steps.sums(centres, 1, 1.5, FLOOR), steps.sums(centres, 0, 3, FLOOR).own
    near, cover, common = 6 / np.sqrt(own.weight + 1e-6), seen(plain.weight) / block, seen(with_line.common).T[:1]
    unit = float(np.exp(0.5 * np.log(blur(common**2, 4)[0][cover.any(1)] + 1e-4).mean()))
    means = own.own, with_line.own, soft, soft + (plain.own - soft).clip(-near, near), own.along / (own.weight + 1e-20)
    estimates, weights = seen(np.array(means) / unit), seen(np.array([own.weight, with_line.weight]) * unit**2)
    samples, steepest = cover * (block * strides.clip(max=1)[:, None]).astype("f4"), min(largest / (unit * usual), 1e12)
    gradients = Gradients._make([*estimates, *weights, cover, samples, np.full_like(cover, steepest)])
    return gradients.without_edges(steps.at_ends() / unit), unit * usual
