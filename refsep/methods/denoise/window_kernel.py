"""Averages over a search window, weighted by the likeness of patches.

The blocks are laid out as `distance_kernel` says. Pointers are to a block's first output pixel.
"""

from typing import NamedTuple

from refsep.jit.buffers import Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import OCTAVE, RAISED, Floats, Vector, exp2, fma, load, shifted, spread, store
from refsep.methods.denoise.distance_kernel import Block, Trio, begin, changes, weigh
from refsep.methods.denoise.neighbours_kernel import Neighbours, add_neighbours


class Reach(NamedTuple):
    tall: int
    """The patch's rows."""
    wide: int
    radius: int
    """The search window's."""
    blend: int
    """The side of the square over which each weight is summed."""


class Decay(NamedTuple):
    """log2 w = -(sharpness * max(distance - allowance, 0) + locality * |offset|²)"""

    sharpness: float
    allowance: float
    locality: float
    plain: int = 0
    """1 if there is no allowance, locality or blend, and rounding cannot lift a weight far above 1."""


class Scratch(NamedTuple):
    """Each holds rows as long as the block's."""

    columns: Floats
    """The sums down the columns: a row for each offset in a row of the window, and a trio's three interleaved."""
    weights: Floats
    """A row for each of those offsets."""
    unblended: Floats
    """One trio's."""
    recent: Floats
    """`blend` rows for each offset."""


class _Sweep(NamedTuple):
    """A row of patches, and the row of the window that it is compared with."""

    y: int
    dy: int
    first: int
    """The leftmost offset. On the pixel's own row, only those to its right are weighed."""


def _blend(line: Floats, count: int, side: int, fade: Vector, totals: Floats, oldest: Floats) -> None:
    """Add the line's sums of `side` weights to the totals, in place of the oldest row's."""
    across, span = spread(0.0), (side - 1) * LANES
    for x in range(0, span, LANES):
        across = across + load(line, x)
    leaving = spread(0.0)
    for x in range(0, count - span, LANES):
        across, leaving = across + (load(line, x + span) - leaving), load(line, x)
        store(totals, x, fma(across - load(oldest, x), fade, load(totals, x)))
        store(oldest, x, across)


def _zero(rows: Floats, count: int) -> None:
    for x in range(0, count, LANES):
        store(rows, x, 0.0)


def _weights(image: Floats, block: Block, reach: Reach, decay: Decay, scratch: Scratch, sweep: _Sweep) -> None:
    """For one row of patches, a row of weights for each offset. Each reaches as far as either pixel of a pair."""
    (tall, wide, radius, blend), (y, dy, first), stride = reach, sweep, block.stride
    half, slope = blend >> 1, spread(-OCTAVE * decay.sharpness)
    terms, done = radius + 1 - first, y + dy + half
    for term in range(0, terms, 3):
        dx = first + term
        left = -min(max(dx + 2, 0), radius) * LANES
        length = (block.cols + max(-dx, 0) + 2 * half) * LANES - left
        newest = shifted(image, (y + (tall >> 1)) * stride + left - (half + (wide >> 1)) * LANES)
        columns = shifted(scratch.columns, term * stride)
        trio = Trio(columns, newest, offset=dy * stride + dx * LANES, tall=tall, span=wide * LANES, length=length)
        weights = shifted(scratch.weights, term * stride + radius * LANES + left)
        if not done:
            begin(trio, block, slope)
        # Each trio fetches the next row of another plane.
        later = shifted(newest, min(block.channels + term // 3, 6 * block.channels) * block.plane + (dy + 1) * stride)
        if decay.plain:
            weigh(trio, block, spread(RAISED), False, weights, later)
            continue
        weigh(trio, block, RAISED - slope * decay.allowance, True, scratch.unblended, later)
        for k in range(min(3, terms - term)):
            fade = exp2(-decay.locality * (dy * dy + (dx + k) * (dx + k)))
            oldest = shifted(scratch.recent, ((term + k) * blend + done % blend) * stride)
            _blend(shifted(scratch.unblended, k * stride), length, blend, fade, shifted(weights, k * stride), oldest)


def _take(real: Floats, block: Block, row: int, weights: Rows, leftmost: int, terms: int) -> None:
    """Add to a row's sums, if it is in the block. `leftmost` is from a pixel to its first neighbour."""
    channels, plane, stride, rows, cols = block
    near_by = shifted(real, row * stride + leftmost)
    for c in range(channels if 0 <= row < rows else 0):
        sums = shifted(real, (1 + channels + 2 * c) * plane + row * stride)
        neighbours = Neighbours(weights, values=shifted(near_by, (1 + c) * plane), real=near_by, size=terms)
        add_neighbours(neighbours, sums, shifted(sums, plane), cols * LANES)


@kernel
def averages(image: Floats, block: Block, reach: Reach, decay: Decay, own: float, scratch: Scratch) -> None:
    """Replace each channel by its weighted mean over the real neighbours and the pixel, which weighs `own`.

    The planes of `image` are the channels, room for twice as many, 1 where a pixel is real, and room for the channels
    times that and for each one's sum and total. There is a spare row above the margin.
    """
    (channels, plane, stride, rows, _), (tall, wide, radius, blend) = block, reach
    half, real = blend >> 1, shifted(image, 3 * channels * plane)
    above = radius + half + (tall >> 1) + 1
    corner = shifted(image, -above * stride - (radius + half + (wide >> 1)) * LANES)
    changes(corner, block, (rows + 2 * above - 1 - tall) * stride, tall, spread(-OCTAVE * decay.sharpness))
    for c in range(channels):
        for x in range(-radius * (stride + LANES), (rows + radius) * stride, LANES):
            store(real, (1 + c) * plane + x, load(image, c * plane + x) * load(real, x))
    for total in range(2 * channels):
        _zero(shifted(real, (1 + channels + total) * plane), rows * stride)
    for dy in range(radius + 1):
        first = 1 if dy == 0 else -radius
        terms = radius + 1 - first
        if not decay.plain:
            _zero(scratch.weights, terms * stride)
            _zero(scratch.recent, terms * blend * stride)
        # A pair's weight serves both its pixels: the upper takes from the lower, and then the reverse.
        down = Rows(shifted(scratch.weights, radius * LANES), stride)
        up = Rows(shifted(scratch.weights, (terms - 1) * stride), LANES - stride)
        for y in range(-dy - half, rows + half):
            _weights(image, block, reach, decay, scratch, _Sweep(y, dy, first))
            for back in range(2):
                leftmost = -dy * stride - radius * LANES if back else dy * stride + first * LANES
                _take(real, block, y - half + back * dy, up if back else down, leftmost, terms)
    for c in range(channels):
        values, sums = shifted(image, c * plane), shifted(real, (1 + channels + 2 * c) * plane)
        for x in range(0, rows * stride, LANES):
            store(values, x, fma(load(values, x), own, load(sums, x)) / (load(sums, plane + x) + own))


@kernel
def grey_averages(image: Floats, block: Block, reach: Reach, decay: Decay, own: float, scratch: Scratch) -> None:
    """The same, compiled with no loop over channels."""
    averages(image, Block(1, block.plane, block.stride, block.rows, block.cols), reach, decay, own, scratch)
