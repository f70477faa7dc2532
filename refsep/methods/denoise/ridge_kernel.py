"""The parts of `ridge` that BLAS has not got: comparing patches, cutting and adding them, and many small inverses."""

from refsep.jit.buffers import Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, fma, load, shifted, spread, store

SIDE = 8
"""Of a patch."""


@kernel
def compare(pilot: Floats, barred: Floats, own: Offsets, samples: Offsets, runs: Offsets, out: Floats) -> None:
    """The squared distances from each `own` patch to those near it, added to what is `barred` where those start.

    Each of an even number of `runs` is of `PAIR` patches side by side, and starts so far from the own one.
    """
    for group in range(own.size):
        patch = shifted(pilot, own.at[group])
        for run in range(0, runs.size, 2):
            one, two = own.at[group] + runs.at[run], own.at[group] + runs.at[run + 1]
            a, b, c, d = load(barred, one), load(barred, one + LANES), load(barred, two), load(barred, two + LANES)
            for sample in range(samples.size):
                there, value = shifted(pilot, samples.at[sample]), spread(patch[samples.at[sample]])
                e, f = load(there, one) - value, load(there, one + LANES) - value
                g, h = load(there, two) - value, load(there, two + LANES) - value
                a, b, c, d = fma(e, e, a), fma(f, f, b), fma(g, g, c), fma(h, h, d)
            at = (group * runs.size + run) * PAIR
            store(out, at, a)
            store(out, at + LANES, b)
            store(out, at + PAIR, c)
            store(out, at + PAIR + LANES, d)


@kernel
def cut(image: Rows, starts: Offsets, out: Floats) -> None:
    for index in range(starts.size):
        for y in range(SIDE):
            row, own = (
                shifted(image.start, starts.at[index] + y * image.stride),
                shifted(out, (index * SIDE + y) * SIDE),
            )
            if LANES == SIDE:
                store(own, 0, load(row, 0))
            else:
                for x in range(SIDE):
                    own[x] = row[x]


@kernel
def add(patches: Floats, weights: Floats, starts: Offsets, sums: Rows, totals: Floats) -> None:
    """`totals` gets each weight only where its patch starts."""
    for index in range(starts.size):
        weight = weights[index]
        totals[starts.at[index]] += weight
        for y in range(SIDE):
            row, own = (
                shifted(sums.start, starts.at[index] + y * sums.stride),
                shifted(patches, (index * SIDE + y) * SIDE),
            )
            if LANES == SIDE:
                store(row, 0, fma(load(own, 0), weight, load(row, 0)))
            else:
                for x in range(SIDE):
                    row[x] += own[x] * weight


@kernel
def invert(matrices: Floats, count: int, size: int) -> None:
    """In place, by Gauss and Jordan's elimination. They are positive definite, and `size` is a multiple of `PAIR`."""
    for index in range(count):
        matrix = shifted(matrices, index * size * size)
        for k in range(size):
            pivot = shifted(matrix, k * size)
            scale = 1 / pivot[k]
            pivot[k] = 1
            for x in range(0, size, LANES):
                store(pivot, x, load(pivot, x) * scale)
            for y in range(size):
                if y != k:
                    row = shifted(matrix, y * size)
                    factor = -row[k]
                    for x in range(0, size, PAIR):
                        store(row, x, fma(load(pivot, x), factor, load(row, x)))
                        store(row, x + LANES, fma(load(pivot, x + LANES), factor, load(row, x + LANES)))
                    row[k] = factor * scale
