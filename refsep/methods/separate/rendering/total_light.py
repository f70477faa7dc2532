"""Removing a gain keeps a plane's total light.

Stripes are fitted with a mean of 0 under the logarithm. But the mean of their gain is then above 1, by half of their
variance, so dividing by it would darken the plane.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from refsep.engine.tiles import Tile
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.transforms.logarithm import LOG_SCALE

BRIGHTEST = 8.0
"""A pixel counts for at most so many times the mean light, so that no star sets the level of its sky."""


def kept(fitted: FittedPlane, tiles: Sequence[Tile]) -> FittedPlane:
    """With the `level` that keeps the light in some tiles. A part of the plane keeps its own mean gain."""
    settled = [each for each in fitted.components if not each.needs_pixels]
    if not (fitted.domain.multiplies and settled and fitted.share):
        return fitted
    before, after = np.full((2, len(tiles[0].values)), 1e-30)
    for tile in tiles:
        logs = np.sum([each.render(tile.box) for each in settled], 0) * (fitted.share / LOG_SCALE)
        light = (fitted.domain.above_dark(tile) * (-1 if fitted.domain.negative else 1)).clip(0)
        light = tile.trimmed(light if tile.missing is None else light * ~tile.missing)
        light = np.minimum(light, BRIGHTEST * light.mean((1, 2), keepdims=True))
        logs -= logs.mean((1, 2), keepdims=True) * (tile.box[2:] != tile.image_shape)
        before, after = before + light.sum((1, 2), "f8"), after + (light * np.exp(-logs.clip(-8, 8))).sum((1, 2), "f8")
    # Bare ground between sparse stripes keeps its own level.
    bare = max((each.on_ground for each in settled if isinstance(each, StripeFit)), default=0.0)
    return replace(fitted, level=(LOG_SCALE * (1 - bare) * np.log(after / before)).astype("f4")[:, None, None])
