"""Weighted sums over one row of a search window. Each lane is an image of its own, and steps are in floats."""

from typing import NamedTuple

from refsep.jit.buffers import Rows
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, fma, load, shifted, store


class Neighbours(NamedTuple):
    """One row of the window, from left to right, for a row of pixels in one channel."""

    weights: Rows
    """A row for each neighbour."""
    values: Floats
    """The first pixel's first neighbour's, times `real`."""
    real: Floats
    size: int


Sum = tuple[Vector, Vector]
"""One pixel's sum of w * value, and its total of w."""
Run = tuple[Sum, Sum, Sum, Sum]


def _taken(run: Run, row: Neighbours, column: int, first: int, last: int) -> Run:
    """The pixels from `first` to `last` take from one neighbour, which is loaded once for them all."""
    a, b, c, d = run
    pair = load(row.values, column * LANES), load(row.real, column * LANES)
    w, step = shifted(row.weights.start, column * row.weights.stride), LANES - row.weights.stride
    return (
        _plus(a, load(w, 0), pair) if first <= 0 <= last else a,
        _plus(b, load(w, step), pair) if first <= 1 <= last else b,
        _plus(c, load(w, 2 * step), pair) if first <= 2 <= last else c,
        _plus(d, load(w, 3 * step), pair) if first <= 3 <= last else d,
    )


def _plus(own: Sum, weight: Vector, neighbour: Sum) -> Sum:
    return fma(weight, neighbour[0], own[0]), fma(weight, neighbour[1], own[1])


def _loaded(sums: Floats, totals: Floats, x: int) -> Sum:
    return load(sums, x), load(totals, x)


def _store(sums: Floats, totals: Floats, x: int, own: Sum) -> None:
    store(sums, x, own[0])
    store(totals, x, own[1])


def add_neighbours(row: Neighbours, sums: Floats, totals: Floats, count: int) -> None:
    """Add the neighbours to each pixel's sum and total, four pixels at a time."""
    for x in range(0, count, 4 * LANES):
        weights = Rows(shifted(row.weights.start, x), row.weights.stride)
        here = Neighbours(weights, shifted(row.values, x), shifted(row.real, x), row.size)
        run = (
            _loaded(sums, totals, x),
            _loaded(sums, totals, x + LANES),
            _loaded(sums, totals, x + 2 * LANES),
            _loaded(sums, totals, x + 3 * LANES),
        )
        # The first three columns, and the three past the first pixel's window, serve only some of the four.
        for column in range(3):
            run = _taken(run, here, column, column + 1 - row.size, column)
        for column in range(3, row.size):
            run = _taken(run, here, column, 0, 3)
        for past in range(3):
            if row.size + past >= 3:
                run = _taken(run, here, row.size + past, past + 1, 3)
        _store(sums, totals, x, run[0])
        _store(sums, totals, x + LANES, run[1])
        _store(sums, totals, x + 2 * LANES, run[2])
        _store(sums, totals, x + 3 * LANES, run[3])
