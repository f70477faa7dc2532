"""Levelling, for `--level`: the offset of each line that makes the picture's ground flat across the lines.

It is the alignment of rows on a masked background that users of scanning probes know (Nečas and Klapetek, 2012), with
the mask found by iteratively reweighted least squares. With m the mean of a line's ground, and d the usual step from
one line to the next, the offsets p minimise

    Σ  w (p - m)²  +  v (D p - d)²

The steps carry the level through lines that show no ground. A tilt or a bow that all lines share is picture.
"""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.interface import Assessment
from refsep.methods.separate.estimators.stripes import banded_solver
from refsep.methods.separate.estimators.stripes.robust_gradients import fill_gaps, robust_weights
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median, quantile

NARROWEST = 0.25
"""The ground is the narrowest range of heights that holds this share of the picture."""
WIDTHS = (10, 8, 6, 5, 4, 4)
"""In each round, a place counts as ground up to so many of its standard deviations (Beaton and Tukey, 1974)."""
CLEAR = 3.0
"""Offsets that are so many dB above their error are taken whole."""
STEPS = 0.05
"""The weight of a pixel's step, beside that of its height."""


class Levels(NamedTuple):
    offsets: np.ndarray
    """For each line, with a mean of 0."""
    error: float
    """Their mean squared error, from how far the two halves of each line disagree."""

    def assess(self) -> Assessment:
        """They fade out as they sink into their own error. The better of two families has the larger steps."""
        gain = max(float(10 * np.log10((self.offsets.var() + 1e-30) / (self.error + 1e-30))), 0.0)
        merit = float(10 * np.log10(np.diff(self.offsets, append=self.offsets[-1]).var() + 1e-30))
        return Assessment(min(gain / CLEAR, 1), gain, merit, min(gain, 8))


def _means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray((values * weights).sum(0, "f8") / (weights.sum(0, "f8") + 1e-30))


def _steps(values: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The usual difference from each line to the next."""
    across, valid = np.diff(values), np.minimum(trusted[:, 1:], trusted[:, :-1])
    along = np.gradient(across, axis=0) * (valid > 0)
    unit = np.float32(np.sqrt(median(along**2)) + 1e-3 * along.std() + 1e-12)
    across, weights = across / unit, valid / (blur((along / unit) ** 2, 2) + 0.1)
    for _ in range(4):
        weights = valid * robust_weights(across - _means(across, weights).astype("f4"), valid > 0, 1)
    return _means(across, weights) * unit


def _ground(heights: np.ndarray, known: np.ndarray, width: float) -> np.ndarray:
    """From 0 to 1 for each place. The foot of a feature is left out with it."""
    smooth = blur(heights * known, 1) / (blur(known, 1) + 1e-6)
    ordered = np.sort(smooth[known > 0][:: int(known.sum()) // 20_000 + 1])
    count = int(NARROWEST * len(ordered))
    widths = ordered[count:] - ordered[: len(ordered) - count]
    # The middle quarter of a normal distribution is 0.64 standard deviations wide.
    spread = width * widths.min() / 0.64 + 1e-4 * ordered.std() + 1e-12
    near = (1 - ((smooth - ordered[widths.argmin() + count // 2]) / spread).clip(-1, 1) ** 2) ** 2
    return np.asarray(known * near * blur(np.maximum(near, 1 - known), 2) ** 2)


def _first_shape(heights: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_shared_shape`, from the usual slope along the lines; and how near each place's slope is to that."""
    slopes, valid = np.diff(blur(heights, 1.5), axis=0), blur(known, 1.5)[1:] > 0.999
    if not valid.any():
        return np.zeros((len(heights), 1), "f4"), known
    powers, fitted = np.vander(np.linspace(-1, 1, len(slopes)), 2), np.array(median(slopes[valid]), "f4")
    for _ in range(4):
        squares = (slopes - fitted) ** 2
        weights = valid / (1 + blur(squares, 2) / np.float32(8 * quantile(squares[valid], 0.3) + 1e-20)) ** 2
        normal, right = powers.T * weights.sum(1) @ powers, powers.T @ (weights * slopes).sum(1)
        fitted = (powers @ np.linalg.lstsq(normal, right, 1e-6)[0]).astype("f4")[:, None]
    return np.r_[0, fitted.cumsum()].astype("f4")[:, None], np.vstack([weights, weights[-1:]])


def _shared_shape(heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(samples, 1): the parabola along the lines that fits them best, each at its own level."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(heights)), 2)[:, 1:]
    sums = powers.T @ weights
    normal = powers.T * weights.sum(1) @ powers - sums / (weights.sum(0) + 1e-30) @ sums.T
    right = powers.T @ (weights * (heights - _means(heights, weights))).sum(1)
    return np.asarray(powers @ np.linalg.lstsq(normal, right, 1e-6)[0], "f4")[:, None]


def _solve(heights: np.ndarray, ground: np.ndarray, steps: np.ndarray) -> np.ndarray:
    own, ties = ground.sum(0, "f8") + 1e-9, np.full(len(steps), STEPS * len(heights))
    pulls = np.r_[0, ties * steps] - np.r_[ties * steps, 0]
    diagonals = {0: own + np.r_[0, ties] + np.r_[ties, 0], 1: np.r_[-ties, 0]}
    return banded_solver.solve(banded_solver.Matrix.of(diagonals), own * _means(heights, ground) + pulls)


def level(values: np.ndarray) -> Levels:
    """From (samples, lines) with NaN for no data."""
    known = np.isfinite(values := fill_gaps(values)).astype("f4")
    if min(values.shape) < 3 or known.sum() < 16:
        return Levels(np.zeros(values.shape[1], "f4"), 0.0)
    values = np.nan_to_num(values - np.nanmedian(values[::4]))
    offsets = np.r_[0, _steps(values, known).cumsum()]
    shape, calm = _first_shape(values - offsets.astype("f4"), known)
    heights, offsets = values - shape, np.r_[0, (steps := _steps(values, calm**2 + 1e-3 * known)).cumsum()]
    for width in WIDTHS:
        ground = _ground(heights - offsets.astype("f4"), known, width) * calm ** (1 - WIDTHS[-1] / width)
        offsets = _solve(heights := values - _shared_shape(values, ground), ground, steps)
    before = ground.cumsum(0) < ground.sum(0) / 2
    apart, lines = _means(heights, ground * before) - _means(heights, ground * ~before), (ground * before).any(0)
    error = float(np.mean(apart[lines] ** 2) / 4) if lines.any() else 0.0
    return Levels((offsets - np.average(offsets, weights=known.sum(0))).astype("f4"), error)
