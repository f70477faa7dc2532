"""Transposing a matrix by vector shuffles, where one of its sides is a power of two.

To unzip an array is to put its even places before its odd ones. That moves the lowest bit of each index to the top, so
it is done once for each bit of that side (Stone, 1971).
"""

from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, load, store, unzipped, zipped


def from_narrow(source: Floats, size: int, cols: int, spare: Floats, out: Floats) -> None:
    """From `size` values in rows of so many columns. The source is overwritten."""
    while cols > 1:
        target = out if cols == 2 else spare
        for x in range(0, size >> 1, LANES):
            evens, odds = unzipped(load(source, 2 * x), load(source, 2 * x + LANES))
            store(target, x, evens)
            store(target, (size >> 1) + x, odds)
        source, spare, cols = target, source, cols >> 1


def to_narrow(source: Floats, size: int, cols: int, one: Floats, other: Floats) -> Floats:
    """It undoes that, and gives whichever of two arrays the result lies in."""
    while cols > 1:
        for x in range(0, size >> 1, LANES):
            low, high = zipped(load(source, x), load(source, (size >> 1) + x))
            store(one, 2 * x, low)
            store(one, 2 * x + LANES, high)
        source, one, other, cols = one, other, one, cols >> 1
    return source
