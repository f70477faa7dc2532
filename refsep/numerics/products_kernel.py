"""Dot products of patches with a bank of filters, and the softmax that reduces them while in cache.

Pixels lie along the lanes. A patch is a list of offsets from its pixel, so no patch is ever copied.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, Rows, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, Vector, exp2, fma, larger, load, shifted, spread, store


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


def _six_products(source: Floats, taps: Offsets, filters: Floats, bias: Floats, out: Rows, adds: bool) -> None:
    """out[f][i] = bias[f] + sum over t of filters[t][f] * source[taps[t] + i], for one run. Or it `adds` that."""
    a0, b0 = _start(bias[0], out.start, adds)
    a1, b1 = _start(bias[1], shifted(out.start, out.stride), adds)
    a2, b2 = _start(bias[2], shifted(out.start, 2 * out.stride), adds)
    a3, b3 = _start(bias[3], shifted(out.start, 3 * out.stride), adds)
    a4, b4 = _start(bias[4], shifted(out.start, 4 * out.stride), adds)
    a5, b5 = _start(bias[5], shifted(out.start, 5 * out.stride), adds)
    for t in range(taps.size):
        at = shifted(source, taps.at[t] + 0)
        x, y, w = load(at, 0), load(at, LANES), shifted(filters, 6 * t)
        a0, b0 = fma(x, w[0], a0), fma(y, w[0], b0)
        a1, b1 = fma(x, w[1], a1), fma(y, w[1], b1)
        a2, b2 = fma(x, w[2], a2), fma(y, w[2], b2)
        a3, b3 = fma(x, w[3], a3), fma(y, w[3], b3)
        a4, b4 = fma(x, w[4], a4), fma(y, w[4], b4)
        a5, b5 = fma(x, w[5], a5), fma(y, w[5], b5)
    store_pair(out.start, 0, a0, b0)
    store_pair(out.start, out.stride, a1, b1)
    store_pair(out.start, 2 * out.stride, a2, b2)
    store_pair(out.start, 3 * out.stride, a3, b3)
    store_pair(out.start, 4 * out.stride, a4, b4)
    store_pair(out.start, 5 * out.stride, a5, b5)


def _start(bias: float, before: Floats, adds: bool) -> tuple[Vector, Vector]:
    if adds:
        return load(before, 0) + bias, load(before, LANES) + bias
    return spread(bias), spread(bias)


def store_pair(out: Floats, at: int, first: Vector, second: Vector) -> None:
    store(out, at, first)
    store(out, at + LANES, second)


def _run_products(source: Floats, taps: Offsets, bank: Bank, out: Rows, adds: bool) -> None:
    for f in range(0, bank.size, 6):
        target = Rows(shifted(out.start, f * out.stride), out.stride)
        _six_products(source, taps, shifted(bank.filters, f * taps.size), shifted(bank.bias, f), target, adds)


@kernel
def products(runs: Runs, bank: Bank, out: Rows) -> None:
    """Each filter's responses are a row of `out`, with the runs side by side."""
    for k in range(runs.starts.size):
        target = Rows(shifted(out.start, k * PAIR), out.stride)
        _run_products(shifted(runs.image, runs.starts.at[k] + 0), runs.taps, bank, target, False)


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
        _exponentiated(Rows(run, logs.stride), count, run, shifted(peak, i), shifted(total, i))


def _exponentiated(logs: Rows, count: int, out: Floats, peak: Floats, total: Floats) -> None:
    """One run. `out` has the stride of `logs`, and may be the same."""
    top_a, top_b = _peaks(logs.start, logs.stride, count)
    sum_a = sum_b = spread(0.0)
    for r in range(count):
        at = r * logs.stride
        a, b = exp2(load(logs.start, at) - top_a), exp2(load(logs.start, at + LANES) - top_b)
        store_pair(out, at, a, b)
        sum_a, sum_b = sum_a + a, sum_b + b
    store_pair(peak, 0, top_a, top_b)
    store_pair(total, 0, sum_a, sum_b)


def _one_sum(logs: Floats, count: int, values: Floats, out: Floats, stride: int) -> None:
    """With a single column of values, no weight needs to be stored."""
    tops = _peaks(logs, PAIR, count)
    for half in range(2):
        total = mixed = spread(0.0)
        for r in range(count):
            weight = exp2(load(logs, r * PAIR + half * LANES) - tops[half])
            total, mixed = total + weight, fma(weight, values[6 * r], mixed)
        store(out, half * LANES, tops[half])
        store(out, half * LANES + stride, total)
        store(out, half * LANES + 2 * stride, mixed)


class Table(NamedTuple):
    """The values to be averaged: a row for each filter of a bank, and any number of columns."""

    columns: Bank
    weights: Offsets
    """Where each filter's weights lie in the scratch."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Table":
        return cls(Bank.of(values.T), Offsets.of(np.arange(len(values)) * PAIR))


class Chained(NamedTuple):
    """Filters, and how a run's products follow from those of the run above it, each filter's from the filter before."""

    whole: Bank
    steps: Bank
    taps: Offsets
    """Of the steps: the patch's last row, and the row above its first."""
    heads: Bank
    """The filters that follow from none, whole."""
    slots: Offsets
    """Where their products lie in the scratch."""


@kernel
def weighted_sums(runs: Runs, follows: Ints, chained: Chained, table: Table, scratch: Floats, out: Rows) -> None:
    """`products`, `exponentiate` and the weights' products with the table, one run at a time.

    A run that `follows` lies just below the one before, and is worked out from that.
    The rows of `out` are the peak, the total, then one for each column of the table. `scratch` holds a run for each
    run, and two for each filter and six more. The products move back by a slot for each run, so they step in place.
    """
    bank, steps, taps, heads, slots = chained
    spare = shifted(scratch, (runs.starts.size + bank.size + 6) * PAIR)
    for k in range(runs.starts.size):
        here, source = shifted(out.start, k * PAIR), shifted(runs.image, runs.starts.at[k] + 0)
        logs = shifted(scratch, (runs.starts.size - k) * PAIR)
        if k and follows[k]:
            _run_products(source, taps, steps, Rows(logs, PAIR), True)
            _run_products(source, runs.taps, heads, Rows(spare, PAIR), False)
            for h in range(slots.size):
                store_pair(logs, slots.at[h] + 0, load(spare, h * PAIR), load(spare, h * PAIR + LANES))
        else:
            _run_products(source, runs.taps, bank, Rows(logs, PAIR), False)
        if table.columns.size == 1:
            _one_sum(logs, bank.size, table.columns.filters, here, out.stride)
        else:
            _exponentiated(Rows(logs, PAIR), bank.size, spare, here, shifted(here, out.stride))
            _run_products(spare, table.weights, table.columns, Rows(shifted(here, 2 * out.stride), out.stride), False)
