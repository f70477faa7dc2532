"""`stage.corrections` as a kernel. Each lane is a window, and nothing leaves the cache between the transforms."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, buffer
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import (
    PAIR,
    Floats,
    Ints,
    Vector,
    any_positive,
    fma,
    larger,
    load,
    rough_log2,
    rough_rsqrt,
    shifted,
    spread,
    store,
)
from refsep.methods.separate.estimators.spectral.stage import (
    CROSS,
    FEATURES,
    GAINS,
    HIDDEN,
    POOLED,
    Features,
    Spectrum,
    Stage,
)
from refsep.methods.separate.estimators.spectral.stft_kernel import Windows, analyse, synthesise

BINS = 8
"""Bins that go through the network together."""
WIDE = FEATURES * LANES
Six = tuple[Vector, ...]

# Where each feature lies among a bin's, and the energy that it is made from among the bin's energies.
PP, RR, PR, QQ, QP, QR, NEAR, FAR, TOTAL = (
    Features._fields.index(name) * LANES
    for name in (
        *("pattern", "residual", "pattern_residual", "memory", "memory_pattern", "memory_residual"),
        *("near_pattern", "far_pattern", "near_total"),
    )
)


class Scratch(NamedTuple):
    """The working arrays for one vector of windows. Every entry is a vector."""

    pooled: Floats
    shared: Floats
    """The pooled inputs' part in the first layer."""
    first: Floats
    """[`BINS`][`HIDDEN`]: the first layer's outputs."""
    second: Floats
    gains: Floats
    """[`BINS`][`GAINS`]"""
    line: Floats
    energies: Floats
    """[bin][`FEATURES`], as are the features."""
    features: Floats
    smoothed: Floats
    """[bin][3]: some energies, smoothed one way."""
    spectra: Floats
    """[channel][P, Q, R][bin][2]"""
    awake: Ints
    """The list of a layer's inputs that are not 0."""

    @classmethod
    def of(cls, windows: Windows, in_place: bool = False) -> "Scratch":
        """`in_place`, the features replace the energies, so that a large window takes less of the cache."""
        n = windows.grid.fourier.n
        bins, layer = (n // 2 + 1) * n, BINS * HIDDEN
        sizes: tuple[int, ...] = (POOLED, HIDDEN, layer, layer, BINS * GAINS, 2 * n, bins * FEATURES)
        sizes += (0 if in_place else bins * FEATURES, 3 * bins, 6 * windows.channels * bins)
        whole = buffer(sum(sizes), LANES, zeroed=False)
        parts = (whole[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True))
        scratch = cls._make((*parts, np.zeros(HIDDEN, "i4")))
        return scratch._replace(features=scratch.energies) if in_place else scratch


def corrections(windows: Windows, stage: Stage) -> np.ndarray:
    """Each channel's ΔP and ΔM, packed."""
    out = buffer(2 * windows.channels, *windows.images.shape[1:])
    _correct(windows, stage, Scratch.of(windows, in_place=True), out)
    return out


@kernel
def _correct(windows: Windows, stage: Stage, scratch: Scratch, out: Floats) -> None:
    n, channels, spectra = windows.grid.fourier.n, windows.channels, scratch.spectra
    bins, plane = (n // 2 + 1) * n, n * n // 4 * windows.grid.pitch
    for w in range(0, windows.size, LANES):
        look(windows, w, stage, scratch)
        wanted = load(windows.wanted, w)
        for start in range(0, bins, BINS):
            network(stage, start, scratch)
            for c in range(channels):
                for b in range(BINS):
                    g = shifted(scratch.gains, b * GAINS * LANES)
                    for part in range(2):
                        at = shifted(spectra, (3 * c * bins + start + b) * PAIR + part * LANES)
                        p, q, r = load(at, 0), load(at, bins * PAIR), load(at, 2 * bins * PAIR)
                        for j in range(2):
                            own = shifted(g, 3 * j * LANES)
                            change = p * load(own, 0) + q * load(own, LANES) + r * load(own, 2 * LANES)
                            store(at, j * bins * PAIR, change * wanted)
        for j in range(2 * channels):
            spectrum = shifted(spectra, (j + (j >> 1)) * bins * PAIR)
            synthesise(spectrum, windows.grid, scratch.line, shifted(out, j * plane + w))


def look(windows: Windows, w: int, stage: Stage, scratch: Scratch) -> None:
    """The spectra and features of the windows from `w` on, and the part of the first layer that their bins share."""
    n = windows.grid.fourier.n
    bins, plane = (n // 2 + 1) * n, n * n // 4 * windows.grid.pitch
    for j in range(3 * windows.channels):
        spectrum = shifted(scratch.spectra, j * bins * PAIR)
        analyse(shifted(windows.images, j * plane + w), windows.grid, scratch.line, spectrum)
    _describe(windows.channels, bins, windows.neighbours, stage.mark, scratch)
    store(scratch.pooled, 2 * WIDE, load(windows.missing, w))
    for o in range(0, HIDDEN, 6):
        sums = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for i in range(POOLED):
            w = shifted(stage.first, i * HIDDEN + o)
            weights = spread(w[0]), spread(w[1]), spread(w[2]), spread(w[3]), spread(w[4]), spread(w[5])
            sums = _added(sums, weights, load(scratch.pooled, i * LANES))
        _store_six(shifted(scratch.shared, o * LANES), -1e38, sums)


def network(stage: Stage, start: int, scratch: Scratch) -> None:
    """`stage.gains` for the `BINS` bins from `start` on."""
    first, second, gains = scratch.first, scratch.second, scratch.gains
    for row in range(0, BINS, 2):
        x, bias = shifted(scratch.features, (start + row) * WIDE), shifted(stage.bias, (start + row) * HIDDEN)
        for o in range(0, HIDDEN, 6):
            shared, weights = _load_six(shifted(scratch.shared, o * LANES)), shifted(stage.first, POOLED * HIDDEN + o)
            pair = _plus(shared, shifted(bias, o)), _plus(shared, shifted(bias, HIDDEN + o))
            dense(x, FEATURES, Rows(weights, HIDDEN), pair, shifted(first, (row * HIDDEN + o) * LANES), 0.0)
    _layer(first, stage.second, HIDDEN, second, 0.0, scratch.awake)
    _layer(second, stage.third, GAINS, gains, -1e30, scratch.awake)
    for j in range(0, BINS * GAINS * LANES, LANES):
        y = load(gains, j)
        store(gains, j, y * rough_rsqrt(fma(y * y, 0.25, 1.0)))


def _layer(inputs: Floats, weights: Floats, outputs: int, out: Floats, low: float, awake: Ints) -> None:
    """Two bins at a time. Nearly half of the inputs are 0 in every lane of both, and those are skipped."""
    for row in range(0, BINS, 2):
        x, count = shifted(inputs, row * HIDDEN * LANES), 0
        for i in range(HIDDEN):
            awake[count] = i
            count += any_positive(larger(load(x, i * LANES), load(x, (HIDDEN + i) * LANES)))
        for o in range(0, outputs, 6):
            b, target = shifted(weights, HIDDEN * outputs + o), shifted(out, (row * outputs + o) * LANES)
            bias = spread(b[0]), spread(b[1]), spread(b[2]), spread(b[3]), spread(b[4]), spread(b[5])
            sums = bias, bias
            for k in range(count):
                # Adding 0 widens the index to the type that `dense` passes, so `_term` is compiled once.
                sums = _term(sums, x, HIDDEN, Rows(shifted(weights, o), outputs), awake[k] + 0)
            _store_six(target, low, sums[0])
            _store_six(shifted(target, outputs * LANES), low, sums[1])


def dense(x: Floats, inputs: int, weights: Rows, before: tuple[Six, Six], out: Floats, low: float) -> None:
    """max(before + x @ weights, low), for two rows of vectors and six outputs. `out` is as wide as the weights."""
    for i in range(inputs):
        before = _term(before, x, inputs, weights, i)
    _store_six(out, low, before[0])
    _store_six(shifted(out, weights.stride * LANES), low, before[1])


def _term(sums: tuple[Six, Six], x: Floats, inputs: int, weights: Rows, i: int) -> tuple[Six, Six]:
    (a0, a1, a2, a3, a4, a5), (b0, b1, b2, b3, b4, b5) = sums
    u, v, w = load(x, i * LANES), load(x, (inputs + i) * LANES), shifted(weights.start, i * weights.stride)
    a0, b0, a1, b1 = fma(u, w[0], a0), fma(v, w[0], b0), fma(u, w[1], a1), fma(v, w[1], b1)
    a2, b2, a3, b3 = fma(u, w[2], a2), fma(v, w[2], b2), fma(u, w[3], a3), fma(v, w[3], b3)
    a4, b4, a5, b5 = fma(u, w[4], a4), fma(v, w[4], b4), fma(u, w[5], a5), fma(v, w[5], b5)
    return (a0, a1, a2, a3, a4, a5), (b0, b1, b2, b3, b4, b5)


def _load_six(at: Floats) -> Six:
    return (
        load(at, 0),
        load(at, LANES),
        load(at, 2 * LANES),
        load(at, 3 * LANES),
        load(at, 4 * LANES),
        load(at, 5 * LANES),
    )


def _plus(x: Six, b: Floats) -> Six:
    return x[0] + b[0], x[1] + b[1], x[2] + b[2], x[3] + b[3], x[4] + b[4], x[5] + b[5]


def _added(sums: Six, x: Six, factor: Vector) -> Six:
    a, b, c, d, e, f = sums
    return (
        fma(x[0], factor, a),
        fma(x[1], factor, b),
        fma(x[2], factor, c),
        fma(x[3], factor, d),
        fma(x[4], factor, e),
        fma(x[5], factor, f),
    )


def _store_six(out: Floats, low: float, values: Six) -> None:
    a, b, c, d, e, f = values
    store(out, 0, larger(a, low))
    store(out, LANES, larger(b, low))
    store(out, 2 * LANES, larger(c, low))
    store(out, 3 * LANES, larger(d, low))
    store(out, 4 * LANES, larger(e, low))
    store(out, 5 * LANES, larger(f, low))


def _smooth(source: Rows, out: Rows, count: int, neighbours: Ints, bins: int) -> None:
    for b in range(bins):
        own, target = shifted(source.start, b * source.stride), shifted(out.start, b * out.stride)
        one = shifted(source.start, neighbours[2 * b] * source.stride)
        other = shifted(source.start, neighbours[2 * b + 1] * source.stride)
        for j in range(0, count * LANES, LANES):
            store(target, j, (load(own, j) + load(one, j) + load(other, j)) * (1 / 3))


def _describe(channels: int, bins: int, neighbours: Ints, mark: Spectrum, scratch: Scratch) -> None:
    """`stage.features`, and their two means over each window."""
    spectra, energies, features, pooled = scratch.spectra, scratch.energies, scratch.features, scratch.pooled
    for b in range(bins):
        pp = rr = qq = spread(mark.floor[b])
        pr = qp = qr = spread(0.0)
        for c in range(channels):
            for part in range(2):
                at = shifted(spectra, (3 * c * bins + b) * PAIR + part * LANES)
                p, q, r = load(at, 0), load(at, bins * PAIR), load(at, 2 * bins * PAIR)
                pp, rr, qq = fma(p, p, pp), fma(r, r, rr), fma(q, q, qq)
                pr, qp, qr = fma(p, r, pr), fma(q, p, qp), fma(q, r, qr)
        _store_six(shifted(energies, b * WIDE), -1e38, (pp, rr, pr, qq, qp, qr))
    near, smoothed = Rows(shifted(energies, NEAR), WIDE), Rows(scratch.smoothed, 3 * LANES)
    _smooth(Rows(energies, WIDE), smoothed, 3, neighbours, bins)
    _smooth(smoothed, near, 3, shifted(neighbours, 2 * bins), bins)
    _smooth(near, smoothed, 2, shifted(neighbours, 4 * bins), bins)
    _smooth(smoothed, Rows(shifted(energies, FAR), WIDE), 2, shifted(neighbours, 6 * bins), bins)
    for b in range(bins):
        e, f, level = shifted(energies, b * WIDE), shifted(features, b * WIDE), spread(mark.density[b] * -0.125)
        p, r, q = rough_rsqrt(load(e, PP)), rough_rsqrt(load(e, RR)), rough_rsqrt(load(e, QQ))
        whole = fma(load(e, NEAR + PR), CROSS, load(e, NEAR) + load(e, NEAR + RR))
        store(f, TOTAL, fma(rough_log2(whole), 0.125, level))
        store(f, PR, load(e, PR) * p * r)
        store(f, QP, load(e, QP) * q * p)
        store(f, QR, load(e, QR) * q * r)
        store(f, NEAR + PR, load(e, NEAR + PR) * rough_rsqrt(load(e, NEAR)) * rough_rsqrt(load(e, NEAR + RR)))
        for j in (PP, RR, QQ, NEAR, NEAR + RR, FAR, FAR + RR):
            store(f, j, fma(rough_log2(load(e, j)), 0.125, level))
    for j in range(0, WIDE, 6 * LANES):
        marked = plain = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(0.0)
        for b in range(bins):
            six = _load_six(shifted(features, b * WIDE + j))
            marked, plain = _added(marked, six, mark.share[b]), _added(plain, six, 1 / bins)
        _store_six(shifted(pooled, j), -1e38, marked)
        _store_six(shifted(pooled, WIDE + j), -1e38, plain)
