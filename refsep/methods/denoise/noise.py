"""The level of white noise in an image."""

from dataclasses import dataclass

import numpy as np

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.numerics.patches import Patches

SIDE = 6
PATCHES = 6000


def level(tiles: list[Tile]) -> float:
    """The noise's standard deviation on the tiles' scale."""
    bands, rows, cols = tiles[0].values.shape
    shape, channels = (min(SIDE, rows), min(SIDE, cols)), range(0, bands, -(-bands // 4))
    rng, samples, count = np.random.default_rng(0), [], PATCHES // len(tiles)
    for tile in tiles:
        y, x = rng.integers(rows - shape[0] + 1, size=count), rng.integers(cols - shape[1] + 1, size=count)
        if tile.known is not None:
            known = tile.known[y, x] & tile.known[y + shape[0] - 1, x + shape[1] - 1]
            y, x = y[known], x[known]
        planes = [Patches(tile.values[channel : channel + 1], shape) for channel in channels]
        samples.append([patches.cut(patches.starts(y, x))[:, : len(y)] for patches in planes])
    columns = np.concatenate(samples, 2)
    alone = _floor(np.hstack([*columns[..., :: len(columns)]]))
    if len(columns) == 1:
        return alone
    # Fine grain in the picture is shared by its channels, and drops out of their differences. If little is
    # left, then the noise is shared too.
    apart = _floor(np.hstack([*np.diff(columns[..., :: len(columns) - 1], axis=0)])) / 2**0.5
    return min(apart, alone) if apart > 0.55 * alone else alone


def _floor(columns: np.ndarray) -> float:
    """A picture fills few directions of patch space, and noise fills them all alike. So noise is the level of
    the longest tail of the patches' principal variances whose mean is no higher than its median.
    """
    columns -= columns.mean(0)
    energy = np.einsum("tn,tn->n", columns, columns)
    # Blank borders and burnt-out areas hold no noise, and the busiest patches mostly picture.
    varied = energy > 1e-12
    if not varied.any() or len(columns) < 2:
        return 0.0
    columns = columns[:, varied & (energy <= 2 * np.median(energy[varied]))]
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
        if patch == (1, 1):
            return (3 / channels**0.6) ** 2 * self.energy(patch, channels)
        # Under faint noise, even good matches differ by more than the noise.
        faint = min(max(0.45 / self.severity, 1) ** 0.35, 1.36 if channels == 1 else 1.6)
        return (faint * (0.55 if channels == 1 else 0.45)) ** 2 * self.energy(patch, channels)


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
