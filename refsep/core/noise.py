"""The level of white noise in an image."""

import itertools
from dataclasses import dataclass

import numpy as np

from refsep.core.patches import Patches
from refsep.core.tiles import Box, Canvas, Tile

SIDE = 6
PATCHES = 6000


def level(tiles: list[Tile]) -> float:
    """The noise's standard deviation on the tiles' scale.

    A picture fills few directions of patch space, and noise fills them all alike. So it is the level of the
    longest tail of the patches' principal variances whose mean is no higher than its median.
    """
    bands, rows, cols = tiles[0].values.shape
    shape, channels = (min(SIDE, rows), min(SIDE, cols)), range(0, bands, -(-bands // 4))
    rng, samples, count = np.random.default_rng(0), [], PATCHES // (len(tiles) * len(channels))
    for tile, channel in itertools.product(tiles, channels):
        patches = Patches(tile.values[channel : channel + 1], shape)
        y, x = rng.integers(patches.rows, size=count), rng.integers(patches.cols, size=count)
        if tile.known is not None:
            known = tile.known[y, x] & tile.known[y + shape[0] - 1, x + shape[1] - 1]
            y, x = y[known], x[known]
        samples.append(patches.cut(patches.starts(y, x))[:, : len(y)])
    columns = np.hstack(samples)
    columns -= columns.mean(0)
    energy = np.einsum("tn,tn->n", columns, columns)
    # Blank borders and burnt-out areas hold no noise, and the busiest patches mostly picture.
    varied = energy > 1e-12
    if not varied.any() or len(columns) < 2:
        return 0.0
    columns = columns[:, varied & (energy <= 4 * np.median(energy[varied]))]
    variances = np.linalg.eigvalsh((columns @ columns.T).astype("f8") / columns.shape[1])[1:].clip(0)
    means = np.cumsum(variances) / np.arange(1, len(variances) + 1)
    medians = (variances[np.arange(len(variances)) // 2] + variances[np.arange(1, len(variances) + 1) // 2]) / 2
    return float(np.sqrt(means[np.flatnonzero(means <= medians * 1.01)[-1]]))


@dataclass(frozen=True)
class Noise:
    in_units: float
    """The standard deviation in the image's own units."""
    sigma: float
    """The same on the canvas's scale, where it is never quite 0."""
    severity: float
    """Its ratio to the standard deviation of the picture beneath it."""

    def patch(self, channels: int) -> tuple[int, int]:
        """Heavier noise needs more values in a patch to tell a match, and each channel brings some."""
        side = (7 if self.severity > 0.6 else 5) if channels == 1 else (5 if self.severity > 0.35 else 3)
        return side, side

    def energy(self, patch: tuple[int, int], channels: int) -> float:
        return channels * patch[0] * patch[1] * self.sigma**2

    def epsilon(self, patch: tuple[int, int], channels: int) -> float:
        """The kernel width that suits it. Distances scatter less over more values, so it can be tighter."""
        width = (0.55 if channels == 1 else 0.45) if patch != (1, 1) else 3 / channels**0.6
        return width**2 * self.energy(patch, channels)


def measured(canvas: Canvas, given: float | None) -> Noise:
    """`given` is the level in the image's own units, if the user knows it."""
    tiles = _spread_over(canvas)
    own = level(tiles) * canvas.scale.span if given is None else given
    sigma = max(own / canvas.scale.span, 1e-5)
    variance = float(np.hstack([tile.values[:, ::3, ::3].reshape(canvas.channels, -1) for tile in tiles]).var(1).mean())
    return Noise(own, sigma, sigma / max(variance - sigma**2, sigma**2) ** 0.5)


def _spread_over(canvas: Canvas) -> list[Tile]:
    side = 512 if canvas.channels <= 4 else 128
    size = [min(length, side) for length in canvas.shape]
    tops, lefts = (
        np.linspace(0, a - b, min(3, -(-a // b)), dtype=int) for a, b in zip(canvas.shape, size, strict=True)
    )
    return [canvas.tile(Box(int(top), int(left), *size)) for top in tops for left in lefts]
