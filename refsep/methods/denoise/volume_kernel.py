"""Averages over a search window on another plane, weighted by the likeness of patches that span several planes.

A block of rows is one run of floats, margins and all, so each step for an offset is a plain loop that stays in cache.
Pointers are to a block's first output pixel, and steps are in floats.
"""

from typing import NamedTuple

from refsep.jit.buffers import Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import (
    OCTAVE,
    RAISED,
    Floats,
    Vector,
    fma,
    load,
    parted,
    quick_exp2,
    shifted,
    smaller,
    spread,
    store,
)
from refsep.methods.denoise.window_kernel import Decay, Reach


class Pair(NamedTuple):
    """The pixel's own plane and the one that is searched."""

    own: Floats
    other: Floats
    """The first layer of each one's patches. A layer is one channel of one plane."""
    values: Floats
    """The searched plane's channels, times `real`."""
    real: Floats
    """1 where its pixels are measured."""
    layers: int
    same: int
    """1 if the two are one plane, on which a pixel is not its own neighbour."""
    distance: float
    """The square of that between them."""


class Block(NamedTuple):
    channels: int
    layer: int
    """Floats from one layer to the next."""
    stride: int
    """Floats from one row to the next."""
    size: int
    """Floats from the first output pixel to the last."""


def _sums(source: Floats, step: int, terms: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b, c, d = load(source, 0), load(source, LANES), load(source, 2 * LANES), load(source, 3 * LANES)
    for term in range(1, terms):
        at = shifted(source, term * step)
        a, b, c, d = a + load(at, 0), b + load(at, LANES), c + load(at, 2 * LANES), d + load(at, 3 * LANES)
    return a, b, c, d


def _store(out: Floats, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(out, 0, a)
    store(out, LANES, b)
    store(out, 2 * LANES, c)
    store(out, 3 * LANES, d)


def _down(line: Floats, count: int, stride: int, rows: int) -> None:
    """Each becomes the sum of itself and those below it."""
    for x in range(0, count, 4 * LANES):
        a, b, c, d = _sums(shifted(line, x), stride, rows)
        _store(shifted(line, x), a, b, c, d)


def _squares(own: Rows, other: Floats, layers: int, out: Floats, count: int) -> None:
    for x in range(0, count, 4 * LANES):
        a = b = c = d = spread(0.0)
        for layer in range(layers):
            ours, theirs = shifted(own.start, x + layer * own.stride), shifted(other, x + layer * own.stride)
            p, q = load(ours, 0) - load(theirs, 0), load(ours, LANES) - load(theirs, LANES)
            r, s = load(ours, 2 * LANES) - load(theirs, 2 * LANES), load(ours, 3 * LANES) - load(theirs, 3 * LANES)
            a, b, c, d = fma(p, p, a), fma(q, q, b), fma(r, r, c), fma(s, s, d)
        _store(shifted(out, x), a, b, c, d)


def _add(out: Floats, values: Floats, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    a, b = fma(a, load(values, 0), load(out, 0)), fma(b, load(values, LANES), load(out, LANES))
    c = fma(c, load(values, 2 * LANES), load(out, 2 * LANES))
    _store(out, a, b, c, fma(d, load(values, 3 * LANES), load(out, 3 * LANES)))


def _weight(raised: Vector, top: Vector) -> Vector:
    return quick_exp2(*parted(smaller(raised, top)))


@kernel
def volume_averages(pair: Pair, block: Block, reach: Reach, decay: Decay, line: Floats, out: Rows) -> None:
    """Add w to the first row of `out`, and w * value to one more for each channel, over a round window."""
    channels, layer, stride, size = block
    tall, wide, radius, blend = reach
    half = blend >> 1
    corner = -((tall >> 1) + half) * stride - (wide >> 1) - half
    weighed, slope = size + 2 * half * (stride + 1), spread(-OCTAVE * decay.sharpness)
    for dy in range(-radius, radius + 1):
        for dx in range(-radius, radius + 1):
            apart, offset = dy * dy + dx * dx, dy * stride + dx
            if apart > radius * (radius + 1) or (pair.same and not apart):
                continue
            own, other = Rows(shifted(pair.own, corner), layer), shifted(pair.other, corner + offset)
            _squares(own, other, pair.layers, line, weighed + (tall - 1) * stride + wide)
            _down(line, weighed + wide, stride, tall)
            top = spread(RAISED - OCTAVE * decay.locality * (apart + pair.distance))
            near = top - slope * decay.allowance
            for x in range(0, weighed, 4 * LANES):
                a, b, c, d = _sums(shifted(line, x), 1, wide)
                a, b = _weight(fma(a, slope, near), top), _weight(fma(b, slope, near), top)
                c, d = _weight(fma(c, slope, near), top), _weight(fma(d, slope, near), top)
                _store(shifted(line, x), a, b, c, d)
            _down(line, size + blend, stride, blend)
            for x in range(0, size, 4 * LANES):
                a, b, c, d = _sums(shifted(line, x), 1, blend)
                _add(shifted(out.start, x), shifted(pair.real, x + offset), a, b, c, d)
                for channel in range(channels):
                    values = shifted(pair.values, channel * layer + x + offset)
                    _add(shifted(out.start, (channel + 1) * out.stride + x), values, a, b, c, d)
