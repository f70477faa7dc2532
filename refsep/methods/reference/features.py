"""What a kernel compares at each pixel: its patch, its patch free of contrast, or a local covariance."""

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.buffers import buffered
from refsep.numerics.covariance import covariances
from refsep.numerics.filters import cropped
from refsep.numerics.patches import TINY, Patches, radii
from refsep.options import Settings


def margin(settings: Settings) -> tuple[int, int]:
    assert settings.patch is not None
    rows, cols = radii(settings.patch)
    if settings.features == "covariance":
        return rows + 1, cols + 1
    return (2 * rows, 2 * cols) if settings.normalize else (rows, cols)


def of(settings: Settings, tile: Tile) -> Patches:
    """The features of each pixel in the tile's box."""
    assert settings.patch is not None
    values = tile.trimmed(tile.values, margin(settings))
    if settings.features == "covariance":
        return Patches(covariances(values, settings.patch, settings.normalize), (1, 1))
    if not settings.normalize:
        return tile.patches(settings.patch)
    norms = np.sqrt(Patches(values, settings.patch).norms())
    return Patches(buffered(cropped(values, *radii(settings.patch)) / np.maximum(norms, TINY)), settings.patch)
