"""The filters' default mode: take the sketch off, estimate whole patches, and blend them.

Each estimate is scaled to its patch's own contrast, and fades out as it explains less of that patch.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from refsep.engine.model import Estimate
from refsep.engine.tiles import Tile
from refsep.jit.buffers import buffer, round_up
from refsep.methods.shared.overlapping_patches import Estimator, Layout, overlapped
from refsep.numerics.patches import TINY, dots
from refsep.threads import parallel, spans

MAX_GAIN = 1.2
"""More contrast than this, beside the estimate's, is taken to be the picture's own."""


@dataclass(frozen=True)
class Fading:
    energy: float
    """The mean of the marked patches."""
    half: float
    """The explained share at which presence is one half."""
    delta: float
    """The density below which a patch is discarded."""
    supported: float = 0.0
    """If given, the support also fades out about this likeness, for an estimator that explains a little of anything."""


def as_columns(points: np.ndarray) -> np.ndarray:
    """One point a column, padded as `Patches.cut` pads them."""
    columns = buffer(points.shape[1], round_up(len(points)))
    columns[:, : len(points)] = points.T
    return columns


def fitted(columns: np.ndarray, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each estimate's best gain, and the share of its patch's energy that it then explains."""
    cross = np.maximum(dots(columns, estimates), 0)
    gain = cross / (dots(estimates, estimates) + TINY)
    return gain, np.minimum(gain * cross / (dots(columns, columns) + TINY), 1)


def usually_explained(points: np.ndarray, estimator: Estimator) -> float:
    """The median share that the estimator explains of some marked patches."""
    columns = as_columns(points[:: -(-len(points) // 256)])
    explained = fitted(columns, estimator(columns)[0])[1][columns.any(0)]
    return max(float(np.median(explained)), 0.2) if explained.size else 1.0


def presence(explained: np.ndarray, half: float) -> np.ndarray:
    """From 0 to 1, passing one half where that share of a patch is explained."""
    ratio = (explained / half) ** 4
    return ratio / (1 + ratio)


def blend(tile: Tile, layout: Layout, estimator: Estimator, fading: Fading, maps: bool) -> Estimate:
    def faded(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        estimates, log_density = estimator(layout.compared(columns))
        gain, explained = fitted(columns, estimates)
        present = presence(explained, fading.half)
        if layout.ceiling is not None and max(columns.max(), -columns.min()) > layout.ceiling / 2:
            present *= (2 - 2 * abs(columns).max(0) / layout.ceiling).clip(0, 1)
        if fading.delta:
            present *= log_density >= np.log(fading.delta)
        estimates *= present * (gain if layout.normalize else np.minimum(gain, MAX_GAIN))
        energy = dots(columns, columns) / fading.energy
        # The density would rate a blank patch highly, as it lies near every mean of a swinging pattern.
        likeness = explained * (1 if layout.normalize else energy / (energy + 0.25))
        support = present * presence(likeness, fading.supported) if maps and fading.supported else present
        # A patch that holds an edge as well has little say where cleaner patches overlap it.
        return estimates, np.array([(energy * (1 - explained) + 0.02) ** -1.2, support, np.log(likeness + 1e-4)])

    pattern, fields = overlapped(tile, layout, faded, 3 if maps else 1)
    return Estimate(pattern, maps=dict(zip(("support", "score"), fields, strict=False)))


def summed(layout: Layout, tile: Tile, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The sum of `work` on blocks of the grid's patches that are centred on data in the tile's box."""
    patches = layout.patches(tile)
    y, x = np.meshgrid(*layout.grid(patches, tile.box.top, tile.box.left), indexing="ij")
    known = np.ones(y.shape, bool) if tile.known is None else tile.trimmed(tile.known)[y, x]
    starts = patches.starts(y[known], x[known])
    blocks = spans(len(starts), 2048) or [slice(0, 0)]
    parts = parallel(lambda block: work(layout.compared(patches.cut(starts[block]))), blocks)
    return sum(parts[1:], parts[0])


def everywhere(layout: Layout, tile: Tile, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`work` on the patch of every pixel in the tile's box, as (layers, rows, cols)."""
    patches = layout.patches(tile)
    starts = patches.starts(*np.ogrid[: patches.rows, : patches.cols])
    parts = parallel(lambda block: work(layout.compared(patches.cut(starts[block]))), spans(len(starts), 512))
    return np.hstack(parts)[:, : len(starts)].reshape(-1, patches.rows, patches.cols)
