"""The marked pattern's periods, measured on its power spectrum. Every other length follows from them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Canvas
from refsep.marks.pieces import Mark, largest
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.spectra import gradient_whitening, radial_frequency, radial_log_floor

LARGEST_PIECE = 512


class Periods(NamedTuple):
    main: float
    """In pixels, at least 2: where the mark holds most of its contrast."""
    longest: float
    """A tenth of the pattern's energy is at longer periods. For a pure tone the two are about the same."""


@lru_cache(2)
def _bins(side: int) -> tuple[np.ndarray, ...]:
    """Each one's log frequency, its ring, its whitening, and the part of that which is undone again."""
    radius = radial_frequency(*[np.fft.fftfreq(side)] * 2).clip(1 / side)
    slope = gradient_whitening(radius)
    return np.log(radius), np.rint(radius * side).astype(int).ravel(), slope, slope.ravel() ** 0.7


def measure(canvas: Canvas, mark: Mark) -> Periods:
    pieces = largest(mark, LARGEST_PIECE, 4)
    side = max(32, 1 << int(max(max(piece.inside.shape) for piece in pieces) - 1).bit_length())
    power = np.zeros((side, side))
    for piece in pieces:
        values, short = canvas.around(piece).values[:: -(-canvas.channels // 4)], min(piece.inside.shape)
        window = piece.inside * blur(piece.inside, short / 10, "constant") ** 4
        # An edge through the mark would pass for a long period, so the shading on its two sides is
        # taken off, and the busiest places count less.
        busy = blur(((values - blur(values, short / 12)) ** 2).sum(0), short / 16)
        window /= 1 + (busy / (1.5 * median(busy[piece.inside]) + 1e-20)).clip(0, 1e6) ** 2
        values = values - blur(values, short / 16)
        for channel in values:
            level = (channel * window).sum() / window.sum()
            power += abs(np.fft.fft2((channel - level) * window, (side, side))) ** 2
    log_radius, ring, slope, steepness = _bins(side)
    whitened = blur(power * slope / (power.max() or 1), 1.0, "wrap").astype("f8")
    # Squaring lets the peaks outweigh the floor between them.
    peaks = whitened**2
    if not peaks.any():
        return Periods(4.0, 4.0)
    main = float(np.clip(np.exp(-(peaks * log_radius).sum() / peaks.sum()), 2, side / 2))
    # The pattern is what stands above the level of its ring of frequencies, and holds a fair part of a peak.
    whitened = whitened.ravel() + 1e-30
    floor = np.exp(radial_log_floor(whitened, ring))[ring]
    standing = 1 / (1 + (25 * floor / whitened) ** 2) / (1 + (0.1 * peaks.sum() / whitened.sum() / whitened) ** 2)
    energy = np.cumsum(np.bincount(ring, standing * whitened / steepness))
    longest = side / max(int(np.searchsorted(energy, 0.1 * energy[-1])), 1)
    return Periods(main, float(np.clip(longest, main, 3 * main)))
