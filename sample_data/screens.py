"""A screen as a camera sees it. Its pixels beat with the sensor's, and with the sensor's mosaic of colours."""

import numpy as np

from refsep.numerics.filters import blur, filtered

Rng = np.random.Generator
HARMONICS = (3, 2)
"""Of the screen's pixels, across its stripes of red, green and blue, and along them."""


def _places(rng: Rng, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Where each camera pixel looks, in the screen's pixels, through perspective and a lens that distorts.

    Fringes are broad where some harmonic of the screen nearly fits the sensor or its mosaic, so that is often so.
    """
    y, x = (np.arange(n, dtype="f4") - n * np.float32(rng.random()) for n in shape)
    bend, off = 3e-5 * 20 ** rng.random(), 0.005 * 16 ** rng.random()
    frequency = rng.choice([1 / 2, 1 / 2, 1 / 2, 1 / 2, 1 / 2, 1 / 4, 1 / 3, 1]) + rng.normal(0, off)
    frequency = frequency if rng.random() < 0.9 else rng.uniform(0.2, 1)
    z = x + 1j * y[:, None]
    z = z * np.complex64(frequency * np.exp(1j * rng.normal(0, 2 * off)))
    a, b, c, d = (np.complex64(complex(*pair)) for pair in rng.normal(0, bend, (4, 2)))
    z = z + a * z * z + b * z * z.conj() + c * z.conj() ** 2 + d * z * abs(z) ** 2 / np.float32(400)
    return z.real, z.imag


def _lit(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    """(3, rows, cols): the light of each primary at each camera pixel, with a mean of 1."""
    u, v = _places(rng, shape)
    pitch = float(np.hypot(*(np.mean(np.diff(each, axis=1)) for each in (u, v))))
    across, down = (np.cos(2 * np.pi * each) + 1j * np.sin(2 * np.pi * each) for each in (u, v))
    fills, softness = (rng.uniform(0.2, 0.33), rng.uniform(0.55, 0.92)), rng.uniform(0.1, 0.6)

    def strength(harmonic: int, fill: float) -> float:
        """What the lens and the sensor's own pixels let through of it."""
        frequency = harmonic * pitch
        return float(np.sinc(harmonic * fill) * np.exp(-2 * (np.pi * softness * frequency) ** 2 / (1 + frequency)))

    rows = 1 + sum(2 * strength(n, fills[1]) * (down**n).real for n in range(1, HARMONICS[1] + 1))
    shifts = np.exp(2j * np.pi / 3 * rng.choice([-1, 1]) * np.arange(3)).astype("c8")[:, None, None]
    stripes = sum(2 * strength(m, fills[0]) * (across**m * shifts**m).real for m in range(1, HARMONICS[0] + 1))
    return np.asarray((1 + stripes) * rows, "f4")


def _demosaicked(rng: Rng, light: np.ndarray) -> np.ndarray:
    """(..., 3, rows, cols) through a Bayer mosaic. Red and blue are filled in by their differences from green."""
    y, x = np.indices(light.shape[-2:]) % 2
    sites, tent = np.array([(y + x) == 0, (y + x) == 1, (y + x) == 2], "f4"), np.array([0.5, 1, 0.5])
    raw = light * sites
    spread = filtered(raw, tent, tent, "reflect")
    green = np.where(sites[1], raw[..., 1:2, :, :], spread[..., 1:2, :, :] / 2)
    guide = green * np.float32(rng.uniform(0.3, 1))
    out = filtered((light - guide) * sites, tent, tent, "reflect") + guide
    out[..., 1:2, :, :] = green
    return out


def photographed(rng: Rng, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A photograph of a screen that shows a picture, (rows, cols, 3), and that of one with no pixels to be seen."""
    if turned := rng.random() < 0.5:
        picture = picture.swapaxes(0, 1)
    light = np.moveaxis(picture, 2, 0).clip(0, 1).astype("f4") ** np.float32(2.2) + np.float32(0.03 * rng.random() ** 2)
    # The sensor's colours overlap, and the camera undoes that after it has filled them in.
    overlap = np.eye(3) + rng.uniform(0.03, 0.3) * rng.uniform(0.3, 1, (3, 3))
    overlap = (overlap / overlap.sum(1, keepdims=True)).astype("f4")
    both = np.einsum("ij,njyx->niyx", overlap, np.array([light * _lit(rng, light.shape[1:]), light]))
    both = np.einsum("ij,njyx->niyx", np.linalg.inv(overlap), _demosaicked(rng, both))
    grey = both.mean(1, keepdims=True)
    hues = blur(both - grey, 0.5 * 5 ** rng.random()) * np.float32(rng.uniform(0.4, 1.2))
    image, clean = blur(grey, 0.5 * 3 ** rng.random()) + hues
    depth = np.sqrt(np.mean((image - clean) ** 2)) / light.mean() + 1e-9
    image = clean + (image - clean) * np.float32(min(0.07 * 7 ** rng.random() / depth, 2))
    image, clean = (np.moveaxis((each.clip(0) + 0.004) ** np.float32(1 / 2.2), 0, 2) for each in (image, clean))
    return (image.swapaxes(0, 1), clean.swapaxes(0, 1)) if turned else (image, clean)
