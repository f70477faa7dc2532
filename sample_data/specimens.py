"""What each field's instruments look at, as grey squares. Most run from about 0 to 1; stars and cells go far beyond."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from sample_data.backdrops import field, painting

Rng = np.random.Generator


def fractal(rng: Rng, side: int, slope: float) -> np.ndarray:
    """Of unit variance, with an amplitude that falls as this power of the frequency."""
    radius = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 1 / side
    values = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(side, side))) * radius**-slope, (side, side))
    return (values - values.mean()) / values.std()


def _ramp(depth: np.ndarray) -> np.ndarray:
    return np.clip(0.5 + depth, 0, 1)


def sinogram(rng: Rng, side: int) -> np.ndarray:
    """The light that passes through a turning body with inclusions. Rows are projections."""
    angle, place = np.linspace(0, np.pi * rng.choice([1, 1, 2]), side)[:, None], np.linspace(-1, 1, side)
    size, depth = rng.uniform(0.5, 1.15), np.zeros((side, side))
    for k in range(rng.integers(4, 70)):
        a, b = size * (rng.uniform(0.65, 1, 2) if k < 2 else 0.01 * 30 ** rng.random() * rng.uniform(0.5, 1.5, 2))
        centre, turn = (0.12 if k < 2 else 0.7) * size * rng.random() ** 0.5, rng.uniform(0, 2 * np.pi, 2)
        reach = (a * np.cos(angle - turn[0])) ** 2 + (b * np.sin(angle - turn[0])) ** 2
        chord = a * b / reach * np.sqrt((reach - (place - centre * np.cos(angle - turn[1])) ** 2).clip(0))
        depth += chord * (1 if not k else rng.uniform(-0.4, 0.4) if k == 1 else rng.uniform(-0.6, 1.5))
    depth = ndimage.gaussian_filter(depth.clip(0), rng.uniform(0.4, 1.5))
    return np.exp(-rng.uniform(0.4, 3) * depth / depth.max())


def cells(rng: Rng, side: int) -> np.ndarray:
    """Fluorescence: a dim ground, hazy tissue, filaments and bright spots."""
    tissue = _ramp(rng.uniform(1, 6) * (fractal(rng, side, 1.8) - rng.uniform(-0.8, 1)))
    seeds = (rng.random((side, side)) < 3e-4 * 10 ** rng.random()) * (tissue + 0.1 * rng.random())
    spots = ndimage.gaussian_filter(seeds, rng.uniform(1.2, 6))
    spots = np.tanh(rng.uniform(1, 6) * spots / (spots.max() + 1e-9)) ** rng.uniform(1, 3)
    threads = np.exp(-((field(rng, spots.shape, rng.uniform(6, 25)) / 0.08) ** 2)) * tissue * (rng.random() < 0.4)
    haze = tissue * np.exp(rng.uniform(0.1, 0.5) * fractal(rng, side, rng.uniform(1, 1.7))) * rng.uniform(0, 0.4)
    ground = rng.uniform(0.02, 0.15) * np.exp(0.3 * rng.random() * fractal(rng, side, 2))
    return ground + haze + spots * 0.4 * 8 ** rng.random() + threads * rng.random()


def stars(rng: Rng, side: int) -> np.ndarray:
    """Over a sky that is flat, or holds a nebula."""
    points = (rng.random((side, side)) < 4e-4 * 25 ** rng.random()) * rng.pareto(rng.uniform(0.7, 1.3), (side, side))
    points = points.clip(0, 3000) * rng.uniform(0.1, 1)
    nebula = 0.002 * 50 ** rng.random() * np.exp(0.6 * fractal(rng, side, rng.uniform(1.3, 2)))
    seen = ndimage.gaussian_filter(points, rng.uniform(0.7, 2)) + 0.1 * ndimage.gaussian_filter(points, 5)
    return 0.2 + nebula + seen


def terrain(rng: Rng, side: int) -> np.ndarray:
    """Rough land, a calm dark sea, and clouds."""
    land = _ramp(20 * (fractal(rng, side, rng.uniform(1.5, 2)) - rng.uniform(-1.5, 0.7)))
    ground = 0.35 * np.exp(rng.uniform(0.15, 0.45) * fractal(rng, side, rng.uniform(0.8, 1.5)))
    sea = rng.uniform(0.03, 0.15) * np.exp(rng.uniform(0.02, 0.3) * fractal(rng, side, rng.uniform(1.4, 2)))
    return sea + land * (ground - sea) + 0.5 * (fractal(rng, side, 1.4) - rng.uniform(0.5, 3)).clip(0)


def pores(rng: Rng, side: int) -> np.ndarray:
    """A polished section: a matrix with grains and holes."""
    picture = rng.uniform(0.4, 0.8) + 0.04 * rng.random() * fractal(rng, side, rng.uniform(0.8, 1.8))
    for _ in range(rng.integers(2, 5)):
        size = 3 * 8 ** rng.random()
        depth = field(rng, picture.shape, size) + 0.1 * field(rng, picture.shape, size / 3) - rng.uniform(0.5, 1.8)
        tone = rng.uniform(0.08, 0.9) + 0.04 * rng.random() * field(rng, picture.shape, rng.uniform(0.7, 4))
        picture += _ramp(depth * size * rng.uniform(0.4, 1.5)) * (tone - picture)
    return picture


def facade(rng: Rng, side: int) -> np.ndarray:
    """Upright walls, doors and windows: long edges that lie along a detector's lines."""
    y, x = np.mgrid[:side, :side].astype("f4")
    x += rng.choice([0, rng.normal(0, 0.015)]) * y
    rough = fractal(rng, side, rng.uniform(0.5, 1.3))
    picture = rng.uniform(0.3, 0.8) + 0.1 * rng.random() * rough + 0.05 * fractal(rng, side, 2)
    for _ in range(rng.integers(4, 30)):
        (top, left), tall, wide = rng.uniform(0, side, 2), side * rng.uniform(0.04, 0.35), 1.5 * 40 ** rng.random()
        cover = _ramp(np.minimum(tall - abs(y - top), wide - abs(x - left)))
        slats = np.sin(x / rng.uniform(0.8, 4)) ** 8 * rng.normal(0, 0.1) * (rng.random() < 0.2)
        picture += cover * (rng.uniform(0.1, 0.9) + 0.06 * rng.random() * rough + slats - picture)
    return ndimage.gaussian_filter(picture, rng.uniform(0.3, 1)).clip(0.02)


