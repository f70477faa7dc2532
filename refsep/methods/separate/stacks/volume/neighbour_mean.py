"""Stripes and sinusoids under `--depth`, with the mean of the neighbouring planes as a guess at the picture.

These patterns are fitted over a whole plane, which no block could match. The mean M of N planes has about the same
picture as the middle one, v, and 1/√N of its pattern. So M is cleaned first, at √N times its contrast, which leaves a
better guess S at the picture than v alone could. Then v less that guess is nearly all pattern:

    S = M - fit(√N M) / √N,        P = fit(v - S)
"""

from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.methods.separate.estimators.interface import Component
from refsep.methods.separate.transforms.domain import ADDS, Domain


@dataclass(frozen=True)
class ScaledMean(Canvas):
    """√N M, as a canvas that is in the additive domain already."""

    depth: int = 1
    domain: Domain = ADDS

    def tile(self, box: Box, margin: tuple[int, int] = (0, 0)) -> Tile:
        more = self.domain.margin
        plain = Canvas(self.source, self.plane, self.scale, usual=self.usual, run=self.run)
        tile = plain.deep_tile(box, (margin[0] + more, margin[1] + more), self.depth)
        own, known, mean = (tile.trimmed(part, margin) for part in _mean(tile, self.domain))
        outer = Box(box.top - margin[0], box.left - margin[1], *known.shape)
        values = self._combine(own, mean, np.float32(len(tile.planes) ** 0.5), outer)
        missing = None if tile.missing is None else tile.trimmed(tile.missing, margin)
        return replace(tile, values=values, known=known, margin=margin, missing=missing, before=(), after=())

    def _combine(self, own: np.ndarray, mean: np.ndarray, gain: np.floating, box: Box) -> np.ndarray:
        return mean * gain


@dataclass(frozen=True)
class NewOnPlane(ScaledMean):
    """v - M, in which a mark is looked at for stripes that the picture hides."""

    def _combine(self, own: np.ndarray, mean: np.ndarray, gain: np.floating, box: Box) -> np.ndarray:
        return np.asarray(own - mean)


@dataclass(frozen=True)
class LessCleanedMean(ScaledMean):
    """v - S"""

    of_mean: tuple[Component, ...] = ()
    """What was fitted to the `ScaledMean`."""
    share: float = 1.0
    """How much of that is taken."""

    def _combine(self, own: np.ndarray, mean: np.ndarray, gain: np.floating, box: Box) -> np.ndarray:
        return own - mean + sum(component.render(box) for component in self.of_mean) * self.share / gain


def _mean(tile: Tile, domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A tile in the additive domain, where it is known, and the mean of its planes in that domain."""
    values, known = domain.forward(tile)
    total, count = values.copy(), np.ones((1, 1, 1), "f4")
    for other in (*tile.before, *tile.after):
        theirs, there = domain.forward(other)
        if other.missing is None and np.array_equal(there, known):
            total += theirs
            count += 1
        else:
            counts = there & (True if other.missing is None else ~other.missing)
            total += theirs * counts
            count = count + counts
    return values, known, total / count
