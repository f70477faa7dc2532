"""Denoise by averaging over a round window, held back across the edges of patch space."""

import itertools
import math

import numpy as np

from refsep.engine.tiles import Tile
from refsep.jit.buffers import Offsets, Rows, buffer, round_up
from refsep.methods.denoise.distance_kernel import Block
from refsep.methods.denoise.steering_kernel import Stencils, Tensor, diffuse
from refsep.methods.denoise.window import Search
from refsep.numerics.affinity import LOG2
from refsep.threads import even_spans, parallel


def steered(tile: Tile, search: Search, across: float, calm: float) -> np.ndarray:
    """`window.averaged`, with a step along patch space's normal counting `across` times more. See `Tensor`."""
    radius, half, channels = search.window // 2, search.blend // 2, len(tile.values)
    steps = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    steps = np.array(sorted((step for step in steps if step @ step <= radius**2), key=lambda step: step @ step))
    epsilon = min(search.epsilon, 1e12)
    places = (steps * math.sqrt(search.locality * epsilon)).astype("f4")
    tensor = Tensor(1 / (epsilon * LOG2), allowance=search.allowance, across=across, calm=calm, own=search.own)
    values, real = tile.trimmed(tile.values, search.margin), tile.trimmed(tile.real(), search.margin)
    (top, left), out = search.margin, np.empty((channels, tile.box.rows, tile.box.cols), "f4")

    def work(place: tuple[slice, slice]) -> None:
        (y, x), (rows, cols) = place, (span.stop - span.start for span in place)
        # A spare row and spare columns take the kernel's overrun.
        image = buffer(channels + 1, rows + 2 * top + 1, round_up(cols + 2 * left, 64) + 16)
        region = np.s_[..., y.start : y.stop + 2 * top, x.start : x.stop + 2 * left]
        image[:-1, :-1, : cols + 2 * left], image[-1, :-1, : cols + 2 * left] = values[region], real[region]
        block = Block(channels, plane=image[0].size, stride=image.shape[2], rows=rows + 2 * half, cols=cols + 2 * half)
        stencils = Stencils(
            window=_padded(steps @ [block.stride, 1]),
            places=places,
            patch=_rectangle(block, *search.patch),
            tall=search.patch[0],
            wide=search.patch[1],
            written=_rectangle(block, search.blend, search.blend),
            share=search.blend**-2.0,
        )
        sums, first = buffer(channels, *image.shape[1:]), np.s_[:, top - half :, left - half :]
        width = round_up(cols + search.patch[1] + search.blend, 64) + 16
        entries = max(stencils.patch.size + 2, len(steps), stencils.written.size) + 6
        scratch = buffer(2 * len(steps) * width + 16 * (channels + 3) * (entries + channels))
        diffuse(image[first], block, stencils, tensor, Rows(scratch, width), sums[first])
        out[:, y, x] = sums[:, top : top + rows, left : left + cols]

    parallel(work, itertools.product(even_spans(out.shape[1], 128), even_spans(out.shape[2], 124)), 1)
    return out


def _rectangle(block: Block, rows: int, cols: int) -> Offsets:
    """Every channel of a rectangle, from its centre."""
    c, y, x = np.ogrid[: block.channels, -(rows // 2) : rows // 2 + 1, -(cols // 2) : cols // 2 + 1]
    return _padded(c * block.plane + y * block.stride + x)


def _padded(offsets: np.ndarray) -> Offsets:
    return Offsets(np.concatenate([offsets.ravel(), np.zeros(6)]).astype("i4"), offsets.size)
