"""Fourier transforms in which every lane is a separate signal, and long correlations built on them.

A complex element is a vector of real parts with its imaginary parts `gap` floats further on. Transforms
are in place and unscaled, for lengths that are powers of two. `forward` leaves its frequencies in
bit-reversed order and `backward` takes them so, which spares both a shuffle.
`turns` holds the cosine and sine of -2 pi k / n, for each k below n.
"""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, Ints, Vector, inlined, load, shifted, store
from refsep.numerics.products_kernel import RUN, six_products


@inlined
def _put_turned(data: Floats, gap: int, re: Vector, im: Vector, turn: Floats) -> None:
    store(data, 0, re * turn[0] - im * turn[1])
    store(data, gap, re * turn[1] + im * turn[0])


@inlined
def _get_unturned(data: Floats, gap: int, turn: Floats) -> tuple[Vector, Vector]:
    re, im = load(data, 0), load(data, gap)
    return re * turn[0] + im * turn[1], im * turn[0] - re * turn[1]


@inlined
def _pairs(data: Floats, n: int, step: int, gap: int) -> None:
    for k in range(n >> 1):
        for part in range(2):
            at = 2 * k * step + part * gap
            a, b = load(data, at), load(data, at + step)
            store(data, at, a + b)
            store(data, at + step, a - b)


@inlined
def forward(data: Floats, n: int, step: int, gap: int, turns: Floats) -> None:
    span, groups = n, 1
    while span >= 4:
        quarter = (span >> 2) * step
        for group in range(groups):
            for j in range(span >> 2):
                p = shifted(data, (group * span + j) * step)
                q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
                ar, ai = load(p, 0) + load(r, 0), load(p, gap) + load(r, gap)
                br, bi = load(p, 0) - load(r, 0), load(p, gap) - load(r, gap)
                cr, ci = load(q, 0) + load(s, 0), load(q, gap) + load(s, gap)
                dr, di = load(q, 0) - load(s, 0), load(q, gap) - load(s, gap)
                store(p, 0, ar + cr)
                store(p, gap, ai + ci)
                _put_turned(q, gap, ar - cr, ai - ci, shifted(turns, 4 * j * groups))
                _put_turned(r, gap, br + di, bi - dr, shifted(turns, 2 * j * groups))
                _put_turned(s, gap, br - di, bi + dr, shifted(turns, 6 * j * groups))
        span, groups = span >> 2, groups << 2
    if span == 2:
        _pairs(data, n, step, gap)


@inlined
def backward(data: Floats, n: int, step: int, gap: int, turns: Floats) -> None:
    span, groups = 4, n >> 2
    if n & 0x2AAAAAAA:
        _pairs(data, n, step, gap)
        span, groups = 8, n >> 3
    while span <= n:
        quarter = (span >> 2) * step
        for group in range(groups):
            for j in range(span >> 2):
                p = shifted(data, (group * span + j) * step)
                q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
                qr, qi = _get_unturned(q, gap, shifted(turns, 4 * j * groups))
                rr, ri = _get_unturned(r, gap, shifted(turns, 2 * j * groups))
                sr, si = _get_unturned(s, gap, shifted(turns, 6 * j * groups))
                ar, ai, cr, ci = load(p, 0) + qr, load(p, gap) + qi, load(p, 0) - qr, load(p, gap) - qi
                br, bi, dr, di = rr + sr, ri + si, si - ri, rr - sr
                store(p, 0, ar + br)
                store(p, gap, ai + bi)
                store(r, 0, ar - br)
                store(r, gap, ai - bi)
                store(q, 0, cr + dr)
                store(q, gap, ci + di)
                store(s, 0, cr - dr)
                store(s, gap, ci - di)
        span, groups = span << 2, groups >> 2


def correlate_strip(
    spectrum: Floats,
    spectrum_stride: int,
    offsets: Ints,
    taps: int,
    filters: Floats,
    bias: Floats,
    count: int,
    n: int,
    turns: Floats,
    order: Ints,
    scratch: Floats,
    rows: int,
    out: Floats,
    stride: int,
) -> None:
    """The responses of `count` filters on `rows` x 32 pixels, from a strip transformed down its columns.

    At each frequency a response is a short complex sum along the row. `filters` holds it as real products,
    [three filters][frequency][tap][6], after six zeros. The two halves of a run share one inverse transform.
    """
    bins = (n >> 1) + 1
    sums = shifted(scratch, 3 * n * RUN)
    for f in range(0, count, 3):
        for x in range(0, 32, RUN):
            for k in range(bins):
                weights = shifted(filters, 6 + 2 * taps * (f * bins + 3 * k))
                six_products(shifted(spectrum, k * spectrum_stride + x), offsets, taps, weights, filters, sums, RUN)
                for j in range(3):
                    ar, br = load(sums, 2 * j * RUN), load(sums, 2 * j * RUN + LANES)
                    ai, bi = load(sums, (2 * j + 1) * RUN), load(sums, (2 * j + 1) * RUN + LANES)
                    there, mirrored = (j * n + order[k]) * RUN, (j * n + order[(n - k) & (n - 1)]) * RUN
                    store(scratch, mirrored, ar + bi)
                    store(scratch, mirrored + LANES, br - ai)
                    store(scratch, there, ar - bi)
                    store(scratch, there + LANES, br + ai)
            for j in range(3):
                signal = shifted(scratch, j * n * RUN)
                backward(signal, n, RUN, LANES, turns)
                for y in range(rows):
                    at = (f + j) * stride + 32 * y + x
                    store(out, at, load(signal, y * RUN) + bias[f + j])
                    store(out, at + LANES, load(signal, y * RUN + LANES) + bias[f + j])
