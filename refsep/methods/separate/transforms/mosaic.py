"""A sensor's 2x2 colour mosaic is data, though it looks like the finest of patterns.

A raw frame is its luminance plus three images of chroma, each modulated onto a corner of the spectrum (Alleysson,
Süsstrunk and Hérault, 2005). Those three are hidden from the estimators, so they stay in the residual.
"""

import numpy as np

from refsep.numerics.filters import blur, reach

SIGMA = 4.0
"""Chroma that is smooth over this many pixels is hidden."""
REACH = reach(SIGMA)
CLEAR = 3.0
"""The chequered corner must stand so many times above what a cell of 4x4 pixels would hold besides."""


def hide(values: np.ndarray) -> np.ndarray:
    """(channels, rows, cols) without their mosaic. It does not matter where in the image they start."""
    down, across = (1 - 2 * (np.arange(length, dtype="f4") % 2) for length in values.shape[1:])
    carriers = down[:, None], across, down[:, None] * across
    return np.asarray(values - sum(carrier * blur(values * carrier, SIGMA) for carrier in carriers), "f4")


def is_present(values: np.ndarray) -> bool:
    """Whether most 16x16 blocks of one channel are chequered, as a colour filter array leaves them.

    A chequer of one strength everywhere, with no rows and columns that alternate too, is a pattern like any other.
    """
    rows, cols = (length // 16 for length in values.shape[1:])
    if len(values) > 1 or rows * cols < 4:
        return False
    cells = values[0, : 16 * rows, : 16 * cols].reshape(rows, 4, 4, -1).mean(1).reshape(rows, 4, cols, 4, 4)
    cells = np.einsum("yixkj->yxij", cells) / 4
    sizes = abs(np.fft.fft2(cells)).reshape(-1, 4, 4)
    usual, (low, high) = np.median(sizes, 0), np.quantile(sizes[:, 2, 2], [0.1, 0.9])
    least = CLEAR * max(usual[1, 1], usual[1, 2], usual[1, 3], usual[2, 1]) + 1e-5
    follows_the_picture = high - low > least + 0.1 * usual[2, 2]
    return bool(usual[2, 2] > least and (follows_the_picture or min(usual[0, 2], usual[2, 0]) > least))
