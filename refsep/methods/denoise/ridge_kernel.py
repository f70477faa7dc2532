"""The kernels of `ridge`: comparing patches, and estimating a group, which never leaves the first cache."""

from typing import NamedTuple

from refsep.jit.buffers import Offsets, Rows, buffer
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, Vector, fma, larger, load, load_some, shifted, spread, store, summed
from refsep.numerics.products_kernel import store_pair
from refsep.numerics.transpose_kernel import from_narrow

SIDE = 8
"""Of a patch."""
SAMPLES = SIDE * SIDE
FAINTEST = 1e-6
"""A ridge is at least this share of its matrix's trace, or float32 could not invert it."""
PANEL = 8
"""So many pivots are swept in one pass over a matrix."""


class Groups(NamedTuple):
    starts: Ints
    """[size][members]: where each patch starts in the images."""
    places: Ints
    """Likewise in the sums, or -1 for a patch that is not wanted."""
    size: int
    members: int


class Images(NamedTuple):
    """Their rows are all as long."""

    noisy: Floats
    pilot: Floats
    sums: Floats
    totals: Floats
    """It gets each weight only where its patch starts."""
    stride: int


class Scratch(NamedTuple):
    patches: Floats
    other: Floats
    matrix: Floats
    pivots: Floats
    shares: Floats
    unit: Floats
    """A 1 amid zeros."""

    @classmethod
    def of(cls, members: int) -> "Scratch":
        patches, other, matrix = buffer(3, max(members, SAMPLES) * members + PAIR, zeroed=False)
        pivots, shares, unit = buffer(3, PANEL * members)
        unit[members] = 1
        return cls(patches, other, matrix, pivots, shares, unit[members:])


class _Left(NamedTuple):
    """The left factor of a product."""

    start: Floats
    down: int
    across: int
    depth: int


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
def estimate(images: Images, groups: Groups, ridge: float, taper: Floats, scratch: Scratch) -> None:
    """Add each group's weighted estimates to the sums."""
    members, (patches, other, matrix, weights, _, _) = groups.members, scratch
    for group in range(groups.size):
        starts = Offsets(shifted(groups.starts, group * members), members)
        _cut(Rows(images.pilot, images.stride), starts, other)
        from_narrow(other, members * SAMPLES, SAMPLES, matrix, patches)
        _multiply(_Left(patches, 1, members, SAMPLES), Rows(patches, members), members, matrix, False)
        _to_mixing(members, ridge, scratch)
        level = _cut(Rows(images.noisy, images.stride), starts, patches)
        _multiply(_Left(matrix, members, 1, members), Rows(patches, SAMPLES), members, other, False)
        for member in range(members):
            place = groups.places[group * members + member]
            if place >= 0:
                images.totals[place] += weights[member]
                for y in range(SIDE):
                    own = load_some(other, member * SAMPLES + y * SIDE, SIDE) + level
                    share, at = load_some(taper, y * SIDE, SIDE) * weights[member], place + y * images.stride
                    store(images.sums, at, fma(own, share, load(images.sums, at)))


def _cut(image: Rows, starts: Offsets, out: Floats) -> Vector:
    """The patches as rows, less their level, which it gives. What a vector holds beyond a patch is overwritten."""
    for member in range(starts.size):
        for y in range(SIDE):
            store(out, member * SAMPLES + y * SIDE, load(image.start, starts.at[member] + y * image.stride))
    size, total = starts.size * SAMPLES, spread(0.0)
    for at in range(0, size, 2 * PAIR):
        total += (load(out, at) + load(out, at + LANES)) + (load(out, at + PAIR) + load(out, at + PAIR + LANES))
    level = spread(summed(total * (1 / size)))
    for at in range(0, size, LANES):
        store(out, at, load(out, at) - level)
    return level


def _multiply(left: _Left, right: Rows, rows: int, out: Floats, adding: bool) -> None:
    """So many rows of the product, which is as wide as the right factor's stride."""
    width = right.stride
    for y in range(0, rows, 4):
        for x in range(0, width, PAIR):
            own = shifted(out, y * width + x)
            a = b = c = d = e = f = g = h = spread(0.0)
            if adding:
                a, b, c, d = load(own, 0), load(own, LANES), load(own, width), load(own, width + LANES)
                e, f = load(own, 2 * width), load(own, 2 * width + LANES)
                g, h = load(own, 3 * width), load(own, 3 * width + LANES)
            for k in range(left.depth):
                u, v = load(right.start, k * width + x), load(right.start, k * width + x + LANES)
                at = shifted(left.start, y * left.down + k * left.across)
                p, q, r, s = at[0], at[left.down], at[2 * left.down], at[3 * left.down]
                a, b, c, d = fma(u, p, a), fma(v, p, b), fma(u, q, c), fma(v, q, d)
                e, f, g, h = fma(u, r, e), fma(v, r, f), fma(u, s, g), fma(v, s, h)
            store_pair(own, 0, a, b)
            store_pair(own, width, c, d)
            store_pair(own, 2 * width, e, f)
            store_pair(own, 3 * width, g, h)


def _to_mixing(size: int, ridge: float, scratch: Scratch) -> None:
    """The matrix G becomes I - λ (G + λ I)⁻¹, and the first row of `pivots` the inverse of each row's energy."""
    matrix, trace = scratch.matrix, 0.0
    for k in range(size):
        trace += matrix[k * size + k]
    own = max(ridge, FAINTEST * trace, 1e-30)
    scale, share = spread(1 / (trace + own)), spread(own / (trace + own))
    for y in range(size):
        for x in range(0, size, LANES):
            store(matrix, y * size + x, fma(load(matrix, y * size + x), scale, load(scratch.unit, x - y) * share))
    for first in range(0, size, PANEL):
        _sweep(size, first, scratch)
    for x in range(0, size, LANES):
        energy = spread(0.0)
        for y in range(size):
            unit = load(scratch.unit, x - y)
            mixed = fma(load(matrix, y * size + x) - unit * 2.0, share, unit)
            store(matrix, y * size + x, mixed)
            energy = fma(mixed, mixed, energy)
        store(scratch.pivots, x, 1.0 / larger(energy, 1 / size))


def _sweep(size: int, first: int, scratch: Scratch) -> None:
    """A panel of steps of the sweep operator (Goodnight, 1979). All of them leave 2 I less the inverse.

    With u a pivot's row and d the pivot, a step takes (u - e)(u - e)ᵀ / d off all of the matrix, where e is the pivot's
    unit vector. That loses no digits, as no pivot is above 1.
    """
    pivots, shares = scratch.pivots, scratch.shares
    for t in range(PANEL):
        k = first + t
        pivot = scratch.matrix[k * size + k]
        for s in range(t):
            pivot += shares[s * size + k] * pivots[s * size + k]
        scale = spread(-1.0) / pivot
        for x in range(0, size, LANES):
            row = load(scratch.matrix, k * size + x)
            for s in range(t):
                row = fma(load(pivots, s * size + x), shares[s * size + k], row)
            row = row - load(scratch.unit, x - k)
            store(pivots, t * size + x, row)
            store(shares, t * size + x, row * scale)
    _multiply(_Left(shares, 1, size, PANEL), Rows(pivots, size), size, scratch.matrix, True)
