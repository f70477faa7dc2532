"""The face that an ion beam cuts in a block, as an electron microscope sees it (Giannuzzi and Stevie, 2005)."""

import numpy as np
from scipy import ndimage

from sample_data.backdrops import field

Rng = np.random.Generator


def curtains(rng: Rng, side: int) -> np.ndarray:
    """Down the columns, and of unit variance.

    Each obstacle shields a ridge below it. The beam converges, so every ridge has a slant of its own, and widens and
    wears away. A detector to one side sees their slopes, and any detector sees their flanks shine.
    """
    y, x = np.arange(side)[:, None], np.arange(side)
    # Obstacles crowd together, where the block's surface is rough.
    rough = np.exp(rng.choice([0.3, 0.8, 1.4]) * field(rng, (side,), side * rng.uniform(0.04, 0.15)))
    least, life = 0.6 * 3 ** rng.random(), 40 * 14 ** rng.random()
    lean, scatter = rng.normal(0, 0.01), 0.006 * 8 ** rng.random()
    height = np.zeros((side, side))
    for place in rng.choice(
        side, int(side * (0.1 + 0.1 * side / life) * 5 ** rng.random()), p=rough**0.5 / (rough**0.5).sum()
    ):
        since = (y - rng.uniform(-0.6, 1) * side).clip(0) / life / rng.uniform(0.4, 1.6)
        width = least * 2.5 ** rng.random() ** 2 * (1 + 0.3 * since.clip(max=2))
        path = place + rng.random() + rng.normal(lean, scatter) * (y - side / 2)
        near = slice(max(int((path - 4 * width).min()), 0), max(int((path + 4 * width).max()) + 1, 0))
        size = rng.exponential() * rough[place] * (1 - np.exp(-8 * since)) * np.exp(-since)
        height[:, near] += size * np.exp(-0.5 * ((x[near] - path) / width) ** 2)
    slope = np.gradient(height, axis=1)
    slope /= slope.std() + 1e-12
    seen = rng.choice([-1, 1]) * np.arcsinh(slope) + rng.uniform(0, 0.8) * np.log1p(slope**2)
    seen -= ndimage.gaussian_filter1d(seen, 8 * least)
    return np.asarray(seen / (seen.std() + 1e-12))


def embedded(rng: Rng, specimen: np.ndarray) -> np.ndarray:
    """A (side, side, channels) specimen in plain resin, which fills some of the face."""
    side = len(specimen)
    inside = (30 * (field(rng, (side, side), side / 6) - rng.uniform(-0.8, 0.8))).clip(0, 1)[..., None]
    return np.asarray(inside * specimen + (1 - inside) * np.median(specimen) * rng.uniform(0.6, 1.1))
