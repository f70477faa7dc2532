"""Two bands of an image for each look, between which a classical filter would find most of its pattern.

A U-Net takes a share of each, place by place. So it has only to learn where that filter is right.
"""

from collections.abc import Callable

import numpy as np

from refsep.methods.separate.signal import highpass
from refsep.numerics import morphology
from refsep.numerics.filters import blur

FINE = 2.0
"""The sigma between fine detail and coarse."""
WIDEST, LONG = 13, 11
"""A rule is narrower than the first, and runs straight for longer than the second."""
Bands = tuple[np.ndarray, np.ndarray]


def by_scale(values: np.ndarray, known: np.ndarray) -> Bands:
    """Fine detail, and coarse."""
    detail = highpass.detail(values, known)
    coarse = blur(detail, FINE) / (blur(known, FINE) + 1e-6)
    return detail - coarse, coarse


def dark_lines(values: np.ndarray, known: np.ndarray) -> Bands:
    """What a closing would fill in: the part that runs along the rows or the columns, and the rest."""
    smooth = blur(values * known, 0.5) / (blur(known, 0.5) + 1e-9)
    bright = morphology.square(np.maximum, np.where(known, smooth, -np.inf), WIDEST)
    depth = np.where(known, morphology.square(np.minimum, np.where(known, bright, np.inf), WIDEST) - values, 0)
    runs = (morphology.along(np.minimum, depth, LONG, axis) for axis in (1, 2))
    lasting = np.maximum(*(morphology.along(np.maximum, run, LONG, 1 + k) for k, run in enumerate(runs)))
    return -lasting, lasting - depth


def lone_lines(values: np.ndarray, known: np.ndarray) -> Bands:
    """How far each pixel lies beyond both of its neighbours in its column, and in its row."""
    wide = np.pad(np.where(known, values, np.nan), [(0, 0), (1, 1), (1, 1)], "reflect")
    pairs = (wide[:, :-2, 1:-1], wide[:, 2:, 1:-1]), (wide[:, 1:-1, :-2], wide[:, 1:-1, 2:])
    down, across = (np.nan_to_num(values - values.clip(np.fmin(*pair), np.fmax(*pair))) for pair in pairs)
    return down, across


OF_LOOK: dict[str, Callable[[np.ndarray, np.ndarray], Bands]] = {
    "moire": by_scale,
    "halftone": by_scale,
    "rules": dark_lines,
    "dashes": lone_lines,
}
