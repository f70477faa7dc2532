"""Fourier transforms in which every lane is a separate signal, and long correlations built on them.

A complex element is a `PAIR`: a vector of real parts, then one of imaginary parts. Transforms are in place and
unscaled. `forward` leaves its frequencies in bit-reversed order and `backward` takes them so, which spares both a
shuffle.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import CHUNK, Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, Vector, load, shifted, store
from refsep.numerics.products_kernel import Bank, six_products


class Transform(NamedTuple):
    n: int
    """The length, a power of two."""
    turns: Floats
    """The cosine and sine of -2 pi k / n, for each k below n."""
    order: Ints
    """Each index with its bits reversed."""


@cache
def transform(n: int) -> Transform:
    turns = np.exp(-2j * np.pi * np.arange(n) / n).astype("c8").view("f4")
    return Transform(n, turns, np.arange(n, dtype="i4").reshape([2] * (n.bit_length() - 1)).T.ravel())


def _put_turned(data: Floats, re: Vector, im: Vector, turn: Floats) -> None:
    store(data, 0, re * turn[0] - im * turn[1])
    store(data, LANES, re * turn[1] + im * turn[0])


def _get_unturned(data: Floats, turn: Floats) -> tuple[Vector, Vector]:
    re, im = load(data, 0), load(data, LANES)
    return re * turn[0] + im * turn[1], im * turn[0] - re * turn[1]


def _pairs(data: Floats, n: int) -> None:
    for k in range(n >> 1):
        for part in range(2):
            at = 2 * k * PAIR + part * LANES
            a, b = load(data, at), load(data, at + PAIR)
            store(data, at, a + b)
            store(data, at + PAIR, a - b)


def forward(data: Floats, fourier: Transform) -> None:
    n, turns = fourier.n, fourier.turns
    span, groups = n, 1
    while span >= 4:
        quarter = (span >> 2) * PAIR
        for group in range(groups):
            for j in range(span >> 2):
                p = shifted(data, (group * span + j) * PAIR)
                q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
                ar, ai = load(p, 0) + load(r, 0), load(p, LANES) + load(r, LANES)
                br, bi = load(p, 0) - load(r, 0), load(p, LANES) - load(r, LANES)
                cr, ci = load(q, 0) + load(s, 0), load(q, LANES) + load(s, LANES)
                dr, di = load(q, 0) - load(s, 0), load(q, LANES) - load(s, LANES)
                store(p, 0, ar + cr)
                store(p, LANES, ai + ci)
                _put_turned(q, ar - cr, ai - ci, shifted(turns, 4 * j * groups))
                _put_turned(r, br + di, bi - dr, shifted(turns, 2 * j * groups))
                _put_turned(s, br - di, bi + dr, shifted(turns, 6 * j * groups))
        span, groups = span >> 2, groups << 2
    if span == 2:
        _pairs(data, n)


def backward(data: Floats, fourier: Transform) -> None:
    n, turns = fourier.n, fourier.turns
    span, groups = 4, n >> 2
    if n & 0x2AAAAAAA:
        _pairs(data, n)
        span, groups = 8, n >> 3
    while span <= n:
        quarter = (span >> 2) * PAIR
        for group in range(groups):
            for j in range(span >> 2):
                p = shifted(data, (group * span + j) * PAIR)
                q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
                qr, qi = _get_unturned(q, shifted(turns, 4 * j * groups))
                rr, ri = _get_unturned(r, shifted(turns, 2 * j * groups))
                sr, si = _get_unturned(s, shifted(turns, 6 * j * groups))
                ar, ai, cr, ci = load(p, 0) + qr, load(p, LANES) + qi, load(p, 0) - qr, load(p, LANES) - qi
                br, bi, dr, di = rr + sr, ri + si, si - ri, rr - sr
                store(p, 0, ar + br)
                store(p, LANES, ai + bi)
                store(r, 0, ar - br)
                store(r, LANES, ai - bi)
                store(q, 0, cr + dr)
                store(q, LANES, ci + di)
                store(s, 0, cr - dr)
                store(s, LANES, ci - di)
        span, groups = span << 2, groups >> 2


class Strip(NamedTuple):
    """Some rows of an image, transformed down the columns."""

    spectrum: Rows
    """A row for each frequency."""
    taps: Offsets
    """Of a patch's real and imaginary samples in such a row."""
    rows: int
    """How many rows of responses it gives."""


@kernel
def correlate_strip(strip: Strip, bank: Bank, fourier: Transform, scratch: Floats, out: Rows) -> None:
    """Each filter's responses on the strip's rows by `CHUNK` pixels, as a row of `out`.

    At each frequency a response is a short complex sum along the row. The bank holds it as real products,
    [three filters][frequency][tap][6], after six zeros. The two halves of a run share one inverse transform.
    """
    n, order, spectrum = fourier.n, fourier.order, strip.spectrum
    bins = (n >> 1) + 1
    sums = shifted(scratch, 3 * n * PAIR)
    for f in range(0, bank.size, 3):
        for x in range(0, CHUNK, PAIR):
            for k in range(bins):
                source = shifted(spectrum.start, k * spectrum.stride + x)
                weights = shifted(bank.filters, 6 + 2 * strip.taps.size * (f * bins + 3 * k))
                six_products(source, strip.taps, weights, bank.filters, Rows(sums, PAIR), False)
                for j in range(3):
                    ar, br = load(sums, 2 * j * PAIR), load(sums, 2 * j * PAIR + LANES)
                    ai, bi = load(sums, (2 * j + 1) * PAIR), load(sums, (2 * j + 1) * PAIR + LANES)
                    there, mirrored = (j * n + order[k]) * PAIR, (j * n + order[(n - k) & (n - 1)]) * PAIR
                    store(scratch, mirrored, ar + bi)
                    store(scratch, mirrored + LANES, br - ai)
                    store(scratch, there, ar - bi)
                    store(scratch, there + LANES, br + ai)
            for j in range(3):
                signal = shifted(scratch, j * n * PAIR)
                backward(signal, fourier)
                for y in range(strip.rows):
                    at = (f + j) * out.stride + CHUNK * y + x
                    store(out.start, at, load(signal, y * PAIR) + bank.bias[f + j])
                    store(out.start, at + LANES, load(signal, y * PAIR + LANES) + bank.bias[f + j])
