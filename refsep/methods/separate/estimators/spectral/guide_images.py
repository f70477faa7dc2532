"""Guide images, made from the pattern and the residual pixel by pixel. They show what no window's spectrum does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, load_some, shifted, spread, store
from refsep.numerics.filters_kernel import Planes

SHADING_GAIN = 4.0


@dataclass(frozen=True)
class Shading:
    """The pattern times the picture: what is missed of a pattern whose contrast follows the light."""

    def __call__(self, pattern: np.ndarray, residual: np.ndarray, contrast: float) -> np.ndarray:
        return pattern * residual * np.float32(SHADING_GAIN)


@dataclass(frozen=True)
class Laplacian:
    """The residual's Laplacian with steep gradients damped, as in Perona and Malik's diffusion (1990).

    It shows what is left of the pattern beside an edge, without the edge.
    """

    edge: float
    """A gradient of this many times the mark's contrast counts half."""

    def __call__(self, pattern: np.ndarray, residual: np.ndarray, contrast: float) -> np.ndarray:
        channels, rows, cols = residual.shape
        out, fluxes = buffer(channels, rows, round_up(cols)), buffer(channels, LANES + round_up(cols))
        _laplacian(
            Planes.of(residual),
            _Size(rows, cols, out.shape[2]),
            (self.edge * contrast) ** -2,
            Rows.of(fluxes[:, LANES:]),
            out,
        )
        return out[..., :cols]


class _Size(NamedTuple):
    rows: int
    cols: int
    pitch: int
    """Of the result's rows."""


def _fluxes(values: Planes, at: int, step: int, count: int, damping: float, out: Rows) -> None:
    """Each channel's, from so many pixels to those a step further."""
    for x in range(0, count, LANES):
        energy = spread(0.0)
        for c in range(values.size):
            own = shifted(values.start, c * values.plane_stride + at + x)
            gradient = load_some(own, 0, count - x) - load_some(own, step, count - x)
            store(out.start, c * out.stride + x, gradient)
            energy = fma(gradient, gradient, energy)
        for c in range(values.size):
            store(out.start, c * out.stride + x, load(out.start, c * out.stride + x) / fma(energy, damping, 1.0))


@kernel
def _laplacian(values: Planes, size: _Size, damping: float, fluxes: Rows, out: Floats) -> None:
    """Each row of fluxes follows a 0."""
    rows, cols, pitch = size
    for y in range(rows):
        for down in range(1 + (y + 1 < rows)):
            # Across, a row has one flux fewer than pixels.
            for c in range(values.size):
                fluxes.start[c * fluxes.stride + cols - 1] = 0.0
            _fluxes(values, y * values.row_stride, values.row_stride if down else 1, cols - 1 + down, damping, fluxes)
            for c in range(values.size):
                own, row = shifted(fluxes.start, c * fluxes.stride), shifted(out, (c * rows + y) * pitch)
                for x in range(0, cols, LANES):
                    if down:
                        store(row, x, load(row, x) + load(own, x))
                        store(row, pitch + x, 0.0 - load(own, x))
                    else:
                        store(row, x, load(row, x) + load(own, x) - load(own, x - 1))
