"""Removing a gain keeps a plane's total light.

Stripes are fitted with a mean of 0 under the logarithm. But the mean of their gain is then above 1, by half of their
variance, so dividing by it would darken the plane.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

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
        logs = reduce(np.add, (each.render(tile.box) for each in settled)) * (-fitted.share / LOG_SCALE)
        light = tile.trimmed(fitted.domain.above_dark(tile)) * (-1 if fitted.domain.negative else 1)
        if tile.missing is not None:
            np.copyto(light, 0, where=tile.trimmed(tile.missing))
        for channel, (own, changes) in enumerate(zip(light, logs, strict=True)):
            own.clip(0, BRIGHTEST * own.clip(0, np.inf, own).mean(), own)
            changes -= changes.mean() * (tile.box[2:] != tile.image_shape)
            before[channel] += own.sum(1).sum(dtype="f8")
            after[channel] += np.vecdot(own, np.exp(changes.clip(-8, 8, changes), changes)).sum(dtype="f8")
    # Bare ground between sparse stripes keeps its own level.
    bare = max((each.on_ground for each in settled if isinstance(each, StripeFit)), default=0.0)
    return replace(fitted, level=(LOG_SCALE * (1 - bare) * np.log(after / before)).astype("f4")[:, None, None])
