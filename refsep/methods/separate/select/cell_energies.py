"""The energies of a result's pattern P and residual R, by octave and by place."""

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


def measure(region: Region) -> np.ndarray:
    """(3, octaves, cells): the means of P², R² and P R, in those cells that are mostly known."""
    known, parts = region.known, [region.pattern, region.residual]
    if not (count := np.count_nonzero(known)):
        return np.zeros((3, BANDS, 0))
    means = [(part if count == known.size else part * known).sum((1, 2), keepdims=True) / count for part in parts]
    more = [(0, -length % CELL) for length in known.shape]
    if np.any(more):
        known, parts = np.pad(known, more), [np.pad(part, [(0, 0), *more], "reflect") for part in parts]
    both = buffer(2, *parts[0].shape, zeroed=False)
    for part, mean, out in zip(parts, means, both, strict=True):
        np.subtract(part, mean.astype("f4"), out=out)
    rows, cols = (length // CELL for length in known.shape)
    energies, across = np.empty((BANDS, 3, rows * cols), "f4"), buffer(3, round_up(known.shape[1]), zeroed=False)
    for level, out in enumerate(energies):
        smooth = blur(both, 1) if level < BANDS - 1 else buffer(*both.shape)
        cells = _Cells(len(both[0]), rows, cols, both.shape[-1] // cols)
        _products(_Layers.of(both), _Layers.of(smooth), cells, across, across.shape[1], out)
        both = buffered(smooth[..., ::2, ::2] if level < BANDS - 2 else smooth)
    cover = known.view("u1").reshape(rows, CELL, -1).sum(1, "u1").reshape(-1, CELL).sum(1)
    return energies.swapaxes(0, 1)[..., cover >= 0.5 * cover.max()]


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
