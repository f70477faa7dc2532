"""An echo sounder's record, in decibels, and the dashes that another sounder's pings leave in it. Columns are pings."""

import numpy as np

from sample_data.backdrops import field
from sample_data.specimens import fractal

Rng = np.random.Generator


def echogram(rng: Rng, side: int) -> np.ndarray:
    """Layers of plankton, shoals and the seabed, under speckle. It runs from about 0 to 1."""
    depth = np.arange(side)[:, None] + 6 * field(rng, (side,), 30)
    level = 0.25 + rng.uniform(0, 0.2) * depth / side + rng.uniform(0.01, 0.08) * fractal(rng, side, 1.5)
    level += rng.uniform(0, 0.1) * np.interp(depth, np.arange(side), field(rng, (side,), 3 * 6 ** rng.random()))
    level += 0.4 * (field(rng, (side, side), (rng.uniform(1.5, 6), rng.uniform(1, 5))) - rng.uniform(1.5, 3)).clip(0, 1)
    below = depth - side * rng.uniform(0.5, 1.6)
    level += 0.5 * below.clip(0, 1) * np.exp(-below.clip(0) / 25)
    speckle = field(rng, (side, side), (rng.uniform(0.2, 1.5), 0.1)) ** 2 + field(rng, (side, side), (0.5, 0.1)) ** 2
    return level + 0.008 * 8 ** rng.random() * np.log(speckle / 2 + 0.02)


def dashes(rng: Rng, rows: int, cols: int) -> np.ndarray:
    """From 0 to about 1. The other sounder keeps its own time, so its pulses march on, or fall anywhere."""
    length, count = 2.5 * 14 ** rng.random(), int(rows * cols * 0.003 * 25 ** rng.random())
    count = max(int(count / length), 3)
    times = np.arange(count) * rows * cols / count * rng.uniform(0.8, 1) + rng.uniform(0, rows)
    times += rng.choice([0, 1, rows, 9 * rows]) * rng.normal(size=count)
    (pings, starts), out = np.divmod(times % (rows * cols), rows), np.zeros((rows, cols))
    lengths = length * np.exp(rng.choice([0, 0.2, 0.7]) * rng.normal(size=count))
    since = np.arange(rows)[:, None] - starts
    pulses = (since / rng.uniform(0.5, 2)).clip(0, 1) * ((lengths - since) / (0.5 + rng.random() * lengths)).clip(0, 1)
    pulses *= np.exp(rng.uniform(0, 0.5) * rng.normal(size=count) + rng.uniform(0, 0.3) * rng.normal(size=since.shape))
    np.maximum.at(out.T, pings.astype(int), pulses.T)
    return out