def events(rng: Rng, side: int) -> np.ndarray:
    """A seismic record: waves that dip and bend, under a quiet start."""
    y, x = np.mgrid[:side, :side] / side
    spikes, start, width = np.zeros((side, side)), rng.uniform(-0.2, 0.3), rng.uniform(1, 3.5)
    for _ in range(rng.integers(10, 120)):
        time = rng.uniform(start, 1) + np.hypot(0.1, x[0] - rng.uniform(-0.5, 1.5)) * rng.normal(0.2, 0.4)
        size = rng.normal() * np.exp(0.7 * field(rng, (side,), 40))
        spikes += size * (1 - abs(y - time) * side).clip(0) * _ramp(20 * (y - start))
    waves = ndimage.gaussian_filter(spikes, (width, 0.5), order=(2, 0))
    return 0.5 + 0.08 * waves / waves.std()


def writing(rng: Rng, side: int) -> np.ndarray:
    """Rows of dark strokes on paper."""
    y, size = np.arange(side)[:, None], rng.uniform(1.8, 4)
    strokes = _ramp(size * (0.35 - abs(field(rng, (side, side), (1.5 * size, size)))))
    rows = _ramp(2 * size * (np.sin(y / size / rng.uniform(1.3, 2)) + 0.1))
    words = _ramp(5 * (field(rng, (side, side), (3 * size, 2 * size)) + 0.8))
    block = _ramp(30 * (field(rng, (side, side), side / 6) + 0.6))
    return (0.9 + 0.015 * fractal(rng, side, 1.4)) * (1 - rng.uniform(0.6, 0.9) * strokes * rows * words * block)


def molecules(rng: Rng, side: int) -> np.ndarray:
    """Heights under a scanning probe: a flat support that may lean, with a few small things and perhaps terraces."""
    things = (field(rng, (side, side), rng.uniform(2, 8)) - rng.uniform(1.2, 2.8)).clip(0, rng.uniform(0.2, 1))
    terraces = (fractal(rng, side, 2.2) * rng.random()).round() * (rng.random() < 0.3)
    lean = np.tensordot(rng.normal(0, 0.05, 2) * rng.random() ** 2, np.indices((side, side)) / side, 1)
    rough = 0.001 * 8 ** rng.random() * fractal(rng, side, rng.uniform(0.3, 1.2))
    return 0.5 + 0.1 * ndimage.gaussian_filter(things + 0.3 * terraces, 1) + lean + rough


def paint(rng: Rng, side: int) -> np.ndarray:
    grain = np.exp(0.25 * rng.random() ** 2 * fractal(rng, side, rng.uniform(0.6, 1.3)))
    return (0.03 + painting(rng, side).mean(2)) * grain


SPECIMENS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    kind.__name__: kind for kind in (sinogram, cells, stars, terrain, pores, facade, events, writing, molecules, paint)
}
