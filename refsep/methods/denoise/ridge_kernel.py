"""The parts of `ridge` that BLAS has not got: comparing patches, cutting and adding them, and many small inverses."""

from typing import NamedTuple

from refsep.jit.buffers import Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, fma, load, shifted, spread, store, summed

SIDE = 8
"""Of a patch."""
SAMPLES = SIDE * SIDE
FAINTEST = 1e-6
"""A ridge is at least this share of its matrix's trace, or float32 could not invert it."""


class Groups(NamedTuple):
    patches: Floats
    """[size][members][SAMPLES], less their group's level."""
    levels: Floats
    size: int
    members: int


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
def cut(image: Rows, starts: Offsets, out: Groups) -> None:
    for group in range(out.size):
        size = out.members * SAMPLES
        patches, total = shifted(out.patches, group * size), spread(0.0)
        for member in range(out.members):
            first = shifted(image.start, starts.at[group * out.members + member])
            for y in range(SIDE):
                row, own = shifted(first, y * image.stride), shifted(patches, member * SAMPLES + y * SIDE)
                if LANES == SIDE:
                    store(own, 0, load(row, 0))
                else:
                    for x in range(SIDE):
                        own[x] = row[x]
        for at in range(0, size, 2 * PAIR):
            total += (load(patches, at) + load(patches, at + LANES)) + (
                load(patches, at + PAIR) + load(patches, at + PAIR + LANES)
            )
        level = summed(total * (1 / size))
        out.levels[group] = level
        for at in range(0, size, LANES):
            store(patches, at, load(patches, at) - level)


@kernel
def add(groups: Groups, weights: Floats, taper: Floats, starts: Offsets, sums: Rows, totals: Floats) -> None:
    """`totals` gets each weight only where its patch starts."""
    for index in range(starts.size):
        weight, level = weights[index], groups.levels[index // groups.members]
        totals[starts.at[index]] += weight
        for y in range(SIDE):
            row = shifted(sums.start, starts.at[index] + y * sums.stride)
            own, share = shifted(groups.patches, index * SAMPLES + y * SIDE), shifted(taper, y * SIDE)
            if LANES == SIDE:
                store(row, 0, fma(load(own, 0) + level, load(share, 0) * weight, load(row, 0)))
            else:
                for x in range(SIDE):
                    row[x] += (own[x] + level) * share[x] * weight


def _sweep(matrix: Floats, size: int, k: int, column: Floats) -> None:
    """One step of the symmetric sweep operator, on the lower triangle. All of them leave minus the inverse."""
    pivot = shifted(matrix, k * size)
    for x in range(0, k, LANES):
        store(column, x, load(pivot, x))
    for y in range(k, size):
        column[y] = matrix[y * size + k]
    scale = 1 / column[k]
    for first in range(0, size, 4):
        a, b, c, d = (
            spread(-scale * column[first]),
            spread(-scale * column[first + 1]),
            spread(-scale * column[first + 2]),
            spread(-scale * column[first + 3]),
        )
        for x in range(0, first + 4, LANES):
            rows, own = shifted(matrix, first * size + x), load(column, x)
            store(rows, 0, fma(own, a, load(rows, 0)))
            store(rows, size, fma(own, b, load(rows, size)))
            store(rows, 2 * size, fma(own, c, load(rows, 2 * size)))
            store(rows, 3 * size, fma(own, d, load(rows, 3 * size)))
    for x in range(0, k, LANES):
        store(pivot, x, load(column, x) * scale)
    for y in range(k + 1, size):
        matrix[y * size + k] = column[y] * scale
    pivot[k] = -scale


@kernel
def mix(grams: Floats, count: int, size: int, ridge: float, weights: Floats, column: Floats) -> None:
    """Each G becomes I - λ (G + λ I)⁻¹, and each of its rows gets the inverse of its energy as a weight."""
    for index in range(count):
        matrix, trace = shifted(grams, index * size * size), 0.0
        for k in range(size):
            trace += matrix[k * size + k]
        own = max(ridge, FAINTEST * trace)
        for k in range(size):
            matrix[k * size + k] += own
        for k in range(size):
            _sweep(matrix, size, k, column)
        for y in range(size):
            for x in range(y):
                matrix[x * size + y] = matrix[y * size + x]
        for at in range(0, size * size, LANES):
            store(matrix, at, load(matrix, at) * own)
        for y in range(size):
            row, energy = shifted(matrix, y * size), spread(0.0)
            row[y] += 1
            for x in range(0, size, LANES):
                energy = fma(load(row, x), load(row, x), energy)
            weights[index * size + y] = 1 / max(summed(energy), 1 / size)
