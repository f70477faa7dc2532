"""A block of an image convolved with large filters, by Fourier transforms.

A `PAIR` is so many filters: the first half are its real parts, and the rest its imaginary ones. The image is real, so
their responses come back apart. Frequencies stay in bit-reversed order.
"""

from typing import NamedTuple

from refsep.jit.buffers import CHUNK, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, fma, load, shifted, spread
from refsep.numerics.fourier_kernel import Transform, backward, forward
from refsep.numerics.products_kernel import store_pair


class Block(NamedTuple):
    down: Transform
    across: Transform
    channels: int
    tall: int
    """The filters' rows."""
    wide: int


class Responses(NamedTuple):
    start: Floats
    """[`CHUNK` of columns][filter][row][`CHUNK`]"""
    chunks: int
    filters: int
    rows: int


def _copy(source: Floats, target: Floats) -> None:
    store_pair(target, 0, load(source, 0), load(source, LANES))


@kernel
def transform_filters(columns: Floats, block: Block, out: Floats) -> None:
    """From [channel][column][row], which is overwritten, to [row][channel][column] of zeros. Each entry is a `PAIR`."""
    rows, cols, wide = block.down.n, block.across.n, block.wide
    for x in range(block.channels * wide):
        forward(shifted(columns, x * rows * PAIR), block.down)
    for y in range(rows):
        for c in range(block.channels):
            line = shifted(out, (y * block.channels + c) * cols * PAIR)
            for x in range(wide):
                _copy(shifted(columns, ((c * wide + x) * rows + y) * PAIR), shifted(line, x * PAIR))
            forward(line, block.across)


@kernel
def convolve(image: Floats, filters: Floats, bias: Floats, block: Block, middle: Rows, out: Responses) -> None:
    """`image` is the block's spectrum, complex and laid out as one filter's.

    `middle` is scratch: a row for each column of responses, and then a line as long as the block is wide.
    """
    rows, cols, channels = block.down.n, block.across.n, block.channels
    line = shifted(middle.start, out.chunks * CHUNK * middle.stride)
    for f in range(0, out.filters, PAIR):
        for y in range(rows):
            ours, theirs = (
                shifted(image, 2 * y * channels * cols),
                shifted(filters, (f * rows + y * PAIR) * channels * cols),
            )
            for x in range(cols):
                re = im = spread(0.0)
                for c in range(channels):
                    z, h = shifted(ours, 2 * (c * cols + x)), shifted(theirs, (c * cols + x) * PAIR)
                    a, b = load(h, 0), load(h, LANES)
                    re, im = fma(a, z[0], re) - b * z[1], fma(a, z[1], fma(b, z[0], im))
                store_pair(line, x * PAIR, re, im)
            backward(line, block.across)
            for x in range(out.chunks * CHUNK):
                _copy(shifted(line, (x + block.wide - 1) * PAIR), shifted(middle.start, x * middle.stride + y * PAIR))
        for chunk in range(out.chunks):
            columns = shifted(middle.start, chunk * CHUNK * middle.stride)
            for x in range(CHUNK):
                backward(shifted(columns, x * middle.stride), block.down)
            for y in range(out.rows):
                for j in range(min(PAIR, out.filters - f)):
                    source, level = shifted(columns, (y + block.tall - 1) * PAIR + j), bias[f + j]
                    target = shifted(out.start, ((chunk * out.filters + f + j) * out.rows + y) * CHUNK)
                    for x in range(CHUNK):
                        target[x] = source[x * middle.stride] + level
