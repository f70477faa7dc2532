"""`--refine`: non-local means gives a pilot, from which `ridge` estimates each group of like patches together."""

from dataclasses import dataclass, replace

import numpy as np

from refsep import progress
from refsep.engine.tiles import Box, Tile
from refsep.jit.buffers import buffered
from refsep.methods.denoise import ridge
from refsep.methods.denoise.planning import Filter
from refsep.methods.denoise.ridge import Grouping
from refsep.options import Settings

FIRST, LAST = Grouping(members=32, step=8), Grouping(members=64, step=7)
MARGIN = FIRST.margin + LAST.margin
GIVEN_BACK = 0.2
"""The share of what non-local means took that the pilot gets back, as that holds the faint detail."""
DEEP, GIVEN_BACK_DEEP = Grouping(members=64, step=4), 0.08
"""Under `--depth` the pilot is better, and one pass does."""


@dataclass(frozen=True)
class Refined:
    means: Filter
    margin: tuple[int, int]
    """What that needs."""
    sigma: float

    @property
    def settings(self) -> Settings:
        return self.means.settings

    def __call__(self, tile: Tile) -> np.ndarray:
        box = tile.box.grown((MARGIN, MARGIN), tile.image_shape)
        planes, own = [_about(each, box, self.margin) for each in tile.planes], len(tile.before)
        noisy = np.array([each.trimmed(each.values) for each in planes])
        real = np.array([each.trimmed(each.real()) for each in planes])
        passes, given_back = ((DEEP,), GIVEN_BACK_DEEP) if len(planes) > 1 else ((FIRST, LAST), GIVEN_BACK)
        pilot = np.empty_like(noisy)
        for k, each in enumerate(planes):
            with progress.part(0.2 / len(planes)):
                pilot[k] = self.means(replace(each, before=tuple(planes[:k]), after=tuple(planes[k + 1 :])))
        pilot += given_back * (noisy - pilot)
        for how in passes:
            with progress.part(0.8 / len(passes)):
                pilot[own] = ridge.estimated(noisy, pilot, real, own, box[:2], self.sigma, how)
        return np.asarray(pilot[own, :, *tile.box.within(box)])


def _about(tile: Tile, box: Box, margin: tuple[int, int]) -> Tile:
    """One plane's values, as the tile of a larger box with a smaller margin."""
    top, left = (a - b + c - d for a, b, c, d in zip(box, tile.box, tile.margin, margin, strict=False))
    part = np.s_[..., top : top + box.rows + 2 * margin[0], left : left + box.cols + 2 * margin[1]]
    known, missing = (None if each is None else each[part] for each in (tile.known, tile.missing))
    return Tile(buffered(tile.values[part]), known, box, margin, tile.image_shape, missing, tile.black)
