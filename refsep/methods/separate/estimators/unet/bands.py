"""Two bands of an image for each look, between which a classical filter would find most of its pattern.

A U-Net takes a share of each, place by place. So it has only to learn where that filter is right.
"""

from collections.abc import Callable

import numpy as np

from refsep.methods.separate.signal import highpass
from refsep.numerics import morphology
from refsep.numerics.filters import blur, filtered, gaussian
from refsep.numerics.order_statistics import median_of_five

FINE = 2.0
"""The sigma between fine detail and coarse."""
WIDEST, APART = 13, 6
"""A rule is narrower than the first. It runs straight through five pixels that are so far apart."""
Bands = tuple[np.ndarray, np.ndarray]


def by_scale(values: np.ndarray, known: np.ndarray) -> Bands:
    """Fine detail, and coarse."""
    detail = highpass.detail(values, known)
    coarse = blur(detail, FINE) / (blur(known, FINE) + 1e-6)
    return detail - coarse, coarse


def _median_of_five(values: np.ndarray, apart: int) -> np.ndarray:
    """Down the columns."""
    rows, wide = values.shape[1], np.pad(values, [(0, 0), (2 * apart, 2 * apart), (0, 0)], "reflect")
    return median_of_five(*(wide[:, k * apart :][:, :rows] for k in range(5)))


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return values if known.all() else np.where(known, values, blur(values * known, APART) / (blur(known, APART) + 1e-9))


def _lasting(values: np.ndarray) -> np.ndarray:
    """The dark lines that run down the columns. A median along them leaves out the writing, and a mean the noise."""
    along = filtered(_median_of_five(values, APART), gaussian(APART / 2), np.ones(1), "reflect")
    return np.asarray(along - morphology.along(np.minimum, morphology.along(np.maximum, along, WIDEST, 2), WIDEST, 2))


def dark_lines(values: np.ndarray, known: np.ndarray) -> Bands:
    """What a closing would fill in: the part that runs along the rows or the columns, and the rest."""
    values = _filled(values, known)
    closed = morphology.square(np.minimum, morphology.square(np.maximum, blur(values, 0.7), WIDEST), WIDEST)
    lasting = np.minimum(_lasting(values), _lasting(values.swapaxes(1, 2)).swapaxes(1, 2))
    return lasting, values - closed - lasting


def lone_lines(values: np.ndarray, known: np.ndarray) -> Bands:
    """How far each pixel lies from the median of five in its column, and in its row."""
    values = _filled(values, known)
    return values - _median_of_five(values, 1), values - _median_of_five(values.swapaxes(1, 2), 1).swapaxes(1, 2)


OF_LOOK: dict[str, Callable[[np.ndarray, np.ndarray], Bands]] = {
    "moire": by_scale,
    "halftone": by_scale,
    "rules": dark_lines,
    "dashes": lone_lines,
}
