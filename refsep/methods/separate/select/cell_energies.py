"""The energies of a result's pattern P and residual R, by octave and by place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, buffered, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, load, spread, store
from refsep.methods.separate.select.regions import Region
from refsep.methods.separate.signal.octaves import BANDS
from refsep.numerics.filters import blur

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
    energies = np.empty((BANDS, len(regions), 3, rows * cols), "f4")
    across = buffer(3, round_up(cols * CELL), zeroed=False)
    for level, outs in enumerate(energies):
        smooth = blur(both, 1) if level < BANDS - 1 else buffer(*both.shape)
        cells = _Cells(channels, rows, cols, both.shape[-1] // cols)
        for fine, coarse, out in zip(both, smooth, outs, strict=True):
            _products(_Layers.of(fine), _Layers.of(coarse), cells, across, across.shape[1], out)
        both = buffered(smooth[..., ::2, ::2] if level < BANDS - 2 else smooth)
    return energies.transpose(2, 0, 1, 3)[:, :, covered]


def _centre(region: Region, out: np.ndarray) -> np.ndarray:
    """Write P and R less their means, padded to whole cells. Gives which cells are mostly known."""
    known, count = region.known, np.count_nonzero(region.known)
    more = [(0, -length % CELL) for length in known.shape]
    ragged = bool(np.any(more))
    for part, target in zip(region[:2], out, strict=True):
        mean = (part if count == known.size else part * known).sum((1, 2), keepdims=True) / count
        np.subtract(np.pad(part, [(0, 0), *more], "reflect") if ragged else part, mean.astype("f4"), out=target)
    known = np.pad(known, more) if ragged else known
    cover = known.view("u1").reshape(len(known) // CELL, CELL, -1).sum(1, "u1").reshape(-1, CELL).sum(1)
    return np.asarray(cover >= 0.5 * cover.max())


class _Layers(NamedTuple):
    """The channels of P, and then those of R."""

    start: Floats
    layer: int
    row: int

    @classmethod
    def of(cls, values: np.ndarray) -> "_Layers":
        return cls(values, values.strides[0] // (4 * values.shape[1]), values.strides[2] // 4)


class _Cells(NamedTuple):
    channels: int
    rows: int
    cols: int
    side: int


def _band(fine: _Layers, coarse: _Layers, layer: int, y: int, x: int) -> Vector:
    own = load(fine.start, layer * fine.layer + y * fine.row + x)
    return own - load(coarse.start, layer * coarse.layer + y * coarse.row + x)


@kernel
def _products(fine: _Layers, coarse: _Layers, cells: _Cells, across: Floats, stride: int, out: Floats) -> None:
    """Each row of cells is summed down into `across`, and then along that."""
    for row in range(cells.rows):
        for x in range(0, cells.cols * cells.side, LANES):
            pp = rr = pr = spread(0.0)
            for channel in range(cells.channels):
                for y in range(row * cells.side, (row + 1) * cells.side):
                    p, r = _band(fine, coarse, channel, y, x), _band(fine, coarse, cells.channels + channel, y, x)
                    pp, rr, pr = pp + p * p, rr + r * r, pr + p * r
            store(across, x, pp)
            store(across, stride + x, rr)
            store(across, 2 * stride + x, pr)
        for product in range(3):
            for col in range(cells.cols):
                total = 0.0
                for x in range(col * cells.side, (col + 1) * cells.side):
                    total += across[product * stride + x]
                out[(product * cells.rows + row) * cells.cols + col] = total / (
                    cells.channels * cells.side * cells.side
                )
