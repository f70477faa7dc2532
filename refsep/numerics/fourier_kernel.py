"""Fourier transforms in which every lane is a separate signal.

A complex element is a `PAIR`: a vector of real parts, then one of imaginary parts. Transforms are in place and
unscaled. `forward` leaves its frequencies in bit-reversed order and `backward` takes them so, which spares both a
shuffle.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, Vector, load, shifted, store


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


def _put_turned(data: Floats, re: Vector, im: Vector, turns: Floats, by: int) -> None:
    if by:
        re, im = re * turns[by] - im * turns[by + 1], re * turns[by + 1] + im * turns[by]
    store(data, 0, re)
    store(data, LANES, im)


def _get_unturned(data: Floats, turns: Floats, by: int) -> tuple[Vector, Vector]:
    re, im = load(data, 0), load(data, LANES)
    if by:
        return re * turns[by] + im * turns[by + 1], im * turns[by] - re * turns[by + 1]
    return re, im


def _pairs(data: Floats, n: int) -> None:
    for k in range(n >> 1):
        for part in range(2):
            at = 2 * k * PAIR + part * LANES
            a, b = load(data, at), load(data, at + PAIR)
            store(data, at, a + b)
            store(data, at + PAIR, a - b)


def _split(p: Floats, quarter: int, turns: Floats, by: int) -> None:
    q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
    ar, ai = load(p, 0) + load(r, 0), load(p, LANES) + load(r, LANES)
    br, bi = load(p, 0) - load(r, 0), load(p, LANES) - load(r, LANES)
    cr, ci = load(q, 0) + load(s, 0), load(q, LANES) + load(s, LANES)
    dr, di = load(q, 0) - load(s, 0), load(q, LANES) - load(s, LANES)
    store(p, 0, ar + cr)
    store(p, LANES, ai + ci)
    _put_turned(q, ar - cr, ai - ci, turns, 4 * by)
    _put_turned(r, br + di, bi - dr, turns, 2 * by)
    _put_turned(s, br - di, bi + dr, turns, 6 * by)


def _join(p: Floats, quarter: int, turns: Floats, by: int) -> None:
    q, r, s = shifted(p, quarter), shifted(p, 2 * quarter), shifted(p, 3 * quarter)
    qr, qi = _get_unturned(q, turns, 4 * by)
    rr, ri = _get_unturned(r, turns, 2 * by)
    sr, si = _get_unturned(s, turns, 6 * by)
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


def forward(data: Floats, fourier: Transform) -> None:
    span, groups = fourier.n, 1
    while span >= 4:
        quarter = (span >> 2) * PAIR
        for group in range(groups):
            _split(shifted(data, group * span * PAIR), quarter, fourier.turns, 0)
        for j in range(1, span >> 2):
            for group in range(groups):
                _split(shifted(data, (group * span + j) * PAIR), quarter, fourier.turns, j * groups)
        span, groups = span >> 2, groups << 2
    if span == 2:
        _pairs(data, fourier.n)


def backward(data: Floats, fourier: Transform) -> None:
    n, span, groups = fourier.n, 4, fourier.n >> 2
    if n & 0x2AAAAAAA:
        _pairs(data, n)
        span, groups = 8, n >> 3
    while span <= n:
        quarter = (span >> 2) * PAIR
        for group in range(groups):
            _join(shifted(data, group * span * PAIR), quarter, fourier.turns, 0)
        for j in range(1, span >> 2):
            for group in range(groups):
                _join(shifted(data, (group * span + j) * PAIR), quarter, fourier.turns, j * groups)
        span, groups = span << 2, groups >> 2
