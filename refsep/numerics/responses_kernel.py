"""A block of an image convolved with large filters, by Fourier transforms.

A `PAIR` is so many filters: the first half are its real parts, and the rest its imaginary ones. The image is real, so
their responses come back apart. Frequencies stay in bit-reversed order.
"""

from typing import NamedTuple

from refsep.jit.buffers import CHUNK, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, load, shifted, store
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
    """Down each column: from [channel][column][row], which is overwritten, to [row][channel][column] of `PAIR`s.

    The rows are transformed anew for each block, which takes less time than fetching whole spectra from memory.
    """
    rows, count = block.down.n, block.channels * block.wide
    for x in range(count):
        forward(shifted(columns, x * rows * PAIR), block.down)
        for y in range(rows):
            _copy(shifted(columns, (x * rows + y) * PAIR), shifted(out, (y * count + x) * PAIR))


def _product(image: Floats, filters: Floats, block: Block, line: Floats, spare: Floats) -> None:
    """Of one row of the image's spectrum and of the filters', summed over the channels."""
    cols = block.across.n
    for c in range(block.channels):
        own = spare if c else line
        for x in range(block.wide):
            _copy(shifted(filters, (c * block.wide + x) * PAIR), shifted(own, x * PAIR))
        for x in range(block.wide * PAIR, cols * PAIR, LANES):
            store(own, x, 0.0)
        forward(own, block.across)
        for x in range(cols):
            z, a, b = shifted(image, 2 * (c * cols + x)), load(own, x * PAIR), load(own, x * PAIR + LANES)
            re, im = a * z[0] - b * z[1], a * z[1] + b * z[0]
            if c:
                re, im = re + load(line, x * PAIR), im + load(line, x * PAIR + LANES)
            store_pair(line, x * PAIR, re, im)


@kernel
def convolve(image: Floats, filters: Floats, bias: Floats, block: Block, middle: Rows, out: Responses) -> None:
    """`image` is the block's spectrum, complex, as [row][channel][column].

    `middle` is scratch: a row for each column of responses, and then two lines as long as the block is wide.
    """
    rows, cols, channels = block.down.n, block.across.n, block.channels
    line = shifted(middle.start, out.chunks * CHUNK * middle.stride)
    for f in range(0, out.filters, PAIR):
        for y in range(rows):
            theirs = shifted(filters, (f * rows + y * PAIR) * channels * block.wide)
            _product(shifted(image, 2 * y * channels * cols), theirs, block, line, shifted(line, cols * PAIR))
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
