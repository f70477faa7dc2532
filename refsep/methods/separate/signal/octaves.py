"""Octave bands, as the differences between Gaussian blurs (Burt and Adelson, 1983). They sum to the image."""

from collections.abc import Callable

import numpy as np

SIGMAS = (1.0, 2.25, 4.6, 9.2, 18.4)
"""The blurs between the bands, which are those of a pyramid that is halved after each blur of one pixel."""
BANDS = len(SIGMAS) + 1


def weigh(shares: np.ndarray, values: np.ndarray, blur: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
    """The sum of the values' bands, from the finest, each times its share."""
    steps = zip(SIGMAS, np.diff(shares).tolist(), strict=True)
    return sum((step * blur(values, sigma) for sigma, step in steps if step), float(shares[0]) * values)


def response(shares: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The gain of `weigh` at some frequencies, in cycles a pixel."""
    return weigh(shares, np.ones(len(frequencies)), lambda _, sigma: np.exp(-2 * (np.pi * sigma * frequencies) ** 2))
