"""The adjoint of `refsep.core.kernels.sorting.stage`, which gives a loss's gradients.

The rough logarithm and root are differentiated as if they were exact.
"""

from __future__ import annotations

import ctypes
import inspect
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from refsep.jit.lowering import (
    LANES,
    Floats,
    Ints,
    fma,
    if_positive,
    inlined,
    load,
    shifted,
    spread,
    sqrt,
    store,
    type_of,
)
from refsep.methods.separate import stage_kernel as sorting
from refsep.methods.separate.stage_kernel import (
    BINS,
    FAR,
    FEATURES,
    FIRST_AT,
    GAINS,
    HIDDEN,
    NEAR,
    POOLED,
    PP,
    PR,
    QP,
    QQ,
    QR,
    RR,
    SECOND_AT,
    THIRD_AT,
    WIDE,
)
from refsep.methods.separate.windows_kernel import PAIR, analyse, synthesise

SLOPE = 0.125 / np.log(2)
WEIGHTS = THIRD_AT + (HIDDEN + 1) * GAINS


@inlined
def _add(out: Floats, at: int, value: Floats) -> None:
    store(out, at, load(out, at) + value)


@inlined
def _clear(out: Floats, vectors: int) -> None:
    for j in range(vectors):
        store(out, j * LANES, 0.0)


@inlined
def _outer(x: Floats, inputs: int, d: Floats, outputs: int, out: Floats) -> None:
    """out[i][o] += sum over bins of x[i] * d[o], lane by lane."""
    for i in range(0, inputs, 2):
        for o in range(0, outputs, 6):
            a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = spread(0.0)
            for b in range(BINS):
                u, v = load(x, (b * inputs + i) * LANES), load(x, (b * inputs + i + 1) * LANES)
                w = shifted(d, (b * outputs + o) * LANES)
                a0, b0 = fma(u, load(w, 0), a0), fma(v, load(w, 0), b0)
                a1, b1 = fma(u, load(w, LANES), a1), fma(v, load(w, LANES), b1)
                a2, b2 = fma(u, load(w, 2 * LANES), a2), fma(v, load(w, 2 * LANES), b2)
                a3, b3 = fma(u, load(w, 3 * LANES), a3), fma(v, load(w, 3 * LANES), b3)
                a4, b4 = fma(u, load(w, 4 * LANES), a4), fma(v, load(w, 4 * LANES), b4)
                a5, b5 = fma(u, load(w, 5 * LANES), a5), fma(v, load(w, 5 * LANES), b5)
            _add_six(shifted(out, (i * outputs + o) * LANES), a0, a1, a2, a3, a4, a5)
            _add_six(shifted(out, ((i + 1) * outputs + o) * LANES), b0, b1, b2, b3, b4, b5)


@inlined
def _add_six(out: Floats, a: Floats, b: Floats, c: Floats, d: Floats, e: Floats, f: Floats) -> None:
    _add(out, 0, a)
    _add(out, LANES, b)
    _add(out, 2 * LANES, c)
    _add(out, 3 * LANES, d)
    _add(out, 4 * LANES, e)
    _add(out, 5 * LANES, f)


@inlined
def _layer(
    x: Floats, inputs: int, d: Floats, outputs: int, turned: Floats, sums: Floats, back: Floats, biases: Floats
) -> None:
    """From the gradient `d` at a layer's outputs to those of its weights, its biases and its inputs."""
    _outer(x, inputs, d, outputs, sums)
    for o in range(0, outputs * LANES, LANES):
        total = load(biases, o)
        for b in range(BINS):
            total = total + load(d, b * outputs * LANES + o)
        store(biases, o, total)
    _clear(back, BINS * inputs)
    sorting.dense(d, outputs, turned, inputs, back, BINS, -1e38)


@inlined
def _unsmooth(d: Floats, out: Floats, count: int, neighbours: Ints, bins: int) -> None:
    for b in range(bins):
        for j in range(0, count * LANES, LANES):
            third = load(d, b * WIDE + j) * (1 / 3)
            _add(out, b * WIDE + j, third)
            _add(out, neighbours[2 * b] * WIDE + j, third)
            _add(out, neighbours[2 * b + 1] * WIDE + j, third)


