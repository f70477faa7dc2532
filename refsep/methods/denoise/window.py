"""Denoise by averaging over a search window, in blocks that stay in cache."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.buffers import Offsets, Rows, buffer
from refsep.jit.cpu import LANES
from refsep.methods.denoise.distance_kernel import Block
from refsep.methods.denoise.window_kernel import Decay, Reach, Scratch, averages, grey_averages
from refsep.numerics.affinity import LOG2
from refsep.numerics.patches import gather
from refsep.threads import count, parallel, spans

BLOCK = (256, 128)
"""The largest. Its rows are short enough to stay in cache."""
ROUNDING = 1e-4
"""More than a running sum can drift across a block, as a share of the greatest distance between patches."""


@dataclass(frozen=True)
class Search:
    """A neighbour's weight is exp(-max(distance - allowance, 0) / epsilon - locality * |offset|²)."""

    patch: tuple[int, int]
    window: int
    epsilon: float
    allowance: float = 0.0
    locality: float = 0.0
    blend: int = 1
    """The side of the square of pixels that share each patch's estimate."""
    own: float = 1.0
    """The weight of the pixel itself."""

    @property
    def margin(self) -> tuple[int, int]:
        more = self.window // 2 + self.blend // 2
        return self.patch[0] // 2 + more, self.patch[1] // 2 + more


def suited(patch: tuple[int, int], window: int, epsilon: float, expected: float) -> Search:
    """The search of default mode, where noise alone gives patches an `expected` energy.

    Weights fade toward the window's rim. Only the middle of a patch is blended, as it is estimated best.
    """
    blend = min(*patch, max(min(patch) - 2, 3), 7)
    return Search(patch, window, epsilon, 2 * expected, 0.5 / (0.3 * window) ** 2, blend, own=0.3)


def _decay(search: Search, values: np.ndarray) -> Decay:
    decay = Decay(1 / (search.epsilon * LOG2), allowance=search.allowance, locality=search.locality / LOG2)
    if search.allowance or search.locality or search.blend > 1:
        return decay
    farthest = float(np.ptp(values)) ** 2 * len(values) * math.prod(search.patch)
    return decay._replace(plain=int(ROUNDING * farthest < search.epsilon))


def _block_shape(rows: int, cols: int, margin: tuple[int, int]) -> tuple[int, int]:
    """That which takes the least time, when each lane of each thread takes a block in turn."""
    seats = LANES * count()
    fewest = [-(-n // max(most, 4 * more)) for n, most, more in zip((rows, cols), BLOCK, margin, strict=True)]
    down, across = np.ogrid[fewest[0] : fewest[0] + seats, fewest[1] : fewest[1] + seats]
    turns, tall, wide = -(-down * across // seats), -(-rows // down), -(-cols // across)
    y, x = np.unravel_index(np.argmin(turns * (tall + margin[0]) * (wide + margin[1] + 4)), turns.shape)
    return int(tall[y, 0]), int(wide[0, x])


def averaged(tile: Tile, search: Search) -> np.ndarray:
    """Non-local means. The window stops at the image's edge and at no-data."""
    (down, across), channels, width = search.margin, len(tile.values), tile.values.shape[2]
    out, real = np.empty((channels, tile.box.rows, tile.box.cols), "f4"), tile.real().astype("f4")
    rows, cols = _block_shape(tile.box.rows, tile.box.cols, search.margin)
    places = list(itertools.product(spans(tile.box.rows, rows), spans(tile.box.cols, cols)))
    # Spare rows and columns repeat the last. An odd number in a row keeps the rows from sharing a few cache sets.
    y = np.arange(-down - 1, rows + down + 1).clip(-down, rows + down - 1) + tile.margin[0]
    x = (np.arange(cols + 2 * across + 3 | 1) - across).clip(None, cols + across - 1) + tile.margin[1]
    pixels, shape = Offsets.of(y[:, None] * width + x), (len(y), len(x), LANES)
    block = Block(channels, plane=math.prod(shape), stride=len(x) * LANES, rows=rows, cols=cols)
    reach, decay = Reach(*search.patch, radius=search.window // 2, blend=search.blend), _decay(search, tile.values)
    kernel, offsets = grey_averages if channels == 1 else averages, search.window + 2

    def work(group: slice) -> None:
        # A short block at the tile's end begins earlier.
        lanes = Offsets.of(np.resize([(y.stop - rows) * width + x.stop - cols for y, x in places[group]], LANES))
        image = buffer(6 * channels + 1, *shape, zeroed=False)
        for source, plane in zip((*tile.values, real), (*image[:channels], image[3 * channels]), strict=True):
            gather(source, lanes, pixels, Rows(plane, LANES))
        inner = image[:, 1 + down :, across:]
        scratch = Scratch(*(buffer(n, block.stride) for n in (offsets, offsets, 3, offsets * search.blend)))
        kernel(inner, block, reach, decay, search.own * search.blend**2, scratch)
        for lane, (y, x) in enumerate(places[group]):
            out[:, y, x] = inner[:channels, rows - (y.stop - y.start) : rows, cols - (x.stop - x.start) : cols, lane]

    parallel(work, spans(len(places), LANES), 1)
    return out
