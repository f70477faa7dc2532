"""Dot products of patches with a bank of filters, and the softmax that reduces them while in cache.

Pixels lie along the lanes. A patch is a list of offsets from its pixel, so no patch is ever copied.
Filters come packed in sixes, as [group][tap][6]: six filters by two vectors fill the registers.
"""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, Ints, Vector, exp2, fma, inlined, larger, load, shifted, spread, store

RUN = 2 * LANES


@inlined
def six_products(
    source: Floats, offsets: Ints, taps: int, filters: Floats, bias: Floats, out: Floats, stride: int
) -> None:
    """out[f * stride + i] = bias[f] + sum over t of filters[t][f] * source[offsets[t] + i], for one run."""
    a0 = b0 = spread(bias[0])
    a1 = b1 = spread(bias[1])
    a2 = b2 = spread(bias[2])
    a3 = b3 = spread(bias[3])
    a4 = b4 = spread(bias[4])
    a5 = b5 = spread(bias[5])
    for t in range(taps):
        at = shifted(source, offsets[t] + 0)
        x, y, w = load(at, 0), load(at, LANES), shifted(filters, 6 * t)
        a0, b0 = fma(x, w[0], a0), fma(y, w[0], b0)
        a1, b1 = fma(x, w[1], a1), fma(y, w[1], b1)
        a2, b2 = fma(x, w[2], a2), fma(y, w[2], b2)
        a3, b3 = fma(x, w[3], a3), fma(y, w[3], b3)
        a4, b4 = fma(x, w[4], a4), fma(y, w[4], b4)
        a5, b5 = fma(x, w[5], a5), fma(y, w[5], b5)
    store_run(out, 0, a0, b0)
    store_run(out, stride, a1, b1)
    store_run(out, 2 * stride, a2, b2)
    store_run(out, 3 * stride, a3, b3)
    store_run(out, 4 * stride, a4, b4)
    store_run(out, 5 * stride, a5, b5)


@inlined
def store_run(out: Floats, at: int, first: Floats, second: Floats) -> None:
    store(out, at, first)
    store(out, at + LANES, second)


@inlined
def products(
    source: Floats,
    starts: Ints,
    runs: int,
    offsets: Ints,
    taps: int,
    filters: Floats,
    bias: Floats,
    count: int,
    out: Floats,
    stride: int,
) -> None:
    """The responses of `count` filters on the runs of pixels at `starts`, one filter a row of `out`."""
    for k in range(runs):
        for f in range(0, count, 6):
            target = shifted(out, f * stride + k * RUN)
            at = shifted(source, starts[k] + 0)
            six_products(at, offsets, taps, shifted(filters, f * taps), shifted(bias, f), target, stride)


@inlined
def _peaks(logs: Floats, stride: int, count: int) -> tuple[Vector, Vector]:
    a, b = load(logs, 0), load(logs, LANES)
    for r in range(count):
        a, b = larger(load(logs, r * stride), a), larger(load(logs, r * stride + LANES), b)
    return a, b


@inlined
def exponentiate(logs: Floats, stride: int, count: int, pixels: int, peak: Floats, total: Floats) -> None:
    """Replace each column of base-2 logs by 2**(log - the column's peak), and give its peak and sum."""
    for i in range(0, pixels, RUN):
        top_a, top_b = _peaks(shifted(logs, i), stride, count)
        sum_a = sum_b = spread(0.0)
        for r in range(count):
            at = i + r * stride
            a, b = exp2(load(logs, at) - top_a), exp2(load(logs, at + LANES) - top_b)
            store_run(logs, at, a, b)
            sum_a, sum_b = sum_a + a, sum_b + b
        store_run(peak, i, top_a, top_b)
        store_run(total, i, sum_a, sum_b)


@inlined
def _one_sum(logs: Floats, count: int, values: Floats, out: Floats, stride: int) -> None:
    """With a single column of values, no weight needs to be stored."""
    tops = _peaks(logs, RUN, count)
    for half in range(2):
        total = mixed = spread(0.0)
        for r in range(count):
            weight = exp2(load(logs, r * RUN + half * LANES) - tops[half])
            total, mixed = total + weight, fma(weight, values[6 * r], mixed)
        store(out, half * LANES, tops[half])
        store(out, half * LANES + stride, total)
        store(out, half * LANES + 2 * stride, mixed)


def weighted_sums(
    source: Floats,
    starts: Ints,
    places: Ints,
    runs: int,
    offsets: Ints,
    taps: int,
    filters: Floats,
    bias: Floats,
    count: int,
    values: Floats,
    columns: int,
    rows: Ints,
    scratch: Floats,
    out: Floats,
    stride: int,
) -> None:
    """`products`, `exponentiate` and the weights' products with `values`, one run at a time.

    The rows of `out` are the peak, the total, then one for each column of `values`, which is packed like
    `filters` and followed by six zeros. A run goes to its entry of `places`. `rows[r]` is r * RUN.
    """
    zeros = shifted(values, (columns + 5) // 6 * 6 * count)
    for k in range(runs):
        here = shifted(out, places[k] + 0)
        products(source, shifted(starts, k), 1, offsets, taps, filters, bias, count, scratch, RUN)
        if columns == 1:
            _one_sum(scratch, count, values, here, stride)
        else:
            exponentiate(scratch, RUN, count, RUN, here, shifted(here, stride))
            for c in range(0, columns, 6):
                target = shifted(here, (2 + c) * stride)
                six_products(scratch, rows, count, shifted(values, c * count), zeros, target, stride)


def texton_terms(
    responses: Floats,
    stride: int,
    pixels: int,
    clusters: int,
    components: int,
    sharpness: float,
    centres: Floats,
    channels: int,
    logs: Floats,
    values: Floats,
) -> None:
    """Equations 5 and 6 from responses ordered as each cluster's locality term, then its components.

    `centres` is [channel][cluster][1 + components]: the centre pixels of the mean and the components.
    """
    size = components + 1
    for k in range(clusters):
        first = shifted(responses, k * size * stride)
        for i in range(0, pixels, LANES):
            energy = spread(0.0)
            for j in range(1, size):
                c = load(first, j * stride + i)
                energy = fma(c, c, energy)
            store(logs, k * stride + i, load(first, i) - energy * sharpness)
            for channel in range(channels):
                centre = shifted(centres, (channel * clusters + k) * size)
                value = spread(centre[0])
                for j in range(1, size):
                    value = fma(load(first, j * stride + i), centre[j], value)
                store(values, (channel * clusters + k) * stride + i, value)
