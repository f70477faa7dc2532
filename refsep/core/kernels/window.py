"""Averages over a search window, weighted by the likeness of patches.

For one offset, the distance between patches is a box sum of squared differences: column sums slide down
the rows and are added across. A block's planes are `plane` floats apart and its rows `stride`, and each
pointer is to the block's first output pixel. Scratch rows are `width` floats long.
"""

from __future__ import annotations

from refsep.core.kernels.simd import LANES, Floats, exp2, fma, inlined, larger, load, shifted, spread, store


@inlined
def start_columns(
    guide: Floats, channels: int, plane: int, stride: int, offset: int, tall: int, sums: Floats, count: int
) -> None:
    for x in range(0, count, LANES):
        total = spread(0.0)
        for c in range(channels):
            for y in range(tall):
                at = c * plane + y * stride + x
                d = load(guide, at) - load(guide, at + offset)
                total = fma(d, d, total)
        store(sums, x, total)


@inlined
def slide_columns(
    guide: Floats, channels: int, plane: int, stride: int, offset: int, tall: int, sums: Floats, count: int
) -> None:
    """From the sums that start one row above `guide` to those that start at it."""
    for c in range(channels):
        old, new = shifted(guide, c * plane - stride), shifted(guide, c * plane + (tall - 1) * stride)
        old_other, new_other = shifted(old, offset), shifted(new, offset)
        for x in range(0, count, LANES):
            a, b = load(new, x) - load(new_other, x), load(old, x) - load(old_other, x)
            store(sums, x, fma(a - b, a + b, load(sums, x)))


@inlined
def add_up(source: Floats, step: int, terms: int, out: Floats, count: int) -> None:
    for x in range(0, count, 4 * LANES):
        at = shifted(source, x)
        a, b, c, d = load(at, 0), load(at, LANES), load(at, 2 * LANES), load(at, 3 * LANES)
        for _ in range(terms - 1):
            at = shifted(at, step)
            a, b, c, d = (a + load(at, 0), b + load(at, LANES), c + load(at, 2 * LANES), d + load(at, 3 * LANES))
        store(out, x, a)
        store(out, x + LANES, b)
        store(out, x + 2 * LANES, c)
        store(out, x + 3 * LANES, d)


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
    for x in range(0, count, 2 * LANES):
        a, b, s, t = load(sums, x), load(sums, x + LANES), load(totals, x), load(totals, x + LANES)
        w, at = shifted(weights, x), x
        for _ in range(terms):
            u, v = load(w, 0), load(w, LANES)
            a, b = fma(u, load(values, at), a), fma(v, load(values, at + LANES), b)
            s, t = fma(u, load(real, at), s), fma(v, load(real, at + LANES), t)
            w, at = shifted(w, step), at + direction
        store(sums, x, a)
        store(sums, x + LANES, b)
        store(totals, x, s)
        store(totals, x + LANES, t)


@inlined
def _raise_peaks(
    weights: Floats, step: int, terms: int, real: Floats, direction: int, peaks: Floats, count: int
) -> None:
    for x in range(0, count, 2 * LANES):
        a, b = load(peaks, x), load(peaks, x + LANES)
        w, at = shifted(weights, x), x
        for _ in range(terms):
            a, b = larger(load(w, 0) * load(real, at), a), larger(load(w, LANES) * load(real, at + LANES), b)
            w, at = shifted(w, step), at + direction
        store(peaks, x, a)
        store(peaks, x + LANES, b)


def averages(
    guide: Floats,
    values: Floats,
    real: Floats,
    channels: int,
    plane: int,
    stride: int,
    rows: int,
    cols: int,
    tall: int,
    wide: int,
    radius: int,
    blend: int,
    peaks: int,
    sharpness: float,
    allowance: float,
    locality: float,
    scratch: Floats,
    width: int,
    out: Floats,
) -> None:
    """Sum w * values and w * real over every neighbour but the pixel itself.

    log2 w = -(sharpness * max(distance - allowance, 0) + locality * |offset|²), and w is summed over a
    square of side `blend`. Each pair's weight is made once and serves both pixels. The planes of `out` are
    each channel's sum and total, then the largest weight if `peaks`.
    """
    side, half = 2 * radius + 1, blend >> 1
    columns, weights = scratch, shifted(scratch, side * width)
    line, ring = shifted(scratch, 2 * side * width), shifted(scratch, (2 * side + 1) * width)
    for dy in range(radius + 1):
        first = 1 if dy == 0 else -radius
        terms, slot = radius + 1 - first, 0
        for y in range(-dy - half, rows + half):
            for k in range(terms):
                dx = first + k
                left, count = min(0, -dx), cols + abs(dx) + 2 * half
                corner = shifted(guide, (y - (tall >> 1)) * stride + left - half - (wide >> 1))
                sums, w = shifted(columns, k * width), shifted(weights, k * width + radius + left)
                if y == -dy - half or tall == 1:
                    start_columns(corner, channels, plane, stride, dy * stride + dx, tall, sums, count + wide)
                else:
                    slide_columns(corner, channels, plane, stride, dy * stride + dx, tall, sums, count + wide)
                add_up(sums, 1, wide, line, count)
                near = spread(-locality * (dy * dy + dx * dx))
                slope, target = spread(-sharpness), line if half else w
                for x in range(0, count, LANES):
                    store(target, x, exp2(fma(larger(load(line, x) - allowance, 0.0), slope, near)))
                if half:
                    recent = shifted(ring, k * blend * width)
                    add_up(line, 1, blend, shifted(recent, slot * width), count)
                    add_up(recent, width, blend, w, count)
            slot = slot + 1 if slot + 1 < blend else 0
            for back in range(2):
                # The pair's upper pixel takes from the lower one, and then the reverse.
                row, sign = y - half + back * dy, 1 - 2 * back
                if 0 <= row < rows:
                    w, step = shifted(weights, radius - back * first), width - back
                    at, target = (row + sign * dy) * stride + sign * first, shifted(out, row * stride)
                    for c in range(channels):
                        source, sums = shifted(values, c * plane + at), shifted(target, 2 * c * plane)
                        _gather(w, step, terms, source, shifted(real, at), sign, sums, shifted(sums, plane), cols)
                    if peaks:
                        top = shifted(target, 2 * channels * plane)
                        _raise_peaks(w, step, terms, shifted(real, at), sign, top, cols)
