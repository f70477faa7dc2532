"""Denoise by averaging over a search window, in blocks that stay in cache."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.loading import buffer, lanes, round_up, run
from refsep.numerics.affinity import LOG2
from refsep.threads import count, even_spans, parallel, spans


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


def averaged(tile: Tile, search: Search) -> np.ndarray:
    """Non-local means. The window stops at the image's edge and at no-data."""
    (down, across), channels, width = search.margin, len(tile.values), lanes()
    values, real = tile.trimmed(tile.values, search.margin), tile.trimmed(tile.real(), search.margin)
    out = np.empty((channels, tile.box.rows, tile.box.cols), "f4")
    # Rows short enough to stay in cache, and blocks enough to fill every lane of every thread.
    columns = even_spans(out.shape[2], max(64, 4 * across))
    tallest = min(256, -(-out.shape[1] // -(-width * count() // len(columns))))
    bands = even_spans(out.shape[1], max(tallest, 2 * down + 1))
    rows, cols, places = bands[0].stop, columns[0].stop, list(itertools.product(bands, columns))
    weights = (1 / (search.epsilon * LOG2), float(search.allowance), search.locality / LOG2)

    def work(group: slice) -> None:
        # An odd number of vectors in a row keeps the rows from sharing a few cache sets.
        image = buffer(2 * channels + 1, rows + 2 * down + 2, cols + 2 * across + 3 | 1, width)
        for lane, (y, x) in enumerate(places[group]):
            region = np.s_[..., y.start : y.stop + 2 * down, x.start : x.stop + 2 * across]
            block = image[:, 1 : 1 + len(real[region]), : real[region].shape[1], lane]
            block[:channels], block[channels] = values[region], real[region]
        np.multiply(image[:channels], image[channels], out=image[channels + 1 :])
        sums, stride = buffer(2 * channels, *image.shape[1:]), image[0, 0].size
        scratch, first = buffer(2 + search.window * (search.blend + 2), stride), np.s_[:, 1 + down :, across:]
        layout = (channels, image[0].size, stride, rows, cols, *search.patch, search.window // 2, search.blend)
        run(
            "refsep.methods.denoise.window_kernel.grey_averages"
            if channels == 1
            else "refsep.methods.denoise.window_kernel.averages",
            image[first],
            *layout,
            *weights,
            scratch,
            sums,
        )
        sums, own = sums[:, :rows, :cols], search.own * search.blend**2
        means = (sums[::2] + own * image[first][:channels, :rows, :cols]) / (sums[1] + own)
        for lane, (y, x) in enumerate(places[group]):
            out[:, y, x] = means[:, : y.stop - y.start, : x.stop - x.start, lane]

    parallel(work, spans(len(places), width))
    return out


def steered(tile: Tile, search: Search, across: float, calm: float) -> np.ndarray:
    """The same average in a round window, held back by the factor `across` along patch space's normal."""
    radius, half, channels = search.window // 2, search.blend // 2, len(tile.values)
    steps = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    steps = np.array(sorted((step for step in steps if step @ step <= radius**2), key=lambda step: step @ step))
    epsilon = min(search.epsilon, 1e12)
    places = (steps * math.sqrt(search.locality * epsilon)).astype("f4")
    shares = np.full(channels * search.blend**2, search.blend**-2.0, "f4")
    weights = (1 / (epsilon * LOG2), *map(float, (search.allowance, across, calm, search.own)))
    values, real = tile.trimmed(tile.values, search.margin), tile.trimmed(tile.real(), search.margin)
    (top, left), out = search.margin, np.empty((channels, tile.box.rows, tile.box.cols), "f4")

    def work(place: tuple[slice, slice]) -> None:
        (y, x), (rows, cols) = place, (span.stop - span.start for span in place)
        # A spare row and spare columns take the kernel's overrun.
        image = buffer(channels + 1, rows + 2 * top + 1, round_up(cols + 2 * left, 64) + 16)
        region = np.s_[..., y.start : y.stop + 2 * top, x.start : x.stop + 2 * left]
        image[:-1, :-1, : cols + 2 * left], image[-1, :-1, : cols + 2 * left] = values[region], real[region]
        plane, stride = image[0].size, image.shape[2]

        def offsets(down: int, right: int) -> np.ndarray:
            c, i, j = np.ogrid[:channels, -down : down + 1, -right : right + 1]
            return _sixes(c * plane + i * stride + j)

        sums, first = buffer(channels, *image.shape[1:]), np.s_[:, top - half :, left - half :]
        width = round_up(cols + search.patch[1] + search.blend, 64) + 16
        entries = max(channels * math.prod(search.patch) + 2, len(steps), len(shares)) + 6
        scratch = buffer(2 * len(steps) * width + 16 * (channels + 3) * (entries + channels))
        layout = (channels, plane, stride, rows + 2 * half, cols + 2 * half, *search.patch)
        window = (_sixes(steps @ [stride, 1]), places, len(steps))
        taps = (offsets(search.patch[0] // 2, search.patch[1] // 2), offsets(half, half), shares, len(shares))
        arrays = (image[first], image[first][-1])
        run(
            "refsep.methods.denoise.steering_kernel.diffuse",
            *arrays,
            *layout,
            *window,
            *taps,
            *weights,
            scratch,
            width,
            sums[first],
        )
        out[:, y, x] = sums[:, top : top + rows, left : left + cols]

    parallel(work, itertools.product(even_spans(out.shape[1], 128), even_spans(out.shape[2], 124)))
    return out


def _sixes(offsets: np.ndarray) -> np.ndarray:
    return np.concatenate([offsets.ravel(), np.zeros(6)]).astype("i4")
