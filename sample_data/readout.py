"""What a camera's electronics add while it reads its rows, one pixel after another."""

import numpy as np
from scipy import ndimage

Rng = np.random.Generator


def hum(rng: Rng, rows: int, cols: int, period: float) -> np.ndarray:
    """Oscillators beside the pixel clock, the first of this period along a row. It is of unit variance.

    A tone is exact in time, and no more. The pause between two rows decides the slant of its crests, so a pause that
    varies makes its phase jump from row to row, and an oscillator that drifts bends them.
    """

    def slow(length: float) -> np.ndarray:
        values = ndimage.gaussian_filter1d(rng.normal(size=rows + 200), length)[100:-100]
        return (values - values.mean()) / values.std()

    jitter = rng.choice([0, 0.02, 0.1, 0.5, 3]) * rng.random() * rng.normal(size=rows)
    stalls = (rng.random(rows) < rng.choice([0, 0, 0.01, 0.05])) * rng.uniform(0, 40, rows)
    starts = (rng.uniform(1.05, 1.4) * cols + jitter + stalls).cumsum() + rng.choice([0, 0, 1]) * rng.normal(size=rows)
    total, first = np.zeros((rows, cols)), 1 / max(period, 2.05)
    for tone in range(rng.choice([1, 1, 2, 3, 5, 12])):
        frequency = first * (tone + 1) if tone == 0 or rng.random() < 0.3 else 0.5 / 20 ** rng.random() ** 2
        drift = rng.choice([0, 0, 1]) * 0.002 * 100 ** rng.random() * slow(3 * 20 ** rng.random())
        turns = frequency * (starts[:, None] + np.arange(cols)) + drift.cumsum()[:, None]
        turns += drift[:, None] * np.arange(cols) / cols + rng.random()
        size = rng.uniform(0.3, 1) / (1 + tone) ** 0.6 * np.exp(rng.choice([0, 0.4]) * slow(20 ** rng.random()))
        total += size[:, None] * np.sin(2 * np.pi * turns)
    return total / total.std()
