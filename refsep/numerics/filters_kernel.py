"""One pass of a separable filter."""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, fma, load, shifted, spread, store


def correlate(source: Floats, step: int, weights: Floats, taps: int, out: Floats, count: int) -> None:
    """out[i] = sum over t of weights[t] * source[i + t * step], for i up to `count`."""
    for i in range(0, count, 4 * LANES):
        a = b = c = d = spread(0.0)
        for t in range(taps):
            at, w = shifted(source, i + t * step), weights[t]
            a, b = fma(load(at, 0), w, a), fma(load(at, LANES), w, b)
            c, d = fma(load(at, 2 * LANES), w, c), fma(load(at, 3 * LANES), w, d)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)
