"""Non-local means under `--depth`: the window spans those planes, and a patch spans three of them."""

import itertools

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.buffers import Rows, buffer, round_up
from refsep.jit.cpu import LANES
from refsep.methods.denoise.volume_kernel import Block, Pair, volume_averages
from refsep.methods.denoise.window import Search
from refsep.methods.denoise.window_kernel import Decay, Reach
from refsep.numerics.affinity import LOG2
from refsep.threads import even_spans, parallel

THICK = 3
"""Planes in a patch."""
BLOCK = (32, 160)


def averaged(tile: Tile, search: Search) -> np.ndarray:
    """`search` is that of a patch on one plane. Where a patch would pass the last plane, it is thinner."""
    (down, across), channels, own = search.margin, len(tile.values), len(tile.before)
    values = [tile.trimmed(plane.values, search.margin) for plane in tile.planes]
    real = [tile.trimmed(plane.real(), search.margin) for plane in tile.planes]
    shown = [bool(known.any()) for known in real]
    out, reach = (
        np.empty((channels, tile.box.rows, tile.box.cols), "f4"),
        Reach(*search.patch, search.window // 2, search.blend),
    )

    def work(place: tuple[slice, ...]) -> None:
        y, x = place
        rows, cols = y.stop - y.start, x.stop - x.start
        region, stride = (
            np.s_[..., y.start : y.stop + 2 * down, x.start : x.stop + 2 * across],
            round_up(cols + 2 * across, LANES),
        )
        image, taken = (buffer(len(values), channels + more, rows + 2 * down + 1, stride) for more in (0, 1))
        for k in range(len(values)):
            image[k, :, :-1, : cols + 2 * across], taken[k, 0, :-1, : cols + 2 * across] = (
                values[k][region],
                real[k][region],
            )
        np.multiply(image, taken[:, :1], out=taken[:, 1:])
        line, sums = buffer(rows + 2 * down + 8, stride), buffer(channels + 1, rows + 4, stride)
        block = Block(channels, image[0, 0].size, stride, (rows - 1) * stride + cols)
        image, taken = image[..., down:, across:], taken[..., down:, across:]
        for other in np.flatnonzero(shown).tolist():
            steps = [
                s
                for s in range(-(THICK // 2), THICK // 2 + 1)
                if all(0 <= k + s < len(shown) and shown[k + s] for k in (own, other))
            ] or [0]
            pair = Pair(
                image[own + steps[0]],
                image[other + steps[0]],
                taken[other, 1:],
                taken[other, 0],
                layers=len(steps) * channels,
                same=int(other == own),
                distance=float((other - own) ** 2),
            )
            decay = Decay(
                1 / (len(steps) * search.epsilon * LOG2), len(steps) * search.allowance, search.locality / LOG2
            )
            volume_averages(pair, block, reach, decay, line, Rows.of(sums))
        sums, weight = sums[:, :rows, :cols], search.own * search.blend**2
        out[:, y, x] = (sums[1:] + weight * image[own, :, :rows, :cols]) / (sums[0] + weight)

    parallel(work, list(itertools.product(*map(even_spans, out.shape[1:], BLOCK))), 1)
    return out
