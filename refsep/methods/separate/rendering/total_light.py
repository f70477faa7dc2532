"""Removing a gain keeps a plane's total light.

Stripes are fitted with a mean of 0 under the logarithm. But the mean of their gain is then above 1, by half of their
variance, so dividing by it would darken the plane.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.buffers import Rows, as_rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import LOG2_E, Doubles, Vector, exp2, fma, larger, load_some, smaller, spread, summed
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
    sums = np.full((len(tiles[0].values), 2), 1e-30)
    for tile in tiles:
        logs = as_rows(reduce(np.add, (each.render(tile.box) for each in settled)))
        light = tile.trimmed(fitted.domain.above_dark(tile))
        if tile.missing is not None:
            np.copyto(light, 0, where=tile.trimmed(tile.missing))
        for own, changes, out in zip(light, logs, sums, strict=True):
            part = _Part(Rows.of(own), -1 if fitted.domain.negative else 1, Rows.of(changes), *own.shape)
            _add_light(part, -fitted.share / LOG_SCALE, tile.box[2:] != tile.image_shape, out)
    before, after = sums.T
    # Bare ground between sparse stripes keeps its own level.
    bare = max((each.on_ground for each in settled if isinstance(each, StripeFit)), default=0.0)
    return replace(fitted, level=(LOG_SCALE * (1 - bare) * np.log(after / before)).astype("f4")[:, None, None])


class _Part(NamedTuple):
    light: Rows
    sign: float
    logs: Rows
    rows: int
    cols: int


def _at(part: _Part, y: int, x: int) -> tuple[Vector, Vector]:
    light = load_some(part.light.start, y * part.light.stride + x, part.cols - x) * part.sign
    return larger(light, 0.0), load_some(part.logs.start, y * part.logs.stride + x, part.cols - x)


@kernel
def _add_light(part: _Part, factor: float, centred: int, out: Doubles) -> None:
    """Add the light as it is, and as it is under a gain of exp(factor * logs), which may be `centred` first."""
    mean_light = mean_log = 0.0
    for y in range(part.rows):
        lights = logs = spread(0.0)
        for x in range(0, part.cols, LANES):
            light, log = _at(part, y, x)
            lights, logs = lights + light, logs + log
        mean_light, mean_log = mean_light + summed(lights), mean_log + summed(logs) * centred
    most, middle = spread(BRIGHTEST * mean_light / (part.rows * part.cols)), spread(mean_log / (part.rows * part.cols))
    for y in range(part.rows):
        before = after = spread(0.0)
        for x in range(0, part.cols, LANES):
            light, log = _at(part, y, x)
            light, change = smaller(light, most), smaller(larger((log - middle) * factor, -8.0), 8.0)
            before, after = before + light, fma(light, exp2(change * LOG2_E), after)
        out[0] += summed(before)
        out[1] += summed(after)
