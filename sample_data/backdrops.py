"""Pictures for a pattern to lie on, as (rows, cols, 3) from 0 to 1, and the random fields behind them."""

import numpy as np
from scipy import ndimage

PHOTOGRAPHS = ("chelsea", "rocket", "astronaut", "coins", "coffee", "camera")
"""Public-domain and CC0 pictures that ship inside scikit-image."""


def field(rng: np.random.Generator, shape: tuple[int, ...], length: float | tuple[float, ...]) -> np.ndarray:
    """Gaussian noise of unit variance that is smooth over `length` pixels."""
    noise = np.fft.rfftn(rng.normal(size=shape))
    smooth = ndimage.fourier_gaussian(noise, length, shape[-1])
    values = np.fft.irfftn(smooth, shape, range(len(shape)))
    return (values - values.mean()) / (values.std() or 1)


def painting(rng: np.random.Generator, side: int) -> np.ndarray:
    """Overlapping shaded discs and slabs of every size, some grainy: it has a photograph's statistics."""
    y, x = np.mgrid[:side, :side] / side
    picture = np.ones((side, side, 3)) * rng.uniform(0.3, 0.7, 3)
    grain = field(rng, (side, side), 0.8) + field(rng, (side, side), 2.5)
    for radius in np.sort(0.02 * rng.uniform(0.004, 1, 70) ** -0.6)[::-1]:
        left, top, reach = rng.random(), rng.random(), 1.5 * radius + 2 / side
        near = tuple(slice(max(int((at - reach) * side), 0), int((at + reach) * side) + 1) for at in (top, left))
        turned = (x[near] - left + 1j * (y[near] - top)) * np.exp(2j * np.pi * rng.random()) / radius
        u, v = turned.real, turned.imag * rng.uniform(1, 2.5)
        depth = 1 - (np.hypot(u, v) if rng.random() < 0.6 else np.maximum(abs(u), abs(v)))
        cover = np.clip(0.5 + depth * radius * side / rng.uniform(1, 2.5), 0, 1)[..., None]
        shade = rng.uniform(0.15, 0.85) + 0.08 * u + 0.015 * (rng.random() < 0.3) * grain[near]
        picture[near] += cover * (shade[..., None] + rng.normal(0, 0.09, 3) - picture[near])
    return picture.clip(0, 1)


def photograph(name: str, rng: np.random.Generator, side: int) -> np.ndarray:
    from skimage import data, transform

    picture = np.atleast_3d(getattr(data, name)()) / 255 * np.ones(3)
    short = min(picture.shape[:2])
    top, left = (rng.integers(length - short + 1) for length in picture.shape[:2])
    square = np.rot90(picture[top : top + short, left : left + short], rng.integers(4))
    return transform.resize(square, (side, side), order=3).clip(0, 1)
