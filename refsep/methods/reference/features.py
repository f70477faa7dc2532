"""What a kernel compares at each pixel: its patch, its patch free of contrast, or a local covariance."""

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.loading import buffer, buffered
from refsep.numerics.filters import box_sums, cropped
from refsep.numerics.patches import Patches
from refsep.options import Settings

TINY = 1e-20


def radii(settings: Settings) -> tuple[int, int]:
    assert settings.patch is not None
    return settings.patch[0] // 2, settings.patch[1] // 2


def margin(settings: Settings) -> tuple[int, int]:
    rows, cols = radii(settings)
    if settings.features == "covariance":
        return rows + 1, cols + 1
    return (2 * rows, 2 * cols) if settings.normalize else (rows, cols)


def of(settings: Settings, tile: Tile) -> Patches:
    """The features of each pixel in the tile's box."""
    assert settings.patch is not None
    values = tile.trimmed(tile.values, margin(settings))
    if settings.features == "covariance":
        return Patches(covariances(values, settings.patch, settings.normalize), (1, 1))
    if settings.normalize:
        norms = np.sqrt(Patches(values, settings.patch).norms())
        values = cropped(values, *radii(settings)) / np.maximum(norms, TINY)
    return Patches(buffered(values), settings.patch)


def covariances(values: np.ndarray, window: tuple[int, int], normalize: bool) -> np.ndarray:
    """The covariance matrix of the 3x3 patches centred in each whole window, as (entries, rows, cols).

    The entries are the upper triangle, weighted so that distances between them are Frobenius norms.
    With several channels, a patch is that of their mean, and then its centre in up to three groups of them.
    """
    grey = values.mean(0)
    rows, cols = grey.shape[0] - 2, grey.shape[1] - 2
    samples = [grey[y : y + rows, x : x + cols] for y in range(3) for x in range(3)]
    if len(values) > 1:
        samples += [group.mean(0)[1:-1, 1:-1] for group in np.array_split(values, min(3, len(values)))]
    stack = np.array(samples) - np.float32(0.5)
    size = window[0] * window[1]
    means = box_sums(stack, window) / size
    first, second = np.triu_indices(len(stack))
    out = buffer(len(first), *means.shape[1:])
    for entry, a, b in zip(out, first, second, strict=True):
        entry[...] = box_sums(stack[a] * stack[b], window) / size - means[a] * means[b]
        entry *= 1 if a == b else 2**0.5
    if normalize:
        out /= np.maximum(np.sqrt(Patches(out, (1, 1)).norms()), 1e-6)
    return out
