"""Single lines that stand far out from those beside them, along much of their length."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BOLD = 4.0
"""By so many times what the lines around do."""
AROUND, BLOCK = 21, 16


def lines(values: np.ndarray) -> np.ndarray:
    """Their indices, in (samples, lines) with NaN for no data. Two may lie together."""
    if len(values) < 2 * BLOCK or values.shape[1] < AROUND:
        return np.zeros(0, int)
    wide = np.pad(values[: len(values) // BLOCK * BLOCK], [(0, 0), (2, 2)], "reflect")
    bend = _usual(wide[:, 2:-2] - (wide[:, 1:-3] + wide[:, 3:-1]) / 2)
    around = np.median(sliding_window_view(np.pad(bend, AROUND // 2, "reflect"), AROUND), 1)
    least = BOLD * np.maximum(around, 0.3 * np.median(bend)) + 1e-6
    likely = np.flatnonzero(bend > least)
    # The line beside a bad one bends too, but lies straight between the next ones out.
    farther = _usual(wide[:, likely + 2] - (wide[:, likely] + wide[:, likely + 4]) / 2)
    return likely[farther > np.maximum(least[likely], 0.8 * bend[likely])]


def _usual(errors: np.ndarray) -> np.ndarray:
    """For each line, the mean size that two in five of its blocks with data reach. A star changes only a few."""
    means = np.sort(abs(errors).reshape(len(errors) // BLOCK, BLOCK, errors.shape[1]).mean(1), 0)
    counts = np.isfinite(means).sum(0)
    return np.where(counts > len(means) // 4, np.take_along_axis(means, counts[None] * 3 // 5, 0)[0], 0)
