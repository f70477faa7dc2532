"""A softmax's sums over references that share their rows, a group at a time, as the patches slide down the image.

Each group's weights are taken about the peak so far, and the sums are scaled down when that rises (Milakov and
Gimelshein, 2018). So nothing larger than a group leaves the first cache.
"""

from typing import NamedTuple

from refsep.jit.buffers import Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, Vector, exp2, fma, larger, load, shifted, spread, store
from refsep.numerics.products_kernel import (
    Bank,
    Runs,
    Twelve,
    load_six,
    run_products,
    six_products,
    spread_six,
    store_pair,
    store_six,
)

Two = tuple[Vector, Vector]


class Chains(NamedTuple):
    """Filters as a stack of their rows, in which those of each lie one after another."""

    rows: Bank
    height: int
    """Rows in a filter."""
    stride: int
    """Floats from a row of the image to the next."""
    bias: Floats
    """Of the filter that ends on each row. It is hugely negative where none does."""
    ends: Offsets
    """For each filter, where its last row's products lie among its group's."""
    bounds: Ints
    """[group and one more][2]: its first row and its first filter."""
    groups: int
    values: Bank
    """What is averaged: a tap for each filter."""


class Scratch(NamedTuple):
    ring: Rows
    """The products of a group's rows with each of the last `height` rows of the image, after as many spare runs."""
    places: Ints
    """From a filter's last row, where each of its rows finds its products in that."""
    logs: Floats


@kernel
def weighted_sums(runs: Runs, follows: Ints, chains: Chains, scratch: Scratch, out: Rows) -> None:
    """The `runs` have the taps of one row. One that `follows` lies just below the one before.

    The rows of `out` are the peak, the total, then one for each column of the values. They are added to.
    """
    ring, last, bounds = scratch.ring, chains.height - 1, chains.bounds
    for g in range(chains.groups):
        row, first, count = bounds[2 * g] + 0, bounds[2 * g + 1] + 0, bounds[2 * g + 3] - bounds[2 * g + 1]
        bank = Bank(shifted(chains.rows.filters, row * runs.taps.size), chains.rows.bias, bounds[2 * g + 2] - row)
        oldest = 0
        for k in range(runs.starts.size):
            source = shifted(runs.image, runs.starts.at[k] + 0)
            for i in range(chains.height):
                own = (oldest + i - chains.height * (oldest + i > last)) * ring.stride + last * PAIR
                scratch.places[i] = own - (last - i) * PAIR
                if i < last and not (k and follows[k]):
                    target = Rows(shifted(ring.start, own), PAIR)
                    run_products(shifted(source, i * chains.stride), runs.taps, bank, target)
            oldest = (oldest + 1) * (oldest < last)
            source = shifted(source, last * chains.stride)
            peaks = _logs(source, runs.taps, bank, shifted(chains.bias, row), scratch, last)
            _add(scratch.logs, peaks, chains, first, count, Rows(shifted(out.start, k * PAIR), out.stride))


def _logs(source: Floats, taps: Offsets, bank: Bank, bias: Floats, scratch: Scratch, last: int) -> Two:
    """The products of the patches' `last` row, and with them each filter's sum over its rows. Gives their peak."""
    left = right = spread(-1e38)
    for f in range(0, bank.size, 6):
        ring = shifted(scratch.ring.start, f * PAIR)
        x = six_products(source, taps, shifted(bank.filters, f * taps.size), spread_six(bank.bias))
        store_six(Rows(shifted(ring, scratch.places[last] + 0), PAIR), x)
        x = _plus(x, spread_six(shifted(bias, f)))
        for i in range(last):
            x = _plus(x, load_six(Rows(shifted(ring, scratch.places[i] + 0), PAIR)))
        store_six(Rows(shifted(scratch.logs, f * PAIR), PAIR), x)
        left = larger(larger(larger(x[0], x[2]), larger(x[4], x[6])), larger(larger(x[8], x[10]), left))
        right = larger(larger(larger(x[1], x[3]), larger(x[5], x[7])), larger(larger(x[9], x[11]), right))
    return left, right


def _plus(x: Twelve, y: Twelve) -> Twelve:
    first = x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3], x[4] + y[4], x[5] + y[5]
    second = x[6] + y[6], x[7] + y[7], x[8] + y[8], x[9] + y[9], x[10] + y[10], x[11] + y[11]
    return first + second


def _raised(out: Rows, columns: int, peak: Vector) -> Vector:
    """Bring one vector's sums to the higher of their peak and this."""
    top = larger(peak, load(out.start, 0))
    factor = exp2(load(out.start, 0) - top)
    store(out.start, 0, top)
    for row in range(1, 2 + columns):
        store(out.start, row * out.stride, load(out.start, row * out.stride) * factor)
    return top


def _add(logs: Floats, peaks: Two, chains: Chains, first: int, count: int, out: Rows) -> None:
    values, total, mixed = chains.values, shifted(out.start, out.stride), shifted(out.start, 2 * out.stride)
    top_a = _raised(out, values.size, peaks[0])
    top_b = _raised(Rows(shifted(out.start, LANES), out.stride), values.size, peaks[1])
    sum_a, sum_b = load(total, 0), load(total, LANES)
    own, ends = shifted(values.filters, 6 * first), shifted(chains.ends.at, first)
    if values.size == 1:
        # No weight needs to be stored.
        mixed_a, mixed_b = load(mixed, 0), load(mixed, LANES)
        for r in range(count):
            at = shifted(logs, ends[r] + 0)
            a, b = exp2(load(at, 0) - top_a), exp2(load(at, LANES) - top_b)
            sum_a, sum_b = sum_a + a, sum_b + b
            mixed_a, mixed_b = fma(a, own[6 * r], mixed_a), fma(b, own[6 * r], mixed_b)
        store_pair(mixed, 0, mixed_a, mixed_b)
    else:
        for r in range(count):
            at = shifted(logs, ends[r] + 0)
            a, b = exp2(load(at, 0) - top_a), exp2(load(at, LANES) - top_b)
            sum_a, sum_b = sum_a + a, sum_b + b
            store_pair(at, 0, a, b)
        for f in range(0, values.size, 6):
            filters, sums = shifted(own, f * chains.ends.size), Rows(shifted(mixed, f * out.stride), out.stride)
            store_six(sums, six_products(logs, Offsets(ends, count), filters, load_six(sums)))
    store_pair(total, 0, sum_a, sum_b)
