"""Averages over a search window, weighted by the likeness of patches.

Each lane is a block of its own, so an array is [plane][row][column][lane] and every shift is aligned.
For one offset, the distance between patches is a box sum of squared differences, kept as running sums down
the columns and along the row. Pointers are to a block's first output pixel, and steps are in floats.
"""

from typing import NamedTuple

from refsep.jit.buffers import Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import RAISED, Floats, Vector, fma, larger, load, quick_exp2, shifted, spread, store
from refsep.numerics.products_kernel import store_pair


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


class Reach(NamedTuple):
    tall: int
    """The patch's rows."""
    wide: int
    radius: int
    """The search window's."""
    blend: int
    """The side of the square over which each weight is summed."""


class Decay(NamedTuple):
    """log2 w = -(sharpness * max(distance - allowance, 0) + locality * |offset|²)"""

    sharpness: float
    allowance: float
    locality: float


class _Neighbours(NamedTuple):
    """One row of the window, for one channel: `size` neighbours, each `direction` floats past the last."""

    values: Floats
    real: Floats
    direction: int
    size: int


def _start(sums: Floats, count: int, top: Floats, offset: int, block: Block, tall: int) -> None:
    for c in range(block.channels):
        for row in range(tall):
            source = shifted(top, c * block.plane + row * block.stride)
            for x in range(0, count, LANES):
                d = load(source, x) - load(source, x + offset)
                store(sums, x, fma(d, d, load(sums, x)))


def _slid(sums: Floats, x: int, old: Floats, new: Floats, offset: int, block: Block) -> Vector:
    """Move one column's sum down a row."""
    total = load(sums, x)
    for c in range(block.channels):
        at = c * block.plane + x
        a, b = load(new, at) - load(new, at + offset), load(old, at) - load(old, at + offset)
        total = fma(a, a, total) - b * b
    store(sums, x, total)
    return total


def _gather(weights: Rows, row: _Neighbours, sums: Floats, totals: Floats, count: int) -> None:
    """Add one row of neighbours, each with its own row of weights."""
    for x in range(0, count, 4 * LANES):
        a, b, c, d = _four(sums, x)
        e, f, g, h = _four(totals, x)
        w, value, counted = shifted(weights.start, x), shifted(row.values, x), shifted(row.real, x)
        for _ in range(row.size):
            p, q, r, s = _four(w, 0)
            a, e = fma(p, load(value, 0), a), fma(p, load(counted, 0), e)
            b, f = fma(q, load(value, LANES), b), fma(q, load(counted, LANES), f)
            c, g = fma(r, load(value, 2 * LANES), c), fma(r, load(counted, 2 * LANES), g)
            d, h = fma(s, load(value, 3 * LANES), d), fma(s, load(counted, 3 * LANES), h)
            w = shifted(w, weights.stride)
            value, counted = shifted(value, row.direction), shifted(counted, row.direction)
        store_pair(sums, x, a, b)
        store_pair(sums, x + 2 * LANES, c, d)
        store_pair(totals, x, e, f)
        store_pair(totals, x + 2 * LANES, g, h)


def _four(source: Floats, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    return load(source, x), load(source, x + LANES), load(source, x + 2 * LANES), load(source, x + 3 * LANES)


def _blend(line: Floats, count: int, side: int, totals: Floats, oldest: Floats) -> None:
    """Add the line's sums of `side` weights to the totals, in place of the oldest row's."""
    across, span = spread(0.0), (side - 1) * LANES
    for x in range(0, span, LANES):
        across = across + load(line, x)
    leaving = spread(0.0)
    for x in range(0, count - span, LANES):
        across, leaving = across + (load(line, x + span) - leaving), load(line, x)
        store(totals, x, load(totals, x) + (across - load(oldest, x)))
        store(oldest, x, across)


@kernel
def averages(image: Floats, block: Block, reach: Reach, decay: Decay, scratch: Floats, out: Floats) -> None:
    """Sum w and w * value over every real neighbour but the pixel itself.

    The planes of `image` are the channels, then 1 where a pixel is real, then the channels times that. Those of
    `out` are each channel's sum and total.
    """
    channels, plane, stride, rows, cols = block
    tall, wide, radius, blend = reach
    sharpness, allowance, locality = decay
    half, span, line = blend >> 1, (wide - 1) * LANES, scratch
    kept = (blend + 2 if half else 2) * stride
    real, slope, lowest = shifted(image, channels * plane), spread(-sharpness), spread(allowance)
    for dy in range(radius + 1):
        first, slot = 1 if dy == 0 else -radius, 0
        terms = radius + 1 - first
        for x in range(0, (terms * kept + stride), LANES):
            store(scratch, x, 0.0)
        for y in range(-dy - half, rows + half):
            for dx in range(first, radius + 1):
                offset, count, left = dy * stride + dx * LANES, (cols + abs(dx) + 2 * half) * LANES, min(0, -dx) * LANES
                old = shifted(image, (y - (tall >> 1) - 1) * stride + left - (half + (wide >> 1)) * LANES)
                new, sums = shifted(old, tall * stride), shifted(scratch, stride + (dx - first) * kept)
                weights = shifted(sums, stride + radius * LANES + left)
                if y == -dy - half:
                    _start(sums, count + span, old, offset, block, tall)
                distance = leaving = spread(0.0)
                for x in range(0, span, LANES):
                    distance = distance + _slid(sums, x, old, new, offset, block)
                near, target = (
                    fma(lowest, sharpness, RAISED - locality * (dy * dy + dx * dx)),
                    line if half else weights,
                )
                for x in range(0, count, LANES):
                    distance = distance + (_slid(sums, x + span, old, new, offset, block) - leaving)
                    leaving = load(sums, x)
                    store(line, x, fma(larger(distance, lowest), slope, near))
                for x in range(0, count, 2 * LANES):
                    store_pair(target, x, quick_exp2(load(line, x)), quick_exp2(load(line, x + LANES)))
                if half:
                    _blend(line, count, blend, weights, shifted(sums, (2 + slot) * stride))
            slot = slot + 1 if slot + 1 < blend else 0
            for back in range(2):
                # A pair's weight serves both its pixels: the upper takes from the lower, and then the reverse.
                row, sign = y - half + back * dy, 1 - 2 * back
                if 0 <= row < rows:
                    pairs = Rows(shifted(scratch, 2 * stride + (radius - back * first) * LANES), kept - back * LANES)
                    near_by = shifted(real, (row + sign * dy) * stride + sign * first * LANES)
                    for c in range(channels):
                        values, sums = shifted(near_by, (1 + c) * plane), shifted(out, 2 * c * plane + row * stride)
                        neighbours = _Neighbours(values, real=near_by, direction=sign * LANES, size=terms)
                        _gather(pairs, neighbours, sums, shifted(sums, plane), cols * LANES)


@kernel
def grey_averages(image: Floats, block: Block, reach: Reach, decay: Decay, scratch: Floats, out: Floats) -> None:
    """The same, compiled with no loop over channels."""
    averages(image, Block(1, block.plane, block.stride, block.rows, block.cols), reach, decay, scratch, out)
