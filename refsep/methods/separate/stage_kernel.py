"""One stage of `separate`: in every bin of every window, move energy between pattern, residual and memory.

Each lane is a window. A bin's energies give twelve features, and a small network turns those, their means
over the window, and the mark's bias for that frequency into six gains. Every channel gets the same gains.
"""

from __future__ import annotations

from refsep.jit.lowering import (
    LANES,
    Floats,
    Ints,
    fma,
    inlined,
    larger,
    load,
    rough_log2,
    rough_rsqrt,
    shifted,
    spread,
    store,
)
from refsep.methods.separate.windows_kernel import PAIR, analyse, synthesise

FEATURES, POOLED, HIDDEN, GAINS = 12, 25, 24, 6
POOLING_AT = 0
FIRST_AT = POOLING_AT + POOLED * HIDDEN
SECOND_AT = FIRST_AT + FEATURES * HIDDEN
THIRD_AT = SECOND_AT + (HIDDEN + 1) * HIDDEN
"""Where each layer's [input][output] weights start. The last two have their biases as a last input."""
BINS = 8
"""Bins that go through the network together."""
WIDE = FEATURES * LANES

# A bin's energies: pattern, residual, their product; memory, its products with both; then the first three
# smoothed over 3x3 bins, and the first two over 7x7.
PP, RR, PR, QQ, QP, QR, NEAR, FAR = (index * LANES for index in (0, 1, 2, 3, 4, 5, 6, 9))


@inlined
def dense(x: Floats, inputs: int, weights: Floats, outputs: int, out: Floats, count: int, low: float) -> None:
    """out = max(out + x @ weights, low), for an even count of rows of vectors, and outputs in sixes."""
    for row in range(0, count, 2):
        first, second = shifted(x, row * inputs * LANES), shifted(x, (row + 1) * inputs * LANES)
        for o in range(0, outputs, 6):
            p, q = shifted(out, (row * outputs + o) * LANES), shifted(out, ((row + 1) * outputs + o) * LANES)
            a0, a1, a2 = load(p, 0), load(p, LANES), load(p, 2 * LANES)
            a3, a4, a5 = load(p, 3 * LANES), load(p, 4 * LANES), load(p, 5 * LANES)
            b0, b1, b2 = load(q, 0), load(q, LANES), load(q, 2 * LANES)
            b3, b4, b5 = load(q, 3 * LANES), load(q, 4 * LANES), load(q, 5 * LANES)
            for i in range(inputs):
                u, v, w = load(first, i * LANES), load(second, i * LANES), shifted(weights, i * outputs + o)
                a0, b0, a1, b1 = fma(u, w[0], a0), fma(v, w[0], b0), fma(u, w[1], a1), fma(v, w[1], b1)
                a2, b2, a3, b3 = fma(u, w[2], a2), fma(v, w[2], b2), fma(u, w[3], a3), fma(v, w[3], b3)
                a4, b4, a5, b5 = fma(u, w[4], a4), fma(v, w[4], b4), fma(u, w[5], a5), fma(v, w[5], b5)
            _store_six(p, low, a0, a1, a2, a3, a4, a5)
            _store_six(q, low, b0, b1, b2, b3, b4, b5)


@inlined
def _store_six(out: Floats, low: float, a: Floats, b: Floats, c: Floats, d: Floats, e: Floats, f: Floats) -> None:
    store(out, 0, larger(a, low))
    store(out, LANES, larger(b, low))
    store(out, 2 * LANES, larger(c, low))
    store(out, 3 * LANES, larger(d, low))
    store(out, 4 * LANES, larger(e, low))
    store(out, 5 * LANES, larger(f, low))


@inlined
def _smooth(source: Floats, out: Floats, count: int, neighbours: Ints, bins: int) -> None:
    for b in range(bins):
        one, other = shifted(source, neighbours[2 * b] * WIDE), shifted(source, neighbours[2 * b + 1] * WIDE)
        for j in range(0, count * LANES, LANES):
            store(out, b * WIDE + j, (load(source, b * WIDE + j) + load(one, j) + load(other, j)) * (1 / 3))


