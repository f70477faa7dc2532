"""Print as it is made and then scanned: inks on paper, which absorb light, seen through a scanner's blur and gamma."""

import numpy as np
from scipy import ndimage

from sample_data.backdrops import field

Rng = np.random.Generator
ANGLES = (45, 0, 75, 15)
"""Of the screens of black, yellow, magenta and cyan, in degrees."""
ABSORBED = np.array([[0.93, 0.93, 0.92], [0.01, 0.1, 0.9], [0.12, 0.92, 0.5], [0.92, 0.42, 0.12]])
"""The shares of red, green and blue light that those inks take."""


def _separated(rng: Rng, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tone of each ink, (inks, rows, cols), and what each absorbs. Black replaces some of the other three."""
    tones = np.moveaxis(1 - light.clip(0, 1) ** rng.uniform(0.6, 1.5), 2, 0)
    if len(tones) == 1:
        return tones, np.full((1, 1), rng.uniform(0.5, 0.96))
    black = rng.uniform(0.2, 0.95) * tones.min(0) ** rng.uniform(1.2, 3)
    absorbed = (ABSORBED + rng.normal(0, 0.04, ABSORBED.shape)).clip(0, 0.97) * rng.uniform(0.75, 1)
    return np.array([black, *(tones[::-1] - black) / (1 - black)]), absorbed


def _thresholds(u: np.ndarray, v: np.ndarray, oval: float) -> np.ndarray:
    """The tone at which each place is inked, evenly spread from 0 to 1: round dots that join, and become holes."""
    cell = np.cos(np.linspace(0, np.pi, 48))
    levels = np.sort((cell[:, None] + oval * cell).ravel())
    return np.interp(np.cos(u) + oval * np.cos(v), levels[::16], np.linspace(0, 1, len(levels) // 16))


def halftone(rng: Rng, light: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """A scan of a printed picture, (rows, cols, 1 or 3), and the scan that it would give were its screen far finer.

    The dots are ragged, and drawn finer than the pixels. Solid type may lie over them, and is in both.
    """
    shape, period = light.shape[:2], max(period, 2.6)
    fine = 2 if period < 8 else 1
    (tones, absorbed), (y, x) = _separated(rng, light), np.indices(np.multiply(shape, fine), "f4") / fine

    def finer(values: np.ndarray) -> np.ndarray:
        return values.astype("f4").repeat(fine, 0).repeat(fine, 1)

    skew = rng.normal(0, 0.03) + rng.integers(4) * np.pi / 2 if rng.random() < 0.7 else rng.uniform(0, np.pi)
    y, x = (at + finer(rng.choice([0, 0.3]) * field(rng, shape, 50)) for at in (y, x))
    solid = (40 * (rng.uniform(0.1, 0.3) - abs(field(rng, shape, rng.uniform(2.5, 7))))).clip(0, 1)
    solid = finer(solid * (field(rng, shape, max(shape) / 10) > 0.6) * (rng.random() < 0.4))
    ragged, oval, sharp = rng.choice([0, 0.03, 0.1]), rng.choice([1, 1, 0.7, 0.1 + 0.9 * rng.random()]), period * fine
    ramp = np.linspace(0, 1, 33)
    both = np.ones((2, *y.shape, light.shape[2]), "f4")
    for index, (tone, ink, degrees) in enumerate(zip(tones, absorbed.astype("f4"), ANGLES, strict=False)):
        cos, sin = (2 * np.pi / period * float(f(skew + np.radians(degrees))) for f in (np.cos, np.sin))
        spot = _thresholds(x * cos + y * sin + rng.uniform(0, 7), y * cos - x * sin + rng.uniform(0, 7), oval)
        spot, tone = (spot + finer(ragged * field(rng, shape, 0.8))).astype("f4"), finer(tone)
        mean = (0.5 + (ramp[:, None] - spot[::11, ::13].ravel()) * sharp / 2).clip(0, 1).mean(1)
        covers = np.array([(0.5 + (tone - spot) * sharp / 2).clip(0, 1), np.interp(tone, ramp, mean)], "f4")
        both *= 1 - ink * np.maximum(covers, solid * (index == 0))[..., None]
    both = both.reshape(2, shape[0], fine, shape[1], fine, -1).mean((2, 4))
    both = ndimage.gaussian_filter(both, rng.uniform(0.03, 0.25) * period, axes=(1, 2))
    image, even = both ** float(rng.choice([1, 0.6, 0.45]))
    # A gamma darkens the mean of the dots, and that is the picture's tone as it was scanned.
    return image, even + ndimage.gaussian_filter(image - even, 1.2 * period, axes=(0, 1))
