"""A surface as a scanning probe records it, row by row."""

import numpy as np
from scipy import ndimage, signal

from sample_data import stripes
from sample_data.backdrops import field

Rng = np.random.Generator


def surface(rng: Rng, side: int, covered: float) -> np.ndarray:
    """A flat support that leans and bows, of which about this share lies under things that are about 1 high."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    blobs = field(rng, (side, side), side / 60 * 8 ** rng.random())
    things = np.tanh(rng.uniform(1, 6) * (blobs - np.quantile(blobs, 1 - covered)).clip(0))
    things *= 1 + 0.15 * field(rng, y.shape, 3)
    return things + rng.normal(0, 0.3) * x + rng.normal(0, 0.15) * x * x + 0.015 * field(rng, y.shape, 1.5)


def scan(rng: Rng, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The record, and what it would be were the height to hold still from row to row.

    The feedback lags behind the surface. The scanner creeps and drifts, and now and then the tip picks something up.
    """
    lag = rng.uniform(0.1, 0.6)
    followed = signal.lfilter([1 - lag], [1, -lag], heights - heights[:, :1], axis=1) + heights[:, :1]
    clean = ndimage.gaussian_filter(followed, 0.6) + 0.01 * 4 ** rng.random() * rng.normal(size=heights.shape)
    return clean + 0.2 * 10 ** rng.random() * stripes.drift(rng, len(heights))[:, None], clean