@inlined
def describe(
    spectra: Floats,
    channels: int,
    bins: int,
    table: Floats,
    neighbours: Ints,
    energies: Floats,
    features: Floats,
    pooled: Floats,
) -> None:
    """A row of `table` is the mark's log2 density, the floor under energies, and the weight in the means."""
    for b in range(bins):
        pp = rr = qq = spread(table[3 * b + 1])
        pr = qp = qr = spread(0.0)
        for c in range(channels):
            for part in range(2):
                at = shifted(spectra, (3 * c * bins + b) * PAIR + part * LANES)
                p, q, r = load(at, 0), load(at, bins * PAIR), load(at, 2 * bins * PAIR)
                pp, rr, qq = fma(p, p, pp), fma(r, r, rr), fma(q, q, qq)
                pr, qp, qr = fma(p, r, pr), fma(q, p, qp), fma(q, r, qr)
        _store_six(shifted(energies, b * WIDE), -1e38, pp, rr, pr, qq, qp, qr)
    _smooth(energies, features, 3, neighbours, bins)
    _smooth(features, shifted(energies, NEAR), 3, shifted(neighbours, 2 * bins), bins)
    _smooth(shifted(energies, NEAR), features, 2, shifted(neighbours, 4 * bins), bins)
    _smooth(features, shifted(energies, FAR), 2, shifted(neighbours, 6 * bins), bins)
    for j in range(2 * FEATURES):
        store(pooled, j * LANES, 0.0)
    even = spread(1 / bins)
    for b in range(bins):
        e, f, level = shifted(energies, b * WIDE), shifted(features, b * WIDE), spread(table[3 * b] * -0.125)
        for j in (PP, RR, QQ, NEAR, NEAR + RR, FAR, FAR + RR):
            store(f, j, fma(rough_log2(load(e, j)), 0.125, level))
        p, r, q = rough_rsqrt(load(e, PP)), rough_rsqrt(load(e, RR)), rough_rsqrt(load(e, QQ))
        store(f, PR, load(e, PR) * p * r)
        store(f, QP, load(e, QP) * q * p)
        store(f, QR, load(e, QR) * q * r)
        store(f, NEAR + PR, load(e, NEAR + PR) * rough_rsqrt(load(e, NEAR)) * rough_rsqrt(load(e, NEAR + RR)))
        whole = fma(load(e, NEAR + PR), 1.99, load(e, NEAR) + load(e, NEAR + RR))
        store(f, WIDE - LANES, fma(rough_log2(whole), 0.125, level))
        for j in range(0, WIDE, LANES):
            store(pooled, j, fma(load(f, j), table[3 * b + 2], load(pooled, j)))
            store(pooled, WIDE + j, fma(load(f, j), even, load(pooled, WIDE + j)))


@inlined
def window_bias(pooled: Floats, weights: Floats, out: Floats) -> None:
    for o in range(HIDDEN):
        total = spread(0.0)
        for i in range(POOLED):
            total = fma(load(pooled, i * LANES), weights[POOLING_AT + i * HIDDEN + o], total)
        store(out, o * LANES, total)


@inlined
def network(
    features: Floats, shared: Floats, bias: Floats, weights: Floats, first: Floats, second: Floats, gains: Floats
) -> None:
    """For `BINS` bins. Two rectified layers, then gains that level off near ±2."""
    for b in range(BINS):
        for o in range(HIDDEN):
            store(first, (b * HIDDEN + o) * LANES, load(shared, o * LANES) + bias[b * HIDDEN + o])
            store(second, (b * HIDDEN + o) * LANES, weights[SECOND_AT + HIDDEN * HIDDEN + o])
        for o in range(GAINS):
            store(gains, (b * GAINS + o) * LANES, weights[THIRD_AT + HIDDEN * GAINS + o])
    dense(features, FEATURES, shifted(weights, FIRST_AT), HIDDEN, first, BINS, 0.0)
    dense(first, HIDDEN, shifted(weights, SECOND_AT), HIDDEN, second, BINS, 0.0)
    dense(second, HIDDEN, shifted(weights, THIRD_AT), GAINS, gains, BINS, -1e30)
    for j in range(0, BINS * GAINS * LANES, LANES):
        y = load(gains, j)
        store(gains, j, y * rough_rsqrt(fma(y * y, 0.25, 1.0)))


def stage(
    state: Floats,
    cover: Floats,
    channels: int,
    pitch: int,
    across: int,
    windows: int,
    n: int,
    taper: Floats,
    turns: Floats,
    order: Ints,
    neighbours: Ints,
    table: Floats,
    bias: Floats,
    weights: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """`state` is each channel's pattern, memory and residual; `out` takes the changes to the first two.

    `cover` has two rows: each window's share of missing pixels, and 1 for a window or 0 for a spare lane.
    """
    bins, plane = (n // 2 + 1) * n, n * n // 4 * pitch
    pooled, shared, gains = scratch, shifted(scratch, 32 * LANES), shifted(scratch, 64 * LANES)
    first = shifted(gains, BINS * GAINS * LANES)
    second, line = shifted(first, BINS * HIDDEN * LANES), shifted(first, 2 * BINS * HIDDEN * LANES)
    energies = shifted(line, n * PAIR)
    features, spectra = shifted(energies, bins * WIDE), shifted(energies, 2 * bins * WIDE)
    for w in range(0, windows, LANES):
        for j in range(3 * channels):
            spectrum = shifted(spectra, j * bins * PAIR)
            analyse(shifted(state, j * plane + w), pitch, across, n, taper, turns, order, line, spectrum, PAIR)
        describe(spectra, channels, bins, table, neighbours, energies, features, pooled)
        store(pooled, 2 * WIDE, load(cover, w))
        wanted = load(cover, pitch + w)
        window_bias(pooled, weights, shared)
        for start in range(0, bins, BINS):
            network(
                shifted(features, start * WIDE), shared, shifted(bias, start * HIDDEN), weights, first, second, gains
            )
            for c in range(channels):
                for b in range(BINS):
                    g = shifted(gains, b * GAINS * LANES)
                    for part in range(2):
                        at = shifted(spectra, (3 * c * bins + start + b) * PAIR + part * LANES)
                        p, q, r = load(at, 0), load(at, bins * PAIR), load(at, 2 * bins * PAIR)
                        for j in range(2):
                            own = shifted(g, 3 * j * LANES)
                            change = p * load(own, 0) + q * load(own, LANES) + r * load(own, 2 * LANES)
                            store(at, j * bins * PAIR, change * wanted)
        for j in range(2 * channels):
            spectrum = shifted(spectra, (j + (j >> 1)) * bins * PAIR)
            synthesise(shifted(out, j * plane + w), pitch, across, n, taper, turns, order, line, spectrum, PAIR)
