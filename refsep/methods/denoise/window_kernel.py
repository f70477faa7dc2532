"""Averages over a search window, weighted by the likeness of patches.

Each lane is a block of its own, so an array is [plane][row][column][lane] and every shift is aligned.
For one offset, the distance between patches is a box sum of squared differences, kept as running sums down
the columns and along the row. Pointers are to a block's first output pixel, and steps are in floats.
"""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, Vector, exp2, fma, inlined, larger, load, shifted, spread, store
from refsep.numerics.products_kernel import store_run


@inlined
def _start(
    sums: Floats, count: int, top: Floats, offset: int, channels: int, plane: int, tall: int, stride: int
) -> None:
    for c in range(channels):
        for row in range(tall):
            source = shifted(top, c * plane + row * stride)
            for x in range(0, count, LANES):
                d = load(source, x) - load(source, x + offset)
                store(sums, x, fma(d, d, load(sums, x)))


@inlined
def _slid(sums: Floats, x: int, old: Floats, new: Floats, offset: int, channels: int, plane: int) -> Vector:
    """Move one column's sum down a row."""
    total = load(sums, x)
    for c in range(channels):
        at = c * plane + x
        a, b = load(new, at) - load(new, at + offset), load(old, at) - load(old, at + offset)
        total = fma(a - b, a + b, total)
    store(sums, x, total)
    return total


@inlined
def _gather(
    weights: Floats,
    step: int,
    terms: int,
    values: Floats,
    real: Floats,
    direction: int,
    sums: Floats,
    totals: Floats,
    count: int,
) -> None:
    """Add one row of neighbours: term k weighs `weights[k * step]` and lies k * `direction` further on."""
    for x in range(0, count, 4 * LANES):
        a, b, c, d = _four(sums, x)
        e, f, g, h = _four(totals, x)
        w, value, counted = shifted(weights, x), shifted(values, x), shifted(real, x)
        for _ in range(terms):
            p, q, r, s = _four(w, 0)
            a, e = fma(p, load(value, 0), a), fma(p, load(counted, 0), e)
            b, f = fma(q, load(value, LANES), b), fma(q, load(counted, LANES), f)
            c, g = fma(r, load(value, 2 * LANES), c), fma(r, load(counted, 2 * LANES), g)
            d, h = fma(s, load(value, 3 * LANES), d), fma(s, load(counted, 3 * LANES), h)
            w, value, counted = shifted(w, step), shifted(value, direction), shifted(counted, direction)
        store_run(sums, x, a, b)
        store_run(sums, x + 2 * LANES, c, d)
        store_run(totals, x, e, f)
        store_run(totals, x + 2 * LANES, g, h)


@inlined
def _four(source: Floats, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    return load(source, x), load(source, x + LANES), load(source, x + 2 * LANES), load(source, x + 3 * LANES)


@inlined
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


@inlined
def averages(
    image: Floats,
    channels: int,
    plane: int,
    stride: int,
    rows: int,
    cols: int,
    tall: int,
    wide: int,
    radius: int,
    blend: int,
    sharpness: float,
    allowance: float,
    locality: float,
    scratch: Floats,
    out: Floats,
) -> None:
    """Sum w and w * value over every real neighbour but the pixel itself.

    log2 w = -(sharpness * max(distance - allowance, 0) + locality * |offset|²), and w is summed over a
    square of side `blend`. The planes of `image` are the channels, then 1 where a pixel is real, then the
    channels times that. Those of `out` are each channel's sum and total.
    """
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
                    _start(sums, count + span, old, offset, channels, plane, tall, stride)
                distance = leaving = spread(0.0)
                for x in range(0, span, LANES):
                    distance = distance + _slid(sums, x, old, new, offset, channels, plane)
                near, target = fma(lowest, sharpness, -locality * (dy * dy + dx * dx)), line if half else weights
                for x in range(0, count, LANES):
                    distance = distance + (_slid(sums, x + span, old, new, offset, channels, plane) - leaving)
                    leaving = load(sums, x)
                    store(line, x, fma(larger(distance, lowest), slope, near))
                for x in range(0, count, 2 * LANES):
                    store_run(target, x, exp2(load(line, x)), exp2(load(line, x + LANES)))
                if half:
                    _blend(line, count, blend, weights, shifted(sums, (2 + slot) * stride))
            slot = slot + 1 if slot + 1 < blend else 0
            for back in range(2):
                # A pair's weight serves both its pixels: the upper takes from the lower, and then the reverse.
                row, sign = y - half + back * dy, 1 - 2 * back
                if 0 <= row < rows:
                    weights = shifted(scratch, 2 * stride + (radius - back * first) * LANES)
                    near_by = shifted(real, (row + sign * dy) * stride + sign * first * LANES)
                    for c in range(channels):
                        values, sums = shifted(near_by, (1 + c) * plane), shifted(out, 2 * c * plane + row * stride)
                        totals = shifted(sums, plane)
                        _gather(
                            weights,
                            kept - back * LANES,
                            terms,
                            values,
                            near_by,
                            sign * LANES,
                            sums,
                            totals,
                            cols * LANES,
                        )


def grey_averages(
    image: Floats,
    channels: int,
    plane: int,
    stride: int,
    rows: int,
    cols: int,
    tall: int,
    wide: int,
    radius: int,
    blend: int,
    sharpness: float,
    allowance: float,
    locality: float,
    scratch: Floats,
    out: Floats,
) -> None:
    """The same, compiled with no loop over channels."""
    averages(
        image, 1, plane, stride, rows, cols, tall, wide, radius, blend, sharpness, allowance, locality, scratch, out
    )
