"""What a detector, a beam or a scanning probe leaves down the columns of an image. Each is of unit variance."""

import numpy as np
from scipy import ndimage

from sample_data.backdrops import field

Rng = np.random.Generator


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-12)


def offsets(rng: Rng, count: int) -> np.ndarray:
    """One number for each line: white, with some of bands, lone lines, blocks, a repeat, a drift and jumps."""

    def white() -> np.ndarray:
        return rng.normal(size=count)

    def smooth(width: float) -> np.ndarray:
        return ndimage.gaussian_filter1d(rng.normal(size=count + 400), width)[200:-200]

    def sparse(share: float) -> np.ndarray:
        return white() * (rng.random(count) < share + 2 / count)

    parts = [
        (0.85, white()),
        (0.5, smooth(0.6 * 5 ** rng.random())),
        (0.4, smooth(3 * 6 ** rng.random())),
        (0.35, sparse(0.03 * rng.random())),
        (0.2, ndimage.uniform_filter1d(sparse(0.008 * rng.random()), int(2 * 16 ** rng.random()))),
        (0.12, np.resize(white()[: rng.choice([2, 4, 8, 10, 16, 40])], count)),
        (0.08, white().cumsum()),
        (0.1, sparse(0.03 * rng.random()).cumsum()),
    ]
    total = 0.05 * smooth(0.7) + sum(_unit(p) * 5 ** rng.random() for chance, p in parts if rng.random() < chance)
    if rng.random() < 0.2:
        total = total - ndimage.gaussian_filter1d(total, 2 * 10 ** rng.random())
    return _unit(ndimage.gaussian_filter1d(total, rng.uniform(0.5, 1.5)) if rng.random() < 0.15 else total)


def streaks(rng: Rng, rows: int, cols: int) -> np.ndarray:
    """Shadows of many widths, each of which starts somewhere and fades."""
    count, y, x = int(cols * 0.1 * 12 ** rng.random()) + 3, np.arange(rows)[:, None], np.arange(cols)
    least, life = rng.uniform(0.5, 1.5), rows * 0.3 * 10 ** rng.random()
    widths = least * rng.uniform(3, 16) ** rng.random((count, 1)) ** rng.uniform(1, 2)
    across = np.exp(-0.5 * ((x - rng.uniform(0, cols, (count, 1))) / widths) ** 2) * widths ** rng.uniform(-0.4, 0.2)
    since = y - rng.uniform(-rng.uniform(0.1, 1.5), 1, count) * rows
    along = np.clip(since / (2 * 20 ** rng.random()), 0, 1) * np.exp(
        -since.clip(0) / life / rng.uniform(0.4, 1.6, count)
    )
    sizes = rng.exponential(size=count) ** rng.uniform(0.4, 1) * np.where(rng.random(count) < rng.random() / 2, 1, -1)
    return _unit(along * sizes @ across)


def wavering(rng: Rng, rows: int, cols: int) -> np.ndarray:
    """Stripes that change slowly along their length: all together, or each by itself."""
    if rng.random() < 0.5:
        strength = field(rng, (rows // 8 + 1, cols // 8 + 1), rng.uniform(5, 25))
        strength = ndimage.zoom(strength, 8, order=1)[:rows, :cols]
        return _unit(offsets(rng, cols) * np.exp(rng.uniform(0.1, 0.7) * strength))
    length, least = rows * rng.uniform(0.08, 0.6), rng.uniform(0.3, 1.5)
    noise = field(rng, (rows + 128, cols), (length / 2, least))[:rows]
    noise = noise - rng.choice([0, 1]) * ndimage.gaussian_filter1d(noise, rng.uniform(4, 15))
    return _unit(_unit(noise) + rng.choice([0, 2]) * rng.random() * offsets(rng, cols))


def any_kind(rng: Rng, rows: int, cols: int) -> np.ndarray:
    choice = rng.random()
    if choice < 0.55:
        return np.tile(offsets(rng, cols), (rows, 1))
    return streaks(rng, rows, cols) if choice < 0.85 else wavering(rng, rows, cols)
