"""The level of white noise in an image."""

from dataclasses import dataclass

import numpy as np

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.jit.buffers import buffered
from refsep.numerics.patches import Patches

SIDE = 6
PATCHES = 6000
LARGEST_PATCH = (7, 7)
"""That any noise calls for."""


def patches(tiles: list[Tile]) -> np.ndarray:
    """A seeded sample, (channels, samples, patches). A patch with any value missing in a channel is zero there."""
    _, rows, cols = tiles[0].values.shape
    shape, rng, samples = (min(SIDE, rows), min(SIDE, cols)), np.random.default_rng(0), []
    for tile in tiles:
        y, x = (
            rng.integers(n - side + 1, size=PATCHES // len(tiles)) for n, side in zip((rows, cols), shape, strict=True)
        )

        def cut(values: np.ndarray, y: np.ndarray = y, x: np.ndarray = x) -> np.ndarray:
            every = Patches(values, shape)
            return every.cut(every.starts(y, x))[:, : len(y)].reshape(len(values), -1, len(y))

        whole = True if tile.missing is None else ~cut(buffered(tile.missing)).any(1, keepdims=True)
        samples.append(cut(tile.values) * whole)
    return np.concatenate(samples, 2)


def level(columns: np.ndarray) -> float:
    """The standard deviation of noise that is alike in all channels, from their `patches`."""
    columns = columns[:: -(-len(columns) // 4)]
    alone = floor(np.hstack([*columns[..., :: len(columns)]]))
    if len(columns) == 1:
        return alone
    # Fine grain in the picture is shared by its channels, and drops out of their differences. If little is
    # left, then the noise is shared too.
    apart = floor(np.hstack([*np.diff(columns[..., :: len(columns) - 1], axis=0)])) / 2**0.5
    return min(apart, alone) if apart > 0.55 * alone else alone


def floor(columns: np.ndarray) -> float:
    """A picture fills few directions of patch space, and noise fills them all alike. So noise is the level of
    the longest tail of the patches' principal variances whose mean is no higher than its median.
    """
    columns = columns - columns.mean(0)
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
    sigma: float
    """The standard deviation on the scale that is denoised, where it is never quite 0."""
    severity: float
    """Its ratio to the standard deviation of the picture beneath it."""

    @classmethod
    def of(cls, sigma: float, variance: float) -> "Noise":
        """In an image of this variance."""
        sigma = max(sigma, 1e-5)
        return cls(sigma, sigma / max(variance - sigma**2, sigma**2) ** 0.5)

    def patch(self, channels: int, deep: bool = False) -> tuple[int, int]:
        """Heavier noise needs more values in a patch to tell a match, and each channel or plane brings some."""
        if deep:
            return (5, 5) if self.severity > (0.4 if channels == 1 else 0.7) else (3, 3)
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


def spread_over(canvas: Canvas) -> list[Tile]:
    side = 512 if canvas.channels <= 4 else 128
    size = [min(length, side) for length in canvas.shape]
    tops, lefts = (
        np.linspace(0, a - b, min(3, -(-a // b)), dtype=int) for a, b in zip(canvas.shape, size, strict=True)
    )
    return [canvas.tile(Box(int(top), int(left), *size)) for top in tops for left in lefts]
