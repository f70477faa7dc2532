"""Homomorphic filtering: a pattern that multiplies the picture is one that adds to its logarithm.

See Oppenheim, Schafer and Stockham (1968). `domain` says when it is used.
"""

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
from refsep.numerics.filters import blur, reach

LOG_SCALE = 0.35
"""The logarithm is scaled so that an ordinary picture spans about 1, as in training."""
DIMMEST = 0.1
"""A value under this share of those around it counts as that share, as the logarithm of a zero is infinite."""
REACH = 18
"""How far around a pixel the logarithm looks."""
AROUND = 1.5
"""The sigma over which a value is compared with those around it."""
DARK = 1e-30
"""No more than this is no light at all."""
_BAND, _NEAR, _PER_OCTAVE = 8, reach(AROUND), LOG_SCALE / LOG2_E


def of_light(values: np.ndarray, dark: float = 0.0, sign: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The scaled logarithm of the light in (channels, rows, cols), sign * (values - dark); and where any has light."""
    logs, well_lit = _logs(values, dark, sign)
    if well_lit:
        return logs, np.ones(logs.shape[1:], bool)
    light = (values - np.float32(dark)) * sign
    if (dim := light <= DIMMEST * blur(sizes := abs(light), AROUND)).any():
        # Among sparse counts the nearest few pixels are no measure of the light.
        np.copyto(light, DIMMEST * blur(sizes, 6), where=dim)
        logs = _logs(light, 0, 1)[0]
    # Where there is no light at all there is no pattern, and no edge should be made of it.
    if not (lit := light > DARK).all():
        logs = np.where(lit, logs, logs.min((1, 2), keepdims=True, where=lit, initial=0))
    return logs, np.asarray(lit.any(0))


class _Light(NamedTuple):
    values: Rows
    rows: int
    cols: int
    dark: float
    sign: float


def _logs(values: np.ndarray, dark: float, sign: int) -> tuple[np.ndarray, bool]:
    """Also whether the extremes of some bands of rows prove that no value is dim."""
    (_, rows, cols), logs, doubts = values.shape, buffer(*values.shape, zeroed=False), np.zeros(1, "i4")
    low, high = buffer(2, -(-rows // _BAND) + 2, round_up(cols) + 2 * LANES)[..., LANES:]
    for own, out in zip(as_rows(values), logs, strict=True):
        _log(_Light(Rows.of(own), rows, cols, dark, sign), Rows.of(low), Rows.of(high), out, doubts)
    return logs, not doubts[0]


@kernel
def _log(light: _Light, low: Rows, high: Rows, out: Floats, doubts: Ints) -> None:
    """The extremes of the bands have a rim of zeros."""
    (values, rows, cols, dark, sign), stride = light, low.stride
    for y in range(rows):
        band = (y // _BAND + 1) * stride
        for x in range(0, cols, LANES):
            own = (load_some(values.start, y * values.stride + x, cols - x) - dark) * sign
            store(out, y * cols + x, log2(larger(own, DARK)) * _PER_OCTAVE)
            store(low.start, band + x, smaller(own, load(low.start, band + x)) if y % _BAND else own)
            store(high.start, band + x, larger(own, load(high.start, band + x)) if y % _BAND else own)
        for x in range(cols, cols + LANES):
            low.start[band + x], high.start[band + x] = math.inf, 0.0
    for band in range(1, (rows - 1) // _BAND + 2):
        for x in range(0, cols, LANES):
            around, at = spread(DARK / DIMMEST), shifted(high.start, band * stride + x)
            for k in range(-_NEAR, _NEAR + 1):
                around = larger(around, larger(load(at, k), larger(load(at, k - stride), load(at, k + stride))))
            doubts[0] |= any_positive(around * (1.001 * DIMMEST) - load(low.start, band * stride + x))


def of_part(part: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The pattern under the logarithm that takes this part of some light."""
    return np.asarray(-LOG_SCALE * np.log((1 - part / np.where(light, light, np.inf)).clip(DIMMEST, 1 / DIMMEST)))


def to_unit_gain(logs: np.ndarray, sigma: float) -> np.ndarray:
    """Shift a log pattern of local mean 0, so that its gain has a local mean of 1 and the brightness is kept."""
    swing = ((logs - blur(logs, sigma)) / np.float32(LOG_SCALE)).clip(-4, 4)
    return logs - np.float32(LOG_SCALE) * np.log(blur(np.exp(swing), sigma))


def to_shares(logs: np.ndarray) -> np.ndarray:
    """From (patterns, ...) under the logarithm to each one's share of the pixel's value. Together they are below 1."""
    if len(logs) == 1:
        _shares(np.ascontiguousarray(logs, "f4"), logs.size, out := buffer(*logs.shape, zeroed=False))
        return out
    gains = logs / np.float32(LOG_SCALE)
    total = gains.sum(0)
    total[total == 0] = 1e-20
    gains *= np.expm1(-total.clip(-8, 8)) / -total
    return gains


@kernel
def _shares(logs: Floats, count: int, out: Floats) -> None:
    """1 - exp(-gain), with the 1 as `exp2` gives it, so that no pattern has a share of exactly 0."""
    one, most = exp2(spread(0.0)), 8 * LOG2_E
    for i in range(0, count, LANES):
        own = load_some(logs, i, count - i)
        octaves = smaller(larger(own * (-1 / _PER_OCTAVE), -most), most)
        store(out, i, one - exp2(octaves) + own * 0.0)
