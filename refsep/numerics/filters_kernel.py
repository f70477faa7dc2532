"""A separable filter as a kernel. It makes eight rows at a time, which stay in cache between the two passes."""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, as_rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Ints, Vector, fma, load, load_some, shifted, spread, store

GROUP = 8
Eight = tuple[Vector, ...]


class Pass(NamedTuple):
    """Along one axis: out[i] = sum over t of weights[t] * values[sources[i + t]], for i up to `outputs`."""

    weights: Floats
    size: int
    sources: Ints
    """-1 stands for a zero. They go on for a `GROUP` beyond the last that is needed."""
    length: int
    """That of the values."""
    more: int
    """The places that are added at each of their ends."""
    outputs: int


class Planes(NamedTuple):
    start: Floats
    size: int
    plane_stride: int
    row_stride: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Planes":
        """From (..., rows, cols)."""
        planes = as_rows(values.reshape(math.prod(values.shape[:-2]), *values.shape[-2:]))
        return cls(planes, len(planes), planes.strides[0] // 4, planes.strides[1] // 4)


def _added(sums: Eight, values: Eight, weight: Vector) -> Eight:
    a, b, c, d, e, f, g, h = sums
    a, b, c = fma(values[0], weight, a), fma(values[1], weight, b), fma(values[2], weight, c)
    d, e, f = fma(values[3], weight, d), fma(values[4], weight, e), fma(values[5], weight, f)
    return a, b, c, d, e, f, fma(values[6], weight, g), fma(values[7], weight, h)


def _zeros() -> Eight:
    zero = spread(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


def _slid(window: Eight, values: Rows, row: int, cols: int) -> Eight:
    _, b, c, d, e, f, g, h = window
    return b, c, d, e, f, g, h, load_some(values.start, row * values.stride, cols if row >= 0 else 0)


def _store(out: Rows, x: int, rows: int, sums: Eight) -> None:
    for row in range(GROUP):
        if row < rows:
            store(out.start, row * out.stride + x, sums[row])


def _fill_ends(line: Floats, across: Pass) -> None:
    """Zeros follow them, for the spare lanes."""
    store(line, across.length + across.more, 0.0)
    for x in range(across.more):
        for at in (x, across.length + across.more + x):
            line[at - across.more] = line[across.sources[at]] if across.sources[at] >= 0 else 0.0


def go_down(values: Rows, top: int, down: Pass, across: Pass, lines: Rows) -> None:
    """The first pass for a `GROUP` of rows, with their ends. Each vector that is loaded serves all of them."""
    sources = shifted(down.sources, top)
    for x in range(0, across.length, LANES):
        column, sums, window = Rows(shifted(values.start, x), values.stride), _zeros(), _zeros()
        for t in range(GROUP - 1):
            window = _slid(window, column, sources[t], across.length - x)
        for t in range(down.size):
            window = _slid(window, column, sources[t + GROUP - 1], across.length - x)
            sums = _added(sums, window, down.weights[t])
        _store(lines, x, GROUP, sums)
    for row in range(GROUP):
        _fill_ends(shifted(lines.start, row * lines.stride), across)


def go_across(lines: Rows, across: Pass, out: Rows, rows: int) -> None:
    """The second. It goes from right to left, as a row's last vector may spill into the next row."""
    step = lines.stride
    for x in range((across.outputs - 1) & -LANES, -1, -LANES):
        sums = _zeros()
        for t in range(across.size):
            at = shifted(lines.start, x + t - across.more)
            first = load(at, 0), load(at, step), load(at, 2 * step), load(at, 3 * step)
            last = load(at, 4 * step), load(at, 5 * step), load(at, 6 * step), load(at, 7 * step)
            sums = _added(sums, first + last, across.weights[t])
        _store(out, x, rows, sums)


@kernel
def separable(values: Planes, down: Pass, across: Pass, lines: Rows, out: Rows) -> None:
    for plane in range(values.size):
        own = Rows(shifted(values.start, plane * values.plane_stride), values.row_stride)
        for top in range(0, down.outputs, GROUP):
            go_down(own, top, down, across, lines)
            target = shifted(out.start, (plane * down.outputs + top) * out.stride)
            go_across(lines, across, Rows(target, out.stride), down.outputs - top)


@kernel
def pad(values: Planes, down: Pass, across: Pass, out: Floats) -> None:
    """What both passes would give with a single weight of 1, and sooner."""
    for plane in range(values.size):
        for y in range(down.outputs):
            row = shifted(out, (plane * down.outputs + y) * across.outputs + across.more)
            source = shifted(values.start, plane * values.plane_stride + down.sources[y] * values.row_stride)
            for x in range(0, across.length, LANES):
                store(row, x, load_some(source, x, across.length - x if down.sources[y] >= 0 else 0))
            _fill_ends(row, across)
