"""The filters' default mode: take the sketch off, estimate whole patches, and blend them.

Each estimate is scaled to its patch's own contrast, and fades out as it explains less of that patch.
Patches lie on a grid that is anchored to the image's corner, so that tiles agree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.model import Estimate
from refsep.engine.tiles import Tile
from refsep.jit.loading import buffer, buffered, round_up
from refsep.numerics.filters import correlate, cropped, gaussian, reach
from refsep.numerics.patches import Patches
from refsep.threads import parallel, spans

TINY = 1e-20
MAX_RADIUS = 24
"""In samples. A larger patch is sampled every few pixels."""
MAX_GAIN = 1.2
"""More contrast than this, beside the estimate's, is taken to be the picture's own."""

Estimator = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From one patch a column to an estimate of each, and the log of its density."""


@dataclass(frozen=True)
class Layout:
    patch: tuple[int, int]
    sketch: float
    """The Gaussian's sigma in pixels; 0 takes nothing off."""
    normalize: bool = False

    @property
    def spacing(self) -> int:
        return max(1, -(-(max(self.patch) // 2) // MAX_RADIUS))

    @property
    def shape(self) -> tuple[int, int]:
        return self.patch[0] // 2 // self.spacing * 2 + 1, self.patch[1] // 2 // self.spacing * 2 + 1

    @property
    def radii(self) -> tuple[int, int]:
        return self.shape[0] // 2 * self.spacing, self.shape[1] // 2 * self.spacing

    def margin(self, radii: int = 2) -> tuple[int, int]:
        """One radius serves the patches centred in a box, and two those that overlap it."""
        return radii * self.radii[0] + reach(self.sketch), radii * self.radii[1] + reach(self.sketch)

    def patches(self, tile: Tile, radii: int = 1) -> Patches:
        values = detail(tile.trimmed(tile.values, self.margin(radii)), self.sketch)
        return Patches(buffered(values), self.shape, self.spacing)

    def grid(self, patches: Patches, top: int, left: int) -> list[np.ndarray]:
        """The rows and columns of the patches in use, when the first is centred on (`top`, `left`)."""
        return [
            np.flatnonzero((np.arange(count) + first) // self.spacing % max(1, round(side / 4)) == 0)
            for count, first, side in zip((patches.rows, patches.cols), (top, left), self.shape, strict=True)
        ]

    def summed(self, tile: Tile, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The sum of `work` on blocks of the grid's patches that are centred on data in the tile's box."""
        patches = self.patches(tile)
        y, x = np.meshgrid(*self.grid(patches, tile.box.top, tile.box.left), indexing="ij")
        known = np.ones(y.shape, bool) if tile.known is None else tile.trimmed(tile.known)[y, x]
        starts = patches.starts(y[known], x[known])
        blocks = spans(len(starts), 2048) or [slice(0, 0)]
        parts = parallel(lambda block: work(self.compared(patches.cut(starts[block]))), blocks)
        return sum(parts[1:], parts[0])

    def everywhere(self, tile: Tile, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`work` on the patch of every pixel in the tile's box, as (layers, rows, cols)."""
        patches = self.patches(tile)
        starts = patches.starts(*np.ogrid[: patches.rows, : patches.cols])
        parts = parallel(lambda block: work(self.compared(patches.cut(starts[block]))), spans(len(starts), 512))
        return np.hstack(parts)[:, : len(starts)].reshape(-1, patches.rows, patches.cols)

    def compared(self, columns: np.ndarray) -> np.ndarray:
        return columns / np.sqrt(dots(columns, columns) + TINY) if self.normalize else columns


def detail(values: np.ndarray, sketch: float) -> np.ndarray:
    """The values less their Gaussian blur, without the margin that the blur needs."""
    if not sketch:
        return values
    return cropped(values, reach(sketch), reach(sketch)) - correlate(values, *[gaussian(sketch)] * 2)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("tn,tn->n", a, b)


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


def blend(
    tile: Tile, layout: Layout, estimator: Estimator, facts: dict[str, float], delta: float, maps: bool
) -> Estimate:
    """`facts` holds the mark's mean patch `energy`, and the explained share at which presence is `half`."""

    def faded(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        estimates, log_density = estimator(layout.compared(columns))
        gain, explained = fitted(columns, estimates)
        present = presence(explained, facts["half"])
        if delta:
            present *= log_density >= np.log(delta)
        estimates *= present * (gain if layout.normalize else np.minimum(gain, MAX_GAIN))
        energy = dots(columns, columns) / facts["energy"]
        # The density would rate a blank patch highly, as it lies near every mean of a swinging pattern.
        likeness = explained * (1 if layout.normalize else energy / (energy + 0.25))
        # A patch that holds an edge as well has little say where cleaner patches overlap it.
        return estimates, np.array([(energy * (1 - explained) + 0.02) ** -1.2, present, np.log(likeness + 1e-4)])

    pattern, fields = overlapped(tile, layout, faded, 3 if maps else 1)
    return Estimate(pattern, maps=dict(zip(("support", "score"), fields, strict=False)))


def overlapped(tile: Tile, layout: Layout, estimator: Estimator, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of the estimates that cover each pixel, and likewise of numbers that come with them.

    Beside its estimates, `estimator` gives rows of numbers. The first is the weight, and `rows` are used.
    """
    patches = layout.patches(tile, 2)
    ys, xs = layout.grid(patches, tile.box.top - layout.radii[0], tile.box.left - layout.radii[1])
    down, across = (np.hanning(side + 2)[1:-1] ** 0.5 for side in layout.shape)
    window = np.tile(np.outer(down, across).ravel(), len(patches.values)).astype("f4")[:, None]
    total = replace(patches, values=buffer(*patches.values.shape))
    starts, fields = patches.starts(ys[:, None], xs), buffer(rows, len(ys) * len(xs))

    def weighted(block: slice) -> np.ndarray:
        estimates, numbers = estimator(patches.cut(starts[block]))
        numbers[1:] *= numbers[0]
        fields[:, block] = numbers[:rows, : block.stop - block.start]
        estimates *= numbers[0]
        estimates *= window
        return estimates

    # Estimates overlap, so they are made side by side but added in order.
    blocks = spans(len(starts), 256)
    for batch in spans(len(blocks), 16):
        for block, estimates in zip(blocks[batch], parallel(weighted, blocks[batch]), strict=True):
            total.add(starts[block], estimates)
    spread = buffer(rows, patches.rows, patches.cols)
    spread[:, ys[:, None], xs] = fields.reshape(rows, len(ys), len(xs))
    sums = correlate(spread, *(_spaced(taps, layout.spacing) for taps in (down, across)))
    return cropped(total.values, 2 * layout.radii[0], 2 * layout.radii[1]) / sums[0], sums[1:] / sums[0]


def _spaced(taps: np.ndarray, spacing: int) -> np.ndarray:
    out = np.zeros((len(taps) - 1) * spacing + 1)
    out[::spacing] = taps
    return out
