"""Dot products of patches with a bank of filters, and the softmax that reduces them while in cache.

Pixels lie along the lanes. A patch is a list of offsets from its pixel, so no patch is ever copied.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, Rows, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Vector, exp2, fma, larger, load, shifted, spread, store

Twelve = tuple[Vector, ...]
"""Six runs."""


class Bank(NamedTuple):
    """Filters in sixes, because six filters by two vectors fill the registers."""

    filters: Floats
    """[group][tap][6]"""
    bias: Floats
    size: int

    @classmethod
    def of(cls, filters: np.ndarray, bias: np.ndarray | float = 0.0) -> "Bank":
        """From one filter a row. The last six are made up with zeros."""
        size, taps = filters.shape
        rows, padded = np.zeros((round_up(size, 6), taps), "f4"), np.zeros(round_up(size, 6), "f4")
        rows[:size], padded[:size] = filters, bias
        return cls(rows.reshape(-1, 6, taps).transpose(0, 2, 1).ravel(), padded, size)


class Runs(NamedTuple):
    """The patches of some runs of `PAIR` neighbouring pixels."""

    image: Floats
    starts: Offsets
    """Of each run's first patch in the image."""
    taps: Offsets
    """Of each sample from the start of its patch."""


def six_products(source: Floats, taps: Offsets, filters: Floats, start: Twelve) -> Twelve:
    """[f][i] = start[f][i] + sum over t of filters[t][f] * source[taps[t] + i], for one run."""
    a0, b0, a1, b1, a2, b2, a3, b3, a4, b4, a5, b5 = start
    for t in range(taps.size):
        at = shifted(source, taps.at[t] + 0)
        x, y, w = load(at, 0), load(at, LANES), shifted(filters, 6 * t)
        a0, b0 = fma(x, w[0], a0), fma(y, w[0], b0)
        a1, b1 = fma(x, w[1], a1), fma(y, w[1], b1)
        a2, b2 = fma(x, w[2], a2), fma(y, w[2], b2)
        a3, b3 = fma(x, w[3], a3), fma(y, w[3], b3)
        a4, b4 = fma(x, w[4], a4), fma(y, w[4], b4)
        a5, b5 = fma(x, w[5], a5), fma(y, w[5], b5)
    return a0, b0, a1, b1, a2, b2, a3, b3, a4, b4, a5, b5


def spread_six(six: Floats) -> Twelve:
    a, b, c, d, e, f = spread(six[0]), spread(six[1]), spread(six[2]), spread(six[3]), spread(six[4]), spread(six[5])
    return a, a, b, b, c, c, d, d, e, e, f, f


def load_six(rows: Rows) -> Twelve:
    at, step = rows
    first = _load_pair(at, 0) + _load_pair(at, step) + _load_pair(at, 2 * step)
    return first + _load_pair(at, 3 * step) + _load_pair(at, 4 * step) + _load_pair(at, 5 * step)


def store_six(out: Rows, runs: Twelve) -> None:
    store_pair(out.start, 0, runs[0], runs[1])
    store_pair(out.start, out.stride, runs[2], runs[3])
    store_pair(out.start, 2 * out.stride, runs[4], runs[5])
    store_pair(out.start, 3 * out.stride, runs[6], runs[7])
    store_pair(out.start, 4 * out.stride, runs[8], runs[9])
    store_pair(out.start, 5 * out.stride, runs[10], runs[11])


def _load_pair(source: Floats, at: int) -> tuple[Vector, Vector]:
    return load(source, at), load(source, at + LANES)


def store_pair(out: Floats, at: int, first: Vector, second: Vector) -> None:
    store(out, at, first)
    store(out, at + LANES, second)


def run_products(source: Floats, taps: Offsets, bank: Bank, out: Rows) -> None:
    for f in range(0, bank.size, 6):
        sums = six_products(source, taps, shifted(bank.filters, f * taps.size), spread_six(shifted(bank.bias, f)))
        store_six(Rows(shifted(out.start, f * out.stride), out.stride), sums)


@kernel
def products(runs: Runs, bank: Bank, out: Rows) -> None:
    """Each filter's responses are a row of `out`, with the runs side by side."""
    for k in range(runs.starts.size):
        target = Rows(shifted(out.start, k * PAIR), out.stride)
        run_products(shifted(runs.image, runs.starts.at[k] + 0), runs.taps, bank, target)


def _peaks(logs: Floats, stride: int, count: int) -> tuple[Vector, Vector]:
    a, b = c, d = load(logs, 0), load(logs, LANES)
    for r in range((count + 1) >> 1):
        one, other = shifted(logs, r * stride), shifted(logs, (count - 1 - r) * stride)
        a, b = larger(load(one, 0), a), larger(load(one, LANES), b)
        c, d = larger(load(other, 0), c), larger(load(other, LANES), d)
    return larger(a, c), larger(b, d)


@kernel
def exponentiate(logs: Rows, count: int, pixels: int, peak: Floats, total: Floats) -> None:
    """Replace each column of base-2 logs by 2**(log - the column's peak), and give its peak and sum."""
    for i in range(0, pixels, PAIR):
        run = shifted(logs.start, i)
        top_a, top_b = _peaks(run, logs.stride, count)
        sum_a = sum_b = spread(0.0)
        for r in range(count):
            at = r * logs.stride
            a, b = exp2(load(run, at) - top_a), exp2(load(run, at + LANES) - top_b)
            store_pair(run, at, a, b)
            sum_a, sum_b = sum_a + a, sum_b + b
        store_pair(peak, i, top_a, top_b)
        store_pair(total, i, sum_a, sum_b)
