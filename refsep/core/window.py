"""Denoise by averaging over a search window, in blocks that stay in cache."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from refsep.core.native import buffer, round_up, run
from refsep.core.threads import even_spans, parallel
from refsep.core.tiles import Tile

LOG2 = math.log(2)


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
    least: float = 1e-6
    """The pixel's own weight is the largest of its neighbours', and at least this. 1 makes it always 1."""

    @property
    def margin(self) -> tuple[int, int]:
        more = self.window // 2 + self.blend // 2
        return self.patch[0] // 2 + more, self.patch[1] // 2 + more


def suited(patch: tuple[int, int], window: int, epsilon: float, expected: float, least: float = 0.06) -> Search:
    """The search of default mode, where noise alone gives patches an `expected` energy.

    Weights fade toward the window's rim. Only the middle of a patch is blended, as it is estimated best.
    """
    blend = min(*patch, max(min(patch) - 2, 3), 7)
    return Search(patch, window, epsilon, 2 * expected, 0.5 / (0.3 * window) ** 2, blend, least)


Block = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]
"""From a block's values and its real pixels, both with margins, and its rows and columns, to its result."""


def _by_blocks(tile: Tile, search: Search, block: Block, rows: int, cols: int) -> np.ndarray:
    down, across = search.margin
    values, real = tile.trimmed(tile.values, search.margin), tile.trimmed(tile.real(), search.margin)
    out = np.empty((len(values), tile.box.rows, tile.box.cols), "f4")

    def work(place: tuple[slice, slice]) -> None:
        y, x = place
        height, width = y.stop - y.start, x.stop - x.start
        # Spare rows and columns take the kernels' overrun, and make the first output pixel start a cache line.
        left = round_up(across, 16) - across
        copy = buffer(len(values) + 1, height + 2 * down + 1, round_up(left + width + 2 * across, 64) + 16)
        inside = copy[:, :-1, left : left + width + 2 * across]
        region = np.s_[..., y.start : y.stop + 2 * down, x.start : x.stop + 2 * across]
        inside[:-1], inside[-1] = values[region], real[region]
        start = copy[:, down:, left + across :]
        out[:, y, x] = block(copy, start, height, width)

    parallel(work, [(y, x) for y in even_spans(out.shape[1], rows) for x in even_spans(out.shape[2], cols)])
    return out


def averaged(tile: Tile, search: Search) -> np.ndarray:
    """Non-local means. The window stops at the image's edge and at no-data."""
    radius, channels = search.window // 2, len(tile.values)

    def block(whole: np.ndarray, start: np.ndarray, rows: int, cols: int) -> np.ndarray:
        first = np.s_[:, whole.shape[1] - start.shape[1] :, whole.shape[2] - start.shape[2] :]
        values, sums = buffer(channels, *whole.shape[1:]), buffer(2 * channels + 1, *whole.shape[1:])
        np.multiply(whole[:-1], whole[-1], out=values)
        width = round_up(cols + 2 * radius + search.patch[1] + search.blend, 64) + 80
        scratch = buffer((search.window * (search.blend + 2) + 2) * width)
        layout = (channels, whole[0].size, whole.shape[2], rows, cols, *search.patch, radius, search.blend)
        weights = (1 / (search.epsilon * LOG2), float(search.allowance), search.locality / LOG2)
        arrays = (start, values[first], start[-1])
        run("window.averages", *arrays, *layout, search.least < 1, *weights, scratch, width, sums)
        sums = sums[:, :rows, :cols]
        own = np.maximum(sums[-1], search.least * search.blend**2)
        return (sums[:-1:2] + own * start[:-1, :rows, :cols]) / (sums[1] + own)

    return _by_blocks(tile, search, block, 128, 256)


def steered(tile: Tile, search: Search, across: float, calm: float) -> np.ndarray:
    """The same average, held back by the factor `across` along the normal to patch space's level sets."""
    radius, half, channels = search.window // 2, search.blend // 2, len(tile.values)
    steps = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    steps = steps[np.argsort((steps**2).sum(1), kind="stable")]
    places = (steps * math.sqrt(search.locality * search.epsilon)).astype("f4", order="C")
    shares = np.full(channels * search.blend**2, search.blend**-2.0, "f4")

    def block(whole: np.ndarray, start: np.ndarray, rows: int, cols: int) -> np.ndarray:
        plane, stride = whole[0].size, whole.shape[2]
        top, left = whole.shape[1] - start.shape[1], stride - start.shape[2]

        def offsets(down: int, right: int) -> np.ndarray:
            c, y, x = np.ogrid[:channels, -down : down + 1, -right : right + 1]
            return _sixes(c * plane + y * stride + x)

        out, first = buffer(channels, *whole.shape[1:]), np.s_[:, top - half :, left - half :]
        width = round_up(cols + search.patch[1] + search.blend, 64) + 16
        entries = max(channels * math.prod(search.patch) + 2, len(steps), len(shares)) + 6
        scratch = buffer(2 * len(steps) * width + 16 * (channels + 3) * (entries + channels))
        layout = (channels, plane, stride, rows + 2 * half, cols + 2 * half, *search.patch)
        window = (_sixes(steps @ [stride, 1]), places, len(steps))
        taps = (offsets(search.patch[0] // 2, search.patch[1] // 2), offsets(half, half), shares, len(shares))
        weights = (
            1 / (search.epsilon * LOG2),
            float(search.allowance),
            float(across),
            float(calm),
            float(search.least),
        )
        arrays = (whole[first], whole[first][-1])
        run("steering.diffuse", *arrays, *layout, *window, *taps, *weights, scratch, width, out[first])
        return out[:, top : top + rows, left : left + cols]

    return _by_blocks(tile, search, block, 128, 124)


def _sixes(offsets: np.ndarray) -> np.ndarray:
    return np.concatenate([offsets.ravel(), np.zeros(6)]).astype("i4")
