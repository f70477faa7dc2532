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
        (0.06, sparse(0.03 * rng.random()).cumsum()),
    ]
    total = 0.05 * smooth(0.7) + sum(_unit(p) * 5 ** rng.random() for chance, p in parts if rng.random() < chance)
    if rng.random() < 0.2:
        total = total - ndimage.gaussian_filter1d(total, 2 * 10 ** rng.random())
    return _unit(ndimage.gaussian_filter1d(total, rng.uniform(0.5, 1.5)) if rng.random() < 0.15 else total)


def drift(rng: Rng, count: int) -> np.ndarray:
    """A probe's height: it creeps, wanders and jumps."""
    jumps = rng.normal(size=count) * (rng.random(count) < 0.04 * rng.random() + 2 / count)
    creep = np.exp(-np.arange(count) / count / rng.uniform(0.1, 2))[:: rng.choice([-1, 1])]
    wander = ndimage.gaussian_filter1d(rng.normal(size=count), 0.3 * 30 ** rng.random()).cumsum()
    parts = (jumps.cumsum(), wander, 3 * rng.normal() * _unit(creep), rng.normal(size=count))
    return _unit(
        sum(size * _unit(part) for size, part in zip(rng.random(4) ** 2 * [1, 1, 3, 0.15], parts, strict=True))
    )


def regular(rng: Rng, count: int) -> np.ndarray:
    """Bars or thin rules, whose spacing may change steadily; or a bank of detectors that repeats."""
    place, choice = np.arange(count) / count, rng.random()
    turns = count / (3 * 10 ** rng.random()) * place * (1 + rng.choice([0, 0.3]) * rng.normal() * place) + rng.random()
    if choice < 0.35:
        return _unit(np.tanh(rng.uniform(0.1, 2) * (np.cos(2 * np.pi * turns) + rng.uniform(0, 0.6))))
    if choice < 0.7:
        bold = 1 + rng.choice([0, 1.5]) * (turns.round() % 5 == 0)
        return _unit(-bold * np.exp(-(((turns - turns.round()) / np.gradient(turns) / rng.uniform(0.7, 2)) ** 2)))
    return _unit(np.resize(rng.normal(size=rng.integers(2, 20)), count) + rng.random() ** 2 * rng.normal(size=count))


def lone(rng: Rng, count: int) -> np.ndarray:
    """A few bad lines among good ones."""
    places = rng.integers(count, size=(few := rng.integers(1, 9)))
    # A detector's outermost lines are bad more often than the others.
    places = np.where(rng.random(few) < 0.2, rng.integers(-3, 3, few) % count, places)
    bad = np.bincount(places, rng.normal(size=few), count)
    return _unit(
        _unit(ndimage.uniform_filter1d(bad, rng.choice([1, 1, 2, 5]))) + 0.5 * rng.random() ** 2 * offsets(rng, count)
    )


def ringing(rng: Rng, count: int) -> np.ndarray:
    """A transmitter's own pulse, the same on every trace: one bold wavelet, and a tail that rings and dies away."""
    since, width = np.arange(count) - rng.uniform(0.03, 0.4) * count, 1.2 * 4 ** rng.random()
    delay = (since / width) ** 2
    pulse = (1 - delay if rng.random() < 0.7 else since / width) * np.exp(-delay / 2)
    tail = np.sin(since / width * rng.uniform(0.7, 1.8) + rng.uniform(0, 0.6) * field(rng, (count,), 20))
    tail *= (since / width).clip(0, 1) * np.exp(-since.clip(0) / count / rng.uniform(0.08, 1))
    return _unit(rng.choice([-1, 1]) * pulse + 0.03 * 20 ** rng.random() * tail)


def flicker(rng: Rng, count: int) -> np.ndarray:
    """An amplifier's noise, whose power rises steadily to the lowest frequencies: bands of every width."""
    frequencies = np.fft.rfftfreq(2 * count) + 0.25 / count * 10 ** rng.random()
    spectrum = np.fft.rfft(rng.normal(size=2 * count)) * frequencies ** -rng.uniform(0.2, 1)
    return _unit(np.fft.irfft(spectrum)[:count])


def reverberation(rng: Rng, rows: int, cols: int) -> np.ndarray:
    """An antenna's ringing: a narrow band of frequencies, whose delay and strength change as the antenna is moved."""
    frequencies, centre = np.fft.rfftfreq(cols), 0.25 / 8 ** rng.random()
    band = np.exp(-0.5 * ((frequencies / centre - 1) / rng.uniform(0.08, 0.5)) ** 2)
    delays = rng.uniform(0, 0.1) / centre * field(rng, (rows,), 5 * 12 ** rng.random())
    own = rng.uniform(0, 0.8) * field(rng, (rows, cols), (8 * 8 ** rng.random(), 0.1))
    spectra = np.fft.rfft(rng.normal(size=cols) + own) * band * np.exp(2j * np.pi * frequencies * delays[:, None])
    return _unit(np.fft.irfft(spectra, cols) * np.exp(rng.uniform(-2, 2) * np.arange(cols) / cols))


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


def scars(rng: Rng, rows: int, cols: int) -> np.ndarray:
    """A probe that picks something up and drops it again: a few lines are off along part of their length."""
    found, sign = np.zeros((rows, cols)), rng.choice([-1, 1])
    for _ in range(int(2 * 12 ** rng.random())):
        start, line = int(rows * rng.uniform(-0.3, 0.8)), rng.integers(cols)
        along = slice(max(start, 0), max(start, 0) + int(rows * rng.uniform(0.15, 0.7)))
        found[along, line : line + rng.choice([1, 1, 1, 2, 3])] += sign * rng.uniform(0.3, 1)
    return _unit(_unit(found) + rng.choice([0, 0.3, 1.5]) * rng.random() * offsets(rng, cols))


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
    if choice < 0.62:
        kind = offsets if choice < 0.42 else drift if choice < 0.45 else regular if choice < 0.55 else lone
        return np.tile(kind(rng, cols), (rows, 1))
    found = streaks(rng, rows, cols) if choice < 0.87 else wavering(rng, rows, cols)
    return _unit(found * np.exp(rng.choice([0, 0, 1]) * field(rng, (cols,), rng.uniform(30, 100))))
