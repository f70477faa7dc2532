"""The reference set: the patches centred on marked pixels, and the kernel width that suits them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, area, divided
from refsep.numerics.patches import Patches, squared_distances

MAX_VALUES = 2**27
"""Of the reference's patches together: 512 MB."""


@dataclass(frozen=True)
class Reference:
    points: np.ndarray
    """(references, samples)"""
    centres: np.ndarray
    """(references, channels): the marked pixels' own values."""
    marked: int

    @property
    def facts(self) -> dict[str, Any]:
        size = len(self.points)
        return {"marked_pixels": self.marked, "reference_size": size, "thinned": size < self.marked}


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
    if not sum(map(len, points)):
        raise RefsepError("the mark covers only no-data pixels: mark where the image has data")
    return Reference(np.ascontiguousarray(np.concatenate(points)), np.concatenate(centres), marked)


def sample(total: int, count: int, seed: int) -> np.ndarray:
    return np.sort(np.random.default_rng(seed).choice(total, count, replace=False))


def neighbour_distances(points: np.ndarray) -> np.ndarray:
    """Squared distances from a spread of the points to all the others, each row ascending."""
    others = points[:: -(-len(points) // 4096)]
    distances = np.sort(squared_distances(others[:: -(-len(others) // 96)], others), 1)
    return distances[:, 1:] if len(others) > 1 else distances


def bandwidth(points: np.ndarray, share: float) -> float:
    """The usual squared distance within which a point finds this share of the others."""
    distances = neighbour_distances(points)
    within = float(np.median(distances[:, int(share * (distances.shape[1] - 1))]))
    return max(within, 0.02 * float(distances.mean()), 2e-6 * float((points**2).sum(1).mean()), 1e-12)


def threshold(log_densities: np.ndarray) -> float:
    """δ, well under the density of nearly every marked pixel."""
    return float(np.exp(min(np.quantile(log_densities, 0.05) - 3, 700)))