@inlined
def _uncosine(e: Floats, d: Floats, product: int, one: int, other: int) -> None:
    scaled = load(d, product) / (sqrt(load(e, one)) * sqrt(load(e, other)))
    half = scaled * load(e, product) * -0.5
    store(d, product, scaled)
    _add(d, one, half / load(e, one))
    _add(d, other, half / load(e, other))


@inlined
def _undescribe(
    energies: Floats, d: Floats, spare: Floats, pooled: Floats, table: Floats, neighbours: Ints, bins: int
) -> None:
    """Turn the features' gradients `d` into the energies'."""
    for b in range(bins):
        e, here = shifted(energies, b * WIDE), shifted(d, b * WIDE)
        for j in range(0, WIDE, LANES):
            _add(here, j, load(pooled, j) * table[3 * b + 2] + load(pooled, WIDE + j) * (1 / bins))
        for j in (PP, RR, QQ, NEAR, NEAR + RR, FAR, FAR + RR):
            store(here, j, load(here, j) * SLOPE / load(e, j))
        _uncosine(e, here, PR, PP, RR)
        _uncosine(e, here, QP, QQ, PP)
        _uncosine(e, here, QR, QQ, RR)
        _uncosine(e, here, NEAR + PR, NEAR, NEAR + RR)
        whole = load(here, WIDE - LANES) * SLOPE / fma(load(e, NEAR + PR), 1.99, load(e, NEAR) + load(e, NEAR + RR))
        _add(here, NEAR, whole)
        _add(here, NEAR + RR, whole)
        _add(here, NEAR + PR, whole * 1.99)
        _clear(shifted(spare, b * WIDE), 5)
    _unsmooth(shifted(d, FAR), spare, 2, shifted(neighbours, 6 * bins), bins)
    _unsmooth(spare, shifted(d, NEAR), 2, shifted(neighbours, 4 * bins), bins)
    _unsmooth(shifted(d, NEAR), shifted(spare, 2 * LANES), 3, shifted(neighbours, 2 * bins), bins)
    _unsmooth(shifted(spare, 2 * LANES), d, 3, neighbours, bins)


