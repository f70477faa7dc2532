"""`--depth`: the picture goes on from plane to plane, and the pattern does not.

The mean M of N planes has about the same picture as the middle one, v, and 1/√N of its pattern. So it is separated
first, at √N times its contrast, which leaves a better guess at the picture than v alone could. Then v less that
guess is nearly all pattern:

    S = M - separated(√N M) / √N,        P = separated(v - S)

That is two separations for each plane, and neither needs another plane's result.
"""

from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.methods.separate import logarithm
from refsep.methods.separate.far.surface import Layer


def boost(planes: int) -> np.float32:
    return np.float32(planes**0.5)


def mean(tile: Tile, mixing: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `logarithm.mixed` gives for a tile, and the mean of those values over its planes."""
    values, known = logarithm.mixed(tile, mixing)
    total, count = values.copy(), np.ones((1, 1, 1), "f4")
    for other in (*tile.before, *tile.after):
        theirs, there = logarithm.mixed(other, mixing)
        if other.missing is None and np.array_equal(there, known):
            total += theirs
            count += 1
        else:
            counts = there & (True if other.missing is None else ~other.missing)
            total += theirs * counts
            count = count + counts
    return values, known, total / count


@dataclass(frozen=True)
class Derived(Canvas):
    """What the lines and waves are measured on, already mixed: √N M, or once its own are `found`, v - S."""

    depth: int = 1
    mixing: str | None = None
    found: tuple[Layer, ...] | None = None

    def tile(self, box: Box, margin: tuple[int, int] = (0, 0)) -> Tile:
        more = logarithm.REACH * (self.mixing == "multiply")
        plain = Canvas(self.source, self.plane, self.scale, usual=self.usual, run=self.run)
        tile = plain.deep_tile(box, (margin[0] + more, margin[1] + more), self.depth)
        values, known, middle = (tile.trimmed(part, margin) for part in mean(tile, self.mixing))
        gain = boost(len(tile.planes))
        if self.found is None:
            values = middle * gain
        else:
            outer = Box(box.top - margin[0], box.left - margin[1], *known.shape)
            values = values - middle + sum(layer.drawn(outer) for layer in self.found) / gain
        missing = None if tile.missing is None else tile.trimmed(tile.missing, margin)
        return replace(tile, values=values, known=known, margin=margin, missing=missing, before=(), after=())
