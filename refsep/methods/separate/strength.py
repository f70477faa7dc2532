"""More or less removal than `separate` judges best."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.methods.separate.stage import taper

SIDE = 32


def adjusted(pattern: np.ndarray, residual: np.ndarray, origin: tuple[int, int], strength: float) -> np.ndarray:
    """Below 1, that share of the pattern. Above 1, also what is left at the pattern's places and frequencies.

    In each bin of each window, the residual is split as if (strength - 1) / 4 of the pattern's amplitude
    were still in it. So where no pattern was found, nothing is taken at any strength.
    """
    if strength <= 1:
        return pattern * np.float32(strength)
    half, (channels, rows, cols) = SIDE // 2, pattern.shape
    top, left = (half + start % half for start in origin)
    both = np.pad(
        [pattern, residual], [(0, 0), (0, 0), (top, half + -(top + rows) % half), (left, half + -(left + cols) % half)]
    )
    window, more = np.outer(taper(SIDE), taper(SIDE)), np.zeros(both.shape[1:], "f4")
    for y in range(0, both.shape[2] - half, half):
        blocks = sliding_window_view(both[:, :, y : y + SIDE], SIDE, 3)[..., ::half, :].swapaxes(2, 3)
        spectra = np.fft.rfft2(blocks * window)
        ours, theirs = (abs(spectra) ** 2).sum(1)
        ours *= ((strength - 1) / 4) ** 2
        taken = np.fft.irfft2(spectra[1] * (ours / (ours + theirs + 1e-30))) * window
        halves = taken.reshape(channels, -1, SIDE, 2, half).transpose(3, 0, 2, 1, 4).reshape(2, channels, SIDE, -1)
        more[:, y : y + SIDE, :-half] += halves[0]
        more[:, y : y + SIDE, half:] += halves[1]
    return pattern + more[:, top : top + rows, left : left + cols]
