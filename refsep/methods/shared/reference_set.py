"""The reference set: the patches centred on marked pixels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from refsep.engine.model import Coverage
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, area, divided
from refsep.numerics.patches import Patches

MAX_VALUES = 2**27
"""Of the reference's patches together: 512 MB."""


@dataclass(frozen=True)
class Reference:
    points: np.ndarray
    """(references, samples)"""
    centres: np.ndarray
    """(references, channels): the marked pixels' own values."""
    coverage: Coverage


def collect(
    canvas: Canvas,
    mark: Mark,
    margin: tuple[int, int],
    patches_of: Callable[[Tile], Patches],
    most: int | None,
    seed: int,
) -> Reference:
    """The marked patches, or a seeded sample of `most` of them. No-data pixels are left out."""
    marked = area(mark)
    chosen = np.arange(marked) if most is None or marked <= most else sample(marked, most, seed)
    points, centres, first = [], [], 0
    for piece in divided(mark, 256):
        y, x = np.nonzero(piece.inside)
        mine = chosen[slice(*np.searchsorted(chosen, [first, first + len(y)]))] - first
        first += len(y)
        if not mine.size:
            continue
        tile, y, x = canvas.around(piece, margin), y[mine], x[mine]
        if tile.known is not None:
            known = tile.trimmed(tile.known)[y, x]
            y, x = y[known], x[known]
        patches = patches_of(tile)
        if len(chosen) * len(patches.offsets) > MAX_VALUES:
            raise RefsepError(
                f"{len(chosen)} marked patches of {len(patches.offsets)} values are too many to hold: "
                "mark less, or choose a smaller --patch"
            )
        points.append(patches.cut(patches.starts(y, x))[:, : len(y)].T)
        centres.append(tile.trimmed(tile.values)[:, y, x].T)
    if not (used := sum(map(len, points))):
        raise RefsepError("the mark covers only no-data pixels: mark where the image has data")
    return Reference(np.ascontiguousarray(np.concatenate(points)), np.concatenate(centres), Coverage.of(used, marked))


def sample(total: int, count: int, seed: int) -> np.ndarray:
    return np.sort(np.random.default_rng(seed).choice(total, count, replace=False))
