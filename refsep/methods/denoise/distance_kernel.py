"""Weights from the distances between patches, for three offsets at a time, which share their loads.

Each lane is a block of its own, so an array is [plane][row][column][lane] and every shift is aligned.
For one offset, the distance between patches is a box sum of squared differences, kept as running sums down
the columns and along the row. The sums are scaled as `quick_exp2` takes them. Steps are in floats.
"""

from typing import NamedTuple

from refsep.jit.cpu import LANES
from refsep.jit.vectors import (
    RAISED,
    Floats,
    Vector,
    fma,
    load,
    parted,
    prefetch,
    quick_exp2,
    shifted,
    smaller,
    spread,
    store,
)


class Block(NamedTuple):
    """The layout of a block of the image, and of its sums."""

    channels: int
    plane: int
    """Floats from one plane to the next."""
    stride: int
    """Floats from one row to the next."""
    rows: int
    """Output pixels down, without the margin."""
    cols: int


class Trio(NamedTuple):
    """A row of patches, and the same row at three offsets side by side."""

    columns: Floats
    """Each column's three sums."""
    newest: Floats
    """The patches' last row."""
    offset: int
    """The first of the three."""
    tall: int
    span: int
    """A patch's width."""
    length: int
    """Of the row of patches."""


Three = tuple[Vector, Vector, Vector]


def _products(sums: Three, left: Floats, right: Floats, offset: int, block: Block) -> Three:
    """Add the product of two differences across each offset, in every channel."""
    a, b, c = sums
    for channel in range(block.channels):
        one, two = shifted(left, channel * block.plane), shifted(right, channel * block.plane)
        p, q, ones, twos = load(one, 0), load(two, 0), _three(shifted(one, offset)), _three(shifted(two, offset))
        a, b, c = fma(p - ones[0], q - twos[0], a), fma(p - ones[1], q - twos[1], b), fma(p - ones[2], q - twos[2], c)
    return a, b, c


def _three(source: Floats) -> Three:
    return load(source, 0), load(source, LANES), load(source, 2 * LANES)


def _store_three(out: Floats, step: int, values: Three) -> None:
    store(out, 0, values[0])
    store(out, step, values[1])
    store(out, 2 * step, values[2])


def changes(top: Floats, block: Block, count: int, tall: int, slope: Vector) -> None:
    """Write the two factors of a² - b² = (a - b)(a + b), with which one product moves a column's sum down a row.

    They go in the planes after the channels, for `count` floats from the row `tall` below `top`.
    """
    for channel in range(block.channels):
        new = shifted(top, channel * block.plane + tall * block.stride)
        for x in range(0, count, LANES):
            a, b = load(new, x), load(new, x - tall * block.stride)
            store(new, block.channels * block.plane + x, (a - b) * slope)
            store(new, 2 * block.channels * block.plane + x, a + b)


def begin(trio: Trio, block: Block, slope: Vector) -> None:
    """Write the columns' sums for the row of patches above."""
    for x in range(0, trio.length + trio.span, LANES):
        a = b = c = spread(0.0)
        for row in range(1, trio.tall + 1):
            values = shifted(trio.newest, x - row * block.stride)
            a, b, c = _products((a, b, c), values, values, trio.offset, block)
        _store_three(shifted(trio.columns, 3 * x), LANES, (a * slope, b * slope, c * slope))


def _slid(trio: Trio, x: int, block: Block) -> Three:
    """Move one column's sums down a row."""
    column, less = shifted(trio.columns, 3 * x), shifted(trio.newest, block.channels * block.plane + x)
    sums = _products(_three(column), less, shifted(less, block.channels * block.plane), trio.offset, block)
    _store_three(column, LANES, sums)
    return sums


def weigh(trio: Trio, block: Block, start: Vector, capped: bool, out: Floats, later: Floats) -> None:
    """Move down a row, and write three rows of weights. `start` is the exponent at no distance.

    If `capped`, no weight passes 1. The row at `later` is fetched meanwhile.
    """
    a = b = c = start
    for x in range(0, trio.span, LANES):
        p, q, r = _slid(trio, x, block)
        a, b, c = a + p, b + q, c + r
    # Each turn ends one column's weights and begins the next one's, as the whole chain is too long to overlap itself.
    # A `range` would leave LLVM stepping each pointer on its own.
    x, begun = 0, _begun(a, b, c, capped)
    while x < trio.length:
        prefetch(later, x)
        p, q, r = _slid(trio, x + trio.span, block)
        u, v, w = begun
        _store_three(shifted(out, x), block.stride, (quick_exp2(*u), quick_exp2(*v), quick_exp2(*w)))
        leaving = _three(shifted(trio.columns, 3 * x))
        a, b, c = a + (p - leaving[0]), b + (q - leaving[1]), c + (r - leaving[2])
        x, begun = x + LANES, _begun(a, b, c, capped)


def _begun(a: Vector, b: Vector, c: Vector, capped: bool) -> Three:
    if capped:
        a, b, c = smaller(a, RAISED), smaller(b, RAISED), smaller(c, RAISED)
    return parted(a), parted(b), parted(c)
