"""How coherent an image's detail is along a family of lines.

Each line is cut into segments, and the segments' projections are correlated with one another. A detector's stripes stay
correlated from end to end and all across the image, where a tone, a texture or a few edges do not.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.projection import Points
from refsep.numerics.order_statistics import quantile

SEGMENT = 40
"""Lines are compared from one segment of this length to another."""
LAGS = 128


class Coherence(NamedTuple):
    """The first five are shares of the image's normalised detail."""

    own: float
    """What the means of single segments explain."""
    near: float
    """The covariance of a segment with the next but one."""
    far: float
    """Its covariance with the fifth, or with the last of a shorter line."""
    everywhere: float
    """The 20th percentile of `near` over bands of lines. A few edges leave this at 0."""
    marked: float
    """`near`, on the lines that cross the mark."""
    chance: float
    """The standard error of `near` in a band."""
    bandwidth: float
    """The share of the frequencies across the lines that the stripes fill."""
    coherent_band: float
    """The share of those frequencies at which a segment is coherent with the next but one, however faint they are."""
    low_frequencies: float
    """Their power at periods of 20 to 60 pixels, over that at the strongest frequencies."""


@dataclass(frozen=True)
class StripeMeasures:
    """What the pixels say of one geometry. Nothing is worked out until it is asked for."""

    geometry: Geometry
    around: Points
    marked: Points

    def explained(self, length: float | None = None) -> float:
        """The share of the mark's detail that the means of its lines explain, or those of segments of this length."""
        return self.marked.explained(self.geometry, self.marked.segments(self.geometry, length))

    def coherence(self) -> Coherence | None:
        return measure(self.around, self.marked, self.geometry)


def measure(points: Points, marked: Points, geometry: Geometry) -> Coherence | None:
    """The coherence of some points around a mark. None if the lines are too few or too short to tell."""
    (t, u), crossed = geometry.coordinates(points.y, points.x), geometry.coordinates(marked.y, marked.x)[1]
    extent, crossed = np.ptp(t), ((crossed - u.min()) * geometry.density).astype(int)
    length = SEGMENT if geometry.rings else min(SEGMENT, (extent + 1) / 4)
    sums, counts = points.project(geometry, points.segments(geometry, length))
    used = counts.sum(0) > 0.3 * counts.sum(0).max()
    if len(sums) < 3 or used.sum() < 24 or (extent < 32 and not geometry.rings):
        return None
    sums = sums / np.sqrt(points.energy / len(points.z) + 1e-20)
    bands = np.array_split(np.flatnonzero(used), int(np.clip(used.sum() // 16, 1, 16)))

    @cache
    def by_line(lag: int) -> np.ndarray:
        return np.array([(part[lag:] * part[:-lag]).sum(0) for part in (sums, counts)])

    def covariance(lag: int, lines: np.ndarray) -> float:
        products, pairs = by_line(lag)[:, lines].sum(1).tolist()
        return float(products / (pairs + 1e-9))

    cells = np.count_nonzero(counts)
    own = float(((sums**2 / counts.clip(1)).sum() - cells) / (counts.sum() - cells + 1))
    chance = 2 * (own + cells / counts.sum()) / np.sqrt(np.count_nonzero(counts[2:]) / len(bands) + 1)
    longest = int(LAGS * geometry.density)
    spectra = np.fft.rfft(sums / counts.clip(1), 2 * max(sums.shape[1], longest))

    def smooth(products: np.ndarray) -> np.ndarray:
        lags = np.fft.irfft(products.real.mean(0))[:longest] * np.hanning(2 * longest + 1)[longest:-1]
        return (2 * np.fft.rfft(lags, 2 * longest).real - lags[0])[:LAGS]

    power, common = smooth(abs(spectra) ** 2).clip(0) + 1e-15, smooth(spectra[2:] * spectra[:-2].conj())
    return Coherence(
        own,
        covariance(2, used),
        covariance(min(5, len(sums) - 1), used),
        quantile(np.array([covariance(2, band) for band in bands]), 0.2),
        covariance(2, np.arange(max(crossed.min(), 0), min(crossed.max() + 1, len(used)))),
        float(chance),
        float(power.sum() ** 2 / (power @ power) / LAGS),
        float(np.mean(common > 0.25 * power)),
        float(power[4:13].mean() * power.sum() / (power @ power)),
    )
