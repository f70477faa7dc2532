"""AᵀA for blocks of pixels, each over only the references that matter to it."""

from typing import NamedTuple

from refsep.jit.buffers import Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Ints, Vector, exp2, fma, load, shifted, spread, store, summed, summed_four
from refsep.numerics.patches import gather
from refsep.numerics.products_kernel import Bank, Runs, products


class Pixels(NamedTuple):
    size: int
    lowered: Floats
    """What each pixel's logs lack: its own patch's part of every distance."""
    totals: Floats
    """Scratch for each pixel's Z."""


class Blocks(NamedTuple):
    image: Floats
    starts: Ints
    """Of each pixel's patch in the image."""
    taps: Offsets
    first: Pixels
    """The other blocks follow it."""
    size: int


class References(NamedTuple):
    size: int
    allowances: Floats
    """A reference is left out if a block adds less than this, for each of its pixels, to its degree."""
    near: Ints
    """Scratch for the list of those that are kept."""


def _row(matrix: Rows, index: int) -> Floats:
    return shifted(matrix.start, index * matrix.stride)


def _three_by_four(weights: Rows, pixels: int, down: Ints, across: Ints, out: Rows) -> None:
    p, q, r = _row(weights, down[0]), _row(weights, down[1]), _row(weights, down[2])
    s, t, u, v = _row(weights, across[0]), _row(weights, across[1]), _row(weights, across[2]), _row(weights, across[3])
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = spread(0.0)
    for i in range(0, pixels, LANES):
        a, b, c = load(p, i), load(q, i), load(r, i)
        a0, b0, c0 = fma(a, load(s, i), a0), fma(b, load(s, i), b0), fma(c, load(s, i), c0)
        a1, b1, c1 = fma(a, load(t, i), a1), fma(b, load(t, i), b1), fma(c, load(t, i), c1)
        a2, b2, c2 = fma(a, load(u, i), a2), fma(b, load(u, i), b2), fma(c, load(u, i), c2)
        a3, b3, c3 = fma(a, load(v, i), a3), fma(b, load(v, i), b3), fma(c, load(v, i), c3)
    _add_four(_row(out, down[0]), across, (a0, a1, a2, a3))
    _add_four(_row(out, down[1]), across, (b0, b1, b2, b3))
    _add_four(_row(out, down[2]), across, (c0, c1, c2, c3))


def _add_four(row: Floats, across: Ints, four: tuple[Vector, Vector, Vector, Vector]) -> None:
    a, b, c, d = summed_four(four)
    row[across[0]] += a
    row[across[1]] += b
    row[across[2]] += c
    row[across[3]] += d


@kernel
def add_blocks(blocks: Blocks, runs: Runs, bank: Bank, logs: Rows, references: References, out: Rows) -> None:
    """`runs` is scratch for one block's patches, a row for each of their values, and `logs` for its products."""
    size = blocks.first.size
    for block in range(blocks.size):
        gather(blocks.image, Offsets(shifted(blocks.starts, block * size), size), blocks.taps, Rows(runs.image, size))
        products(runs, bank, logs)
        add_block(logs, Pixels(size, shifted(blocks.first.lowered, block * size), blocks.first.totals), references, out)


def add_block(logs: Rows, pixels: Pixels, references: References, out: Rows) -> None:
    """Add to the lower triangle of `out`. `logs`, a row for each reference, becomes 2**(logs - lowered).

    Both have a spare last row, with which the list of the references that are kept is padded.
    """
    spare, near, totals = references.size, references.near, pixels.totals
    for i in range(0, pixels.size, LANES):
        store(totals, i, 0.0)
        store(_row(logs, spare), i, 0.0)
    for r in range(references.size):
        row = _row(logs, r)
        for i in range(0, pixels.size, LANES):
            weight = exp2(load(row, i) - load(pixels.lowered, i))
            store(row, i, weight)
            store(totals, i, load(totals, i) + weight)
    kept = 0
    for r in range(references.size):
        row = _row(logs, r)
        a = b = spread(0.0)
        for i in range(0, pixels.size, 2 * LANES):
            a = fma(load(row, i), load(totals, i), a)
            b = fma(load(row, i + LANES), load(totals, i + LANES), b)
        near[kept] = r
        kept += summed(a + b) > references.allowances[r] * pixels.size
    for k in range(kept, kept + 12):
        near[k] = spare
    for top in range(0, kept, 12):
        for j in range(0, min(top + 12, kept), 4):
            for i in range(top, min(top + 12, kept), 3):
                if i + 3 > j:
                    _three_by_four(logs, pixels.size, shifted(near, i), shifted(near, j), out)
