"""The logarithm of some light, and the way back from it, each in one pass."""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, as_rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import (
    LOG2_E,
    Floats,
    Ints,
    any_positive,
    exp2,
    larger,
    load,
    load_some,
    log2,
    shifted,
    smaller,
    spread,
    store,
)

DARK = 1e-30
"""No more than this is no light at all."""
BAND = 8
"""So many rows share their extremes."""


class Dimness(NamedTuple):
    """A value may be dim if it is no more than this `share` of one within this `reach`, which is at most `BAND`."""

    share: float
    reach: int


class _Light(NamedTuple):
    values: Rows
    rows: int
    cols: int
    dark: float
    sign: float
    per_octave: float


def logs(values: np.ndarray, dark: float, sign: int, scale: float, dimness: Dimness) -> tuple[np.ndarray, bool]:
    """scale * log(sign * (values - dark)); and whether the bands' extremes prove that no value is dim or dark."""
    (_, rows, cols), out, doubts = values.shape, buffer(*values.shape, zeroed=False), np.zeros(1, "i4")
    low, high = buffer(2, -(-rows // BAND) + 2, round_up(cols) + 2 * LANES)[..., LANES:]
    for own, target in zip(as_rows(values), out, strict=True):
        light = _Light(Rows.of(own), rows, cols, dark, sign, scale / LOG2_E)
        _log(light, dimness, Rows.of(low), Rows.of(high), target, doubts)
    return out, not doubts[0]


@kernel
def _log(light: _Light, dimness: Dimness, low: Rows, high: Rows, out: Floats, doubts: Ints) -> None:
    """The extremes of the bands have a rim of zeros."""
    (values, rows, cols, dark, sign, per_octave), stride = light, low.stride
    for y in range(rows):
        band = (y // BAND + 1) * stride
        for x in range(0, cols, LANES):
            own = (load_some(values.start, y * values.stride + x, cols - x) - dark) * sign
            store(out, y * cols + x, log2(larger(own, DARK)) * per_octave)
            store(low.start, band + x, smaller(own, load(low.start, band + x)) if y % BAND else own)
            store(high.start, band + x, larger(own, load(high.start, band + x)) if y % BAND else own)
        for x in range(cols, cols + LANES):
            low.start[band + x], high.start[band + x] = math.inf, 0.0
    for band in range(1, (rows - 1) // BAND + 2):
        for x in range(0, cols, LANES):
            around, at = spread(DARK / dimness.share), shifted(high.start, band * stride + x)
            for k in range(-dimness.reach, dimness.reach + 1):
                around = larger(around, larger(load(at, k), larger(load(at, k - stride), load(at, k + stride))))
            doubts[0] |= any_positive(around * (1.001 * dimness.share) - load(low.start, band * stride + x))


def shares(logs: np.ndarray, scale: float) -> np.ndarray:
    """1 - exp(-logs / scale), with the exponent kept within 8. NaN stays NaN."""
    _shares(np.ascontiguousarray(logs, "f4"), logs.size, -LOG2_E / scale, out := buffer(*logs.shape, zeroed=False))
    return out


@kernel
def _shares(logs: Floats, count: int, factor: float, out: Floats) -> None:
    """The 1 is as `exp2` gives it, so that no pattern has a share of exactly 0."""
    one, most = exp2(spread(0.0)), 8 * LOG2_E
    for i in range(0, count, LANES):
        own = load_some(logs, i, count - i)
        store(out, i, one - exp2(smaller(larger(own * factor, -most), most)) + own * 0.0)
