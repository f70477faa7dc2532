"""Transposing a matrix by vector shuffles, where one of its sides is a power of two.

To unzip an array is to put its even places before its odd ones. That moves the lowest bit of each index to the top, so
it is done once for each bit of that side (Stone, 1971).
"""

from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, load, store, unzipped, zipped


def from_narrow(source: Floats, size: int, cols: int, spare: Floats, out: Floats) -> None:
    """From `size` values in rows of so many columns. The source is overwritten."""
    while cols > 2:
        # Two bits at a time take half the passes over memory.
        target, quarter = out if cols == 4 else spare, size >> 2
        for x in range(0, quarter, LANES):
            a, b = unzipped(load(source, 4 * x), load(source, 4 * x + LANES))
            c, d = unzipped(load(source, 4 * x + 2 * LANES), load(source, 4 * x + 3 * LANES))
            (a, c), (b, d) = unzipped(a, c), unzipped(b, d)
            store(target, x, a)
            store(target, quarter + x, b)
            store(target, 2 * quarter + x, c)
            store(target, 3 * quarter + x, d)
        source, spare, cols = target, source, cols >> 2
    for x in range(0, size >> 1 if cols == 2 else 0, LANES):
        evens, odds = unzipped(load(source, 2 * x), load(source, 2 * x + LANES))
        store(out, x, evens)
        store(out, (size >> 1) + x, odds)


def to_narrow(source: Floats, size: int, cols: int, one: Floats, other: Floats) -> Floats:
    """It undoes that, and gives whichever of two arrays the result lies in."""
    while cols > 1:
        for x in range(0, size >> 1, LANES):
            low, high = zipped(load(source, x), load(source, (size >> 1) + x))
            store(one, 2 * x, low)
            store(one, 2 * x + LANES, high)
        source, one, other, cols = one, other, one, cols >> 1
    return source
