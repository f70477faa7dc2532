"""Robust estimates of the gradient from each line to the next, in each block along it.

Stripes show in the gradient across the lines and not in that along them (Bouali and Ladjal, 2011). That gradient is the
pattern's plus the picture's, so its mean is taken by iteratively reweighted least squares (Holland and Welsch, 1977). A
pixel with the misfit r has the weight 1 / (r² + r² blurred): edges and stars count for nothing, and smooth places most.
"""

from typing import NamedTuple

import numpy as np

from refsep.numerics.filters import blur

BRIDGE = 6
"""A hole of up to so many lines is bridged, as the lines on its two sides can still be compared."""
END = 5
"""So many samples are the end of a line."""


class Gradients(NamedTuple):
    """Each is (lines, blocks), in units of the usual gradient from line to line."""

    own: np.ndarray
    """The robust mean of the block's own pixels."""
    with_line: np.ndarray
    """The mean of those pixels that agree with their whole line."""
    soft: np.ndarray
    """The mean under weights that change slowly. Noise cancels in its sums, and rounding does not bias it."""
    plain: np.ndarray
    """The mean of all, kept near `soft`. Waves that cross the lines cancel in its sums."""
    slope: np.ndarray
    """The gradient along the line, which is the picture's alone."""
    own_weight: np.ndarray
    with_line_weight: np.ndarray
    """The sums of the weights behind the first two, which are about their inverse variances."""
    cover: np.ndarray
    """The share of the block that has data."""
    samples: np.ndarray
    """How many different pixels it holds."""
    largest: np.ndarray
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
    known, place = np.isfinite(values), np.arange(values.shape[1], dtype="i4")
    if known.all():
        return values
    holed = np.flatnonzero(~known.all(0))
    chosen = np.unique((holed + np.arange(-1, 2)[:, None]).clip(0, len(place) - 1))
    known, place = known[:, chosen], place[chosen]
    before = np.maximum.accumulate(np.where(known, place, -99), 1)
    after = np.minimum.accumulate(np.where(known, place, values.shape[1] + 99)[:, ::-1], 1)[:, ::-1]
    y, k = np.nonzero(~known & (after - before <= BRIDGE + 1))
    x, left, right, values = place[k], before[y, k], after[y, k], values.copy()
    values[y, x] = values[y, left] + (values[y, right] - values[y, left]) * (x - left) / (right - left)
    return values


def robust_weights(misfit: np.ndarray, valid: np.ndarray, floor: float) -> np.ndarray:
    squares = misfit * misfit * valid
    return valid / (squares + blur(squares, 1.5) + np.float32(floor))


def measure(values: np.ndarray, block: int, strides: np.ndarray, largest: float) -> tuple[Gradients, float] | None:
    """From (samples, lines) with NaN for no data. Gives the gradients and their unit, or None if nothing varies."""
    values = np.pad(fill_gaps(values.astype("f4")), [(0, -len(values) % block), (0, 0)], constant_values=np.nan)
    across, along = (np.diff(values, axis=axis, append=np.float32(np.nan)) for axis in (1, 0))
    valid = np.isfinite(across).astype("f4")
    across, along = np.nan_to_num(across, copy=False), np.nan_to_num(along, copy=False)
    moving = abs(across[::5, ::3][across[::5, ::3] != 0])
    if not moving.size:
        return None
    usual = float(np.median(moving))
    across, along = ((part / np.float32(usual)).clip(-1e6, 1e6) for part in (across, along))

    def sums(terms: np.ndarray) -> np.ndarray:
        return terms.reshape(-1, block, terms.shape[1]).sum(1)

    def means(weight: np.ndarray, terms: np.ndarray = across) -> np.ndarray:
        return sums(weight * terms) / (sums(weight) + 1e-20)

    floor, weight = 2e-3, valid / (blur(along * along, 2) + 0.05)
    for _ in range(4):
        weight = robust_weights(across - (weight * across).sum(0) / (weight.sum(0) + 1e-20), valid, floor)
    with_line, with_line_weight = means(weight), sums(weight)
    common = (with_line * with_line_weight).sum(0) / (with_line_weight.sum(0) + 1e-20)
    for _ in range(2):
        misfit = across - means(weight).repeat(block, 0)
        weight = robust_weights(misfit, valid, floor)
    soft, own_weight = means(valid / (blur(misfit * misfit * valid, 3) + floor)), sums(weight)
    near = 6 / np.sqrt(own_weight + 1e-6)
    estimates = (means(weight), with_line, soft, soft + (means(valid) - soft).clip(-near, near), means(weight, along))
    cover = sums(valid) / block
    unit = float(np.exp(0.5 * np.log(blur(common[None] ** 2, 4)[0][cover.any(0)] + 1e-4).mean()))
    parts = (*(gradient / unit for gradient in estimates), own_weight * unit**2, with_line_weight * unit**2, cover)
    sizes = cover * block * strides.clip(max=1), np.full_like(cover, min(largest / (unit * usual), 1e12))
    gradients = Gradients(*(np.ascontiguousarray(part.T, "f4") for part in (*parts, *sizes)))
    return gradients.without_edges(_at_ends(across, valid) / unit), unit * usual


def _at_ends(across: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """For each line, the size of the mean gradient over its first or its last few samples, whichever is the larger."""
    first, last, steps = valid.argmax(0), len(valid) - 1 - valid[::-1].argmax(0), np.arange(END)[:, None]
    ends = (np.take_along_axis(across, at.clip(0, len(valid) - 1), 0) for at in (first + steps, last - steps))
    return np.maximum(*(abs(end.mean(0)) for end in ends))