def _stage(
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
    turned: Floats,
    given: Floats,
    scratch: Floats,
    out: Floats,
    sums: Floats,
    bias_sums: Floats,
) -> None:
    """From the gradient `given` at the changes to those at the state, the weights and the biases.

    `turned` holds each layer's weights transposed. `sums` and `bias_sums` keep the lanes apart.
    """
    bins, plane, block = (n // 2 + 1) * n, n * n // 4 * pitch, BINS * HIDDEN * LANES
    pooled, shared, d_shared = scratch, shifted(scratch, 32 * LANES), shifted(scratch, 64 * LANES)
    gains, d_gains = shifted(scratch, block), shifted(scratch, block + BINS * GAINS * LANES)
    first, second = shifted(scratch, 2 * block), shifted(scratch, 3 * block)
    d_first, d_second, line = (shifted(scratch, 4 * block), shifted(scratch, 5 * block), shifted(scratch, 6 * block))
    energies = shifted(line, n * PAIR)
    features, d_features = shifted(energies, bins * WIDE), shifted(energies, 2 * bins * WIDE)
    spectra = shifted(energies, 3 * bins * WIDE)
    backs, step = shifted(spectra, 3 * channels * bins * PAIR), bins * PAIR
    for w in range(0, windows, LANES):
        for j in range(5 * channels):
            k = j - 3 * channels
            source = shifted(state, j * plane + w) if k < 0 else shifted(given, k * plane + w)
            target = shifted(spectra, j * step) if k < 0 else shifted(backs, (k + (k >> 1)) * step)
            analyse(source, pitch, across, n, taper, turns, order, line, target, PAIR)
        sorting.describe(spectra, channels, bins, table, neighbours, energies, features, pooled)
        store(pooled, 2 * WIDE, load(cover, w))
        sorting.window_bias(pooled, weights, shared)
        _clear(d_shared, HIDDEN)
        for start in range(0, bins, BINS):
            x = shifted(features, start * WIDE)
            sorting.network(x, shared, shifted(bias, start * HIDDEN), weights, first, second, gains)
            _clear(d_gains, BINS * GAINS)
            # The bins off the first and last rows each stand for two.
            twice = 2.0 if n <= start < bins - n else 1.0
            for b in range(BINS):
                g, d = shifted(gains, b * GAINS * LANES), shifted(d_gains, b * GAINS * LANES)
                for part in range(2 * channels):
                    at = (3 * (part >> 1) * bins + start + b) * PAIR + (part & 1) * LANES
                    u, v = load(backs, at), load(backs, at + step)
                    for j in range(3):
                        _add(d, j * LANES, u * load(spectra, at + j * step))
                        _add(d, (3 + j) * LANES, v * load(spectra, at + j * step))
                        store(backs, at + j * step, u * load(g, j * LANES) + v * load(g, (3 + j) * LANES))
                for j in range(0, GAINS * LANES, LANES):
                    room = if_positive(1.0 - load(g, j) * load(g, j) * 0.25, 1.0 - load(g, j) * load(g, j) * 0.25)
                    store(d, j, load(d, j) * fma(room, sqrt(room), 0.002) * twice)
            third, middle = shifted(sums, THIRD_AT * LANES), shifted(sums, SECOND_AT * LANES)
            _layer(
                second,
                HIDDEN,
                d_gains,
                GAINS,
                shifted(turned, THIRD_AT),
                third,
                d_second,
                shifted(third, HIDDEN * GAINS * LANES),
            )
            for j in range(0, block, LANES):
                store(d_second, j, if_positive(load(second, j), load(d_second, j)))
            _layer(
                first,
                HIDDEN,
                d_second,
                HIDDEN,
                shifted(turned, SECOND_AT),
                middle,
                d_first,
                shifted(middle, HIDDEN * HIDDEN * LANES),
            )
            for j in range(0, block, LANES):
                store(d_first, j, if_positive(load(first, j), load(d_first, j)))
                _add(bias_sums, start * HIDDEN * LANES + j, load(d_first, j))
            back = shifted(d_features, start * WIDE)
            _layer(
                x, FEATURES, d_first, HIDDEN, shifted(turned, FIRST_AT), shifted(sums, FIRST_AT * LANES), back, d_shared
            )
        for i in range(POOLED):
            total = spread(0.0)
            for o in range(HIDDEN):
                _add(sums, (i * HIDDEN + o) * LANES, load(pooled, i * LANES) * load(d_shared, o * LANES))
                total = fma(load(d_shared, o * LANES), weights[i * HIDDEN + o], total)
            store(pooled, i * LANES, total)
        _undescribe(energies, d_features, features, pooled, table, neighbours, bins)
        for b in range(bins):
            d, once = shifted(d_features, b * WIDE), 0.5 if n <= b < bins - n else 1.0
            for part in range(2 * channels):
                at = (3 * (part >> 1) * bins + b) * PAIR + (part & 1) * LANES
                p, q, r = (
                    load(spectra, at) * once,
                    load(spectra, at + step) * once,
                    load(spectra, at + 2 * step) * once,
                )
                _add(backs, at, p * load(d, PP) * 2.0 + q * load(d, QP) + r * load(d, PR))
                _add(backs, at + step, q * load(d, QQ) * 2.0 + p * load(d, QP) + r * load(d, QR))
                _add(backs, at + 2 * step, r * load(d, RR) * 2.0 + p * load(d, PR) + q * load(d, QR))
        for j in range(3 * channels):
            synthesise(
                shifted(out, j * plane + w), pitch, across, n, taper, turns, order, line, shifted(backs, j * step), PAIR
            )


@cache
def stage() -> Callable[..., None]:
    """The compiled kernel, taking arrays and whole numbers."""
    kinds = [parameter.annotation for parameter in inspect.signature(_stage).parameters.values()]
    compiled = numba.cfunc(numba.void(*(type_of[kind] for kind in kinds)), error_model="numpy")(_stage)
    function = ctypes.CFUNCTYPE(None, *(ctypes.c_int64 if kind == "int" else ctypes.c_void_p for kind in kinds))(
        compiled.address
    )

    def call(*arguments: np.ndarray | int, keep: object = compiled) -> None:
        function(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in arguments))

    return call
