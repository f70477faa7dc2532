"""The parts of a result that the scorer looks at: all of a small plane, and a few windows of a large one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from refsep.engine.model import Learnt
from refsep.engine.tiles import Box, Canvas, Tile
from refsep.methods.separate.rendering import apply
from refsep.methods.separate.rendering.fitted_plane import FittedPlane, Separated
from refsep.methods.separate.transforms.logarithm import LOG_SCALE
from refsep.options import Settings

WHOLE = 768**2
"""A plane of up to so many pixels is looked at whole."""
WINDOW = 384
WINDOWS = (3, 6)
"""The fewest and the most of a larger one. Between those, they cover a quarter of it."""


class Region(NamedTuple):
    """In the additive domain, and in up to three channels."""

    pattern: np.ndarray
    residual: np.ndarray
    known: np.ndarray
    box: Box
    light: np.ndarray | None = None
    """For a pattern that multiplies: what that is the logarithm of."""
    tile: Tile | None = None
    """What was read."""

    def binned(self, factor: int) -> "Region":
        rows, cols = (length // factor for length in self.known.shape)
        if not rows * cols:
            return self
        pattern, residual, known = (
            part[..., : rows * factor, : cols * factor].reshape(-1, rows, factor, cols, factor).mean((2, 4))
            for part in self[:3]
        )
        return Region(pattern, residual, known[0] > 0.5, self.box)

    def within(self, inside: np.ndarray) -> "Region":
        """Only some of its pixels, of which there is at least one."""
        y, x = (np.flatnonzero(inside.any(axis)) for axis in (1, 0))
        crop = np.s_[..., y[0] : y[-1] + 1, x[0] : x[-1] + 1]
        box = Box(self.box.top + int(y[0]), self.box.left + int(x[0]), *inside[crop].shape)
        return Region(self.pattern[crop], self.residual[crop], (self.known & inside)[crop], box)


def share_missed(one: Region, other: Region, inside: np.ndarray) -> float:
    """The share of one result's pattern that another lacks `inside` a mark, on the grey scale."""
    ours, theirs = (
        (each.pattern if each.light is None else each.pattern * each.light / LOG_SCALE)[:, inside]
        for each in (one, other)
    )
    ours = ours - ours.mean(1, keepdims=True)
    return float(np.clip(1 - (ours * theirs).sum() / ((ours * ours).sum() + 1e-30), 0, 1))


def shown_channels(count: int) -> slice:
    return slice(None, None, -(-count // 3))


def windows(shape: tuple[int, int], marked: Box | None) -> list[Box]:
    """The first is where the mark was. The others share no rows or columns, so that most lines cross one."""
    if (area := shape[0] * shape[1]) <= WHOLE:
        return [Box(0, 0, *shape)]
    sides = np.minimum(shape, max(WINDOW, WINDOW**2 // min(shape)))
    count = int(np.clip(area // (4 * WINDOW**2), *WINDOWS)) - bool(marked)
    places = (np.c_[np.arange(count), np.r_[1:count:2, 0:count:2]] + 0.5) / count * shape
    centres = [*filter(None, [marked]), *(Box(int(y), int(x), 0, 0) for y, x in places)]
    return [box.widened(tuple(sides), shape) for box in centres]


def render(canvas: Canvas, fitted: FittedPlane, settings: Settings, box: Box) -> tuple[Region, Separated | None]:
    """The region of a box, at a strength of 1; and what the filters gave, if they ran on the whole plane."""
    domain, done = fitted.domain, None
    tile = canvas.tile(box, (domain.margin,) * 2)
    if fitted.filters:
        done = apply.separate([Learnt(replace(settings, strength=1), fitted)], tile)
        pattern = done.patterns[0, :, *box.within(done.box)]
    else:
        pattern = sum((each.render(box) for each in fitted.components), np.zeros((canvas.channels, *box[2:]), "f4"))
    shown = shown_channels(canvas.channels)
    (values, known), pattern = map(tile.trimmed, domain.forward(tile)), pattern[shown]
    if tile.missing is not None:
        pattern = pattern * ~tile.trimmed(tile.missing)[shown]
    light = tile.trimmed(domain.above_dark(tile))[shown] if domain.multiplies else None
    return Region(pattern, values[shown] - pattern, known, box, light, tile), done if box[2:] == canvas.shape else None
