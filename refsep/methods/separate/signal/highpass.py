"""High-pass filters. What one lets through is called the image's *detail*."""

import numpy as np

from refsep.numerics.filters import blur, gaussian, reach
from refsep.numerics.order_statistics import median

SIGMA = 16.0
"""That of the Gaussian blur that `detail` takes off."""
ROUNDING = 1e-11
"""Detail with less energy than this is float32's own."""


def detail(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values less their blur, and zero where they are not known.

    The blur is a normalised convolution, so that neither a hole nor the image's border makes an edge.
    """
    if known.all():
        down, across = (np.convolve(np.ones(n), gaussian(SIGMA))[reach(SIGMA) :][:n].astype("f4") for n in known.shape)
        return np.asarray(values - blur(values, SIGMA, "constant") / np.outer(down, across))
    cover = blur(known, SIGMA, "constant")
    return (values - blur(values * known, SIGMA, "constant") / np.maximum(cover, 1e-6)) * known


def normalised_detail(values: np.ndarray, known: np.ndarray, size: float = 1) -> np.ndarray:
    """Fine detail after local contrast normalisation, so that an edge counts no more than a smooth place does.

    The values are (channels, rows, cols), and `size` scales every length.
    """
    fine = values - 0.7 * blur(values, 1.5 * size) - 0.3 * blur(values, 4 * size)
    energy = blur((fine * fine).sum(0), 2 * size)
    usual = median(energy[::4, ::4][known[::4, ::4]]) if known[::4, ::4].any() else 0
    return fine * known / np.sqrt(energy + np.float32(0.1 * usual + ROUNDING))
