"""Stripes along the rows or the columns. They fill an axis of the spectrum, where a screen or a wave has only peaks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def without(detail: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(channels, rows, cols), which is 0 where it is not `known`, less any such stripes."""
    for axis in (1, 2):
        means = detail.sum(axis) / known.sum(axis - 1).clip(1)
        sizes = abs(spectrum := np.fft.rfft(means))
        usual = np.median(sliding_window_view(np.pad(sizes, [(0, 0), (7, 7)], "reflect"), 15, 1), 2)
        lines = np.fft.irfft(spectrum * np.minimum(1, 3 * usual / (sizes + 1e-30)), means.shape[1])
        detail = detail - np.expand_dims(lines, axis).astype("f4") * known
    return detail
