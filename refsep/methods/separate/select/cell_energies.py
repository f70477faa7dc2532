"""The energies of a result's pattern P and residual R, by octave and by place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, buffer, odd_lines
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Flags, Floats, fma, load, shifted, spread, store, summed
from refsep.methods.separate.select.regions import Region
from refsep.methods.separate.signal.octaves import BANDS
from refsep.numerics import filters
from refsep.numerics.filters_kernel import GROUP, Pass, Planes, go_across, go_down

CELL = 16


def measure(regions: Sequence[Region]) -> np.ndarray:
    """(3, octaves, cells): the means of P², R² and P R, in those cells that are mostly known.

    The regions are of one size, and go through each step together, which leaves other threads more time.
    """
    if not (regions := [region for region in regions if region.known.any()]):
        return np.zeros((3, BANDS, 0))
    channels, (rows, cols) = len(regions[0].pattern), (-(-length // CELL) for length in regions[0].known.shape)
    both = buffer(len(regions), 2, channels, rows * CELL, cols * CELL, zeroed=False)
    covered = np.array([_centre(region, out) for region, out in zip(regions, both, strict=True)])
    energies = np.zeros((BANDS, len(regions), 3, rows * cols), "f4")
    room = buffer(2 * GROUP + 3, odd_lines(cols * CELL))
    for level, out in enumerate(energies):
        # The last band is all that is left, so its blur is 0.
        taps, side = filters.gaussian(1) * (level < BANDS - 1), max(CELL >> level, 1)
        down, across = (filters.along(taps, length, len(taps) // 2) for length in both.shape[3:])
        blur = _Blur(down, across, filters.room_between(across), Rows.of(room), room[2 * GROUP :])
        coarser = buffer(*both.shape[:3], rows * -(-side // 2), cols * -(-side // 2), zeroed=False)
        _level(_Cells(len(regions), channels, rows, cols, side), both, blur, coarser, out)
        both = coarser
    return energies.transpose(2, 0, 1, 3)[:, :, covered]


def _centre(region: Region, out: np.ndarray) -> np.ndarray:
    """Write P and R less their means, padded to whole cells. Gives which cells are mostly known."""
    more = [(0, -length % CELL) for length in region.known.shape]
    parts, known = [*region[:2]], region.known
    if any(after for _, after in more):
        parts, known = [np.pad(part, [(0, 0), *more], "reflect") for part in parts], np.pad(known, more)
    cover, known = np.empty(known.size // CELL**2, "f4"), np.ascontiguousarray(known).view("u1")
    _less_means(Planes.of(parts[0]), Planes.of(parts[1]), known, _Size(*known.shape), cover, out)
    return np.asarray(cover >= 0.5 * cover.max())


class _Size(NamedTuple):
    rows: int
    cols: int


@kernel
def _less_means(p: Planes, r: Planes, known: Flags, size: _Size, cover: Floats, out: Floats) -> None:
    """Also counts what is known of each cell."""
    (rows, cols), count = size, 0.0
    for top in range(0, rows, CELL):
        for left in range(0, cols, CELL):
            total = spread(0.0)
            for y in range(top, top + CELL):
                for x in range(left, left + CELL, LANES):
                    total = total + load(known, y * cols + x)
            cover[(top * (cols // CELL) + left) // CELL] = summed(total)
            count += summed(total)
    for layer in range(2 * p.size):
        part, whole = p if layer < p.size else r, 0.0
        own = shifted(part.start, layer % p.size * part.plane_stride)
        for y in range(rows):
            total = spread(0.0)
            for x in range(0, cols, LANES):
                total = fma(load(own, y * part.row_stride + x), load(known, y * cols + x), total)
            whole += summed(total)
        for y in range(rows):
            for x in range(0, cols, LANES):
                store(out, (layer * rows + y) * cols + x, load(own, y * part.row_stride + x) - whole / count)


class _Cells(NamedTuple):
    regions: int
    channels: int
    rows: int
    cols: int
    side: int


class _Blur(NamedTuple):
    down: Pass
    across: Pass
    lines: Rows
    out: Rows
    """A group of P's rows, and then one of R's."""
    sums: Floats
    """Three more such rows, for the products of a row of cells."""


@kernel
def _level(cells: _Cells, both: Floats, blur: _Blur, coarser: Floats, out: Floats) -> None:
    """Add the products of one band to `out`, and write its blur, which is halved unless the cells are single pixels."""
    (regions, channels, rows, cols, side), stride = cells, blur.out.stride
    tall, wide, step = rows * side, cols * side, min(side, 2)
    for pair in range(regions * channels):
        first = pair + pair // channels * channels
        p, r = shifted(both, first * tall * wide), shifted(both, (first + channels) * tall * wide)
        for top in range(0, tall, GROUP):
            for part in range(2):
                smooth = shifted(blur.out.start, part * GROUP * stride)
                go_down(Rows(r if part else p, wide), top, blur.down, blur.across, blur.lines)
                go_across(blur.lines, blur.across, Rows(smooth, stride), GROUP)
                for y in range(min(GROUP, tall - top) // step):
                    row = ((first + part * channels) * tall + top) // step + y
                    _thinned(shifted(smooth, y * step * stride), step, shifted(coarser, row * (wide // step)), wide)
            for y in range(top, min(top + GROUP, tall)):
                smooth = shifted(blur.out.start, (y - top) * stride)
                for x in range(0, wide, LANES):
                    own = load(p, y * wide + x) - load(smooth, x)
                    rest = load(r, y * wide + x) - load(smooth, GROUP * stride + x)
                    store(blur.sums, x, fma(own, own, load(blur.sums, x)))
                    store(blur.sums, stride + x, fma(rest, rest, load(blur.sums, stride + x)))
                    store(blur.sums, 2 * stride + x, fma(own, rest, load(blur.sums, 2 * stride + x)))
                if (y + 1) % side == 0:
                    _into_cells(
                        Rows(blur.sums, stride), cells, shifted(out, (pair // channels * 3 * rows + y // side) * cols)
                    )


def _thinned(row: Floats, step: int, out: Floats, length: int) -> None:
    for x in range(length // step):
        out[x] = row[x * step]


def _into_cells(sums: Rows, cells: _Cells, out: Floats) -> None:
    """The sums start afresh."""
    for product in range(3):
        own = shifted(sums.start, product * sums.stride)
        for col in range(cells.cols):
            total = 0.0
            for x in range(col * cells.side, (col + 1) * cells.side):
                total += own[x]
            out[product * cells.rows * cells.cols + col] += total * (1 / (cells.channels * cells.side * cells.side))
        for x in range(0, cells.cols * cells.side, LANES):
            store(own, x, 0.0)
