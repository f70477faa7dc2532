"""Finding sinusoids as sharp peaks in the periodogram around a mark.

The periodogram is that of the image's robustly weighted Laplacian, in which the picture's edges count for little. A
peak's frequency is refined by a parabola through its neighbours (Smith and Serra, 1987).
"""

from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.plane import Patch, Plane, inner
from refsep.methods.separate.estimators.sinusoids import demodulation
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.tapers import hann_2d

STRONG = 50
"""In the first search, a peak has this many times the power of the spectrum around it."""
FAINT = 17
"""The same in the second search, once the strong ones have been taken off."""
BROAD = (13, 1 / 14)
"""The same in a last search, and the frequency that this looks below."""
MOST = 24
DOUBTFUL = 0.1
"""A peak of less `credibility` is not worth fitting."""


class Peaks(NamedTuple):
    frequencies: np.ndarray
    """(peaks, 2), in cycles a pixel down and across."""
    chance: np.ndarray
    """The share of each one's power that is the spectrum's floor."""
    coarse_variation: np.ndarray
    """The variance of its amplitude and phase between 4x4 parts of the image, beyond chance, as such a share."""
    fine_variation: np.ndarray
    """The same between 8x8 parts. A halftone's is high, as its dots follow the tone."""

    def where(self, chosen: np.ndarray) -> "Peaks":
        return Peaks(*(part[chosen] for part in self))

    def credible(self) -> "Peaks":
        kept = demodulation.credibility(self.coarse_variation, self.chance) > DOUBTFUL
        return self.where(np.flatnonzero(kept)[:MOST])


NONE = Peaks(np.zeros((0, 2)), *np.zeros((3, 0)))


def strong_peaks(plane: Plane) -> Peaks:
    patch = plane.patch
    return _search(*demodulation.weighted_laplacian(patch, demodulation.usual_energy(patch), sharp=False), STRONG)


def find_frequencies(plane: Plane, peaks: Peaks) -> np.ndarray:
    """(sinusoids, 2), from a plane's `strong_peaks`.

    Once those are off, the picture's edges show, and faint ones can be told from them.
    """
    if len(strong := peaks.credible().frequencies) == MOST:
        return strong
    if len(strong):
        strong, plane = (first := demodulation.fit(plane, strong)).frequencies, plane.without(first)
    patch = plane.patch
    faint = _search(*demodulation.weighted_laplacian(patch, demodulation.usual_energy(patch) / 4, sharp=True), FAINT)
    broad = _search(*_along_edges(patch), BROAD[0], 2 * BROAD[1])
    return joined(joined(strong, faint.credible().frequencies, plane.box), broad.credible().frequencies / 2, plane.box)


def joined(found: np.ndarray, more: np.ndarray, box: Box) -> np.ndarray:
    """Some frequencies, and those others that a box of this size can tell from them."""
    apart = [abs((more[:, None] + sign * found + 0.5) % 1 - 0.5) * box[2:] for sign in (1, -1)]
    return np.concatenate([found, more[np.max(apart, 3).min((0, 2), initial=np.inf) > 3]])[:MOST]


def _along_edges(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """As `weighted_laplacian`, at half the size, with the inverse of the structure tensor as the weight.

    An edge hides a broad sinusoid's gradient across it but not that along it, so a busy picture still shows much.
    """
    valid = blur(patch.missing, 1.5) < 0.02
    down, across = (gradient * valid for gradient in np.gradient(blur(patch.values, 1), axis=(1, 2)))
    products = np.array([down * down, down * across, across * across])
    least = 0.01 * median((products[0] + products[2])[valid]) + 1e-9 if valid.any() else 1
    yy, xy, xx = (2 * products + blur(products, 2)) / np.float32(least)
    yy, xx = yy * np.float32(1.001) + 1, xx * np.float32(1.001) + 1
    scale = valid / (yy * xx - xy * xy)
    fluxes = (xx * down - xy * across) * scale, (yy * across - xy * down) * scale
    laplacian = -np.gradient(fluxes[0], axis=1) - np.gradient(fluxes[1], axis=2)
    laplacian, weight = (inner(blur(part, 1))[:, ::2, ::2] for part in (laplacian, (xx + yy) * scale))
    return np.ascontiguousarray(laplacian), weight


def _search(laplacian: np.ndarray, weight: np.ndarray, height: float, highest: float = 1.0) -> Peaks:
    """Those of a `height` over the floor, up to the `highest` frequency."""
    rows, cols = laplacian.shape[1:]
    if min(rows, cols) < 2 * demodulation.CELL:
        return NONE
    frequencies, chance = _pick_peaks(laplacian, height)
    if not (low := np.hypot(*frequencies.T) < highest).any():
        return NONE
    frequencies, chance = frequencies[low], chance[low]
    cell = -(-rows // 8), -(-cols // 8)
    sums, weights = demodulation.demodulate(laplacian, weight, Box(0, 0, rows, cols), frequencies, cell)
    power = (abs(sums.sum((2, 3))) ** 2 / (weights.sum((1, 2))[:, None] + 1e-30)).sum(0) + 1e-30

    def variation(step: int) -> np.ndarray:
        ours, theirs = demodulation.merge_cells(sums, step), demodulation.merge_cells(weights, step)
        return (abs(ours) ** 2 / (theirs[:, None] + 1e-30)).sum((0, 2, 3)) / power - 1 - 1.3 * (8 / step) ** 2 * chance

    return Peaks(frequencies, chance, variation(2), variation(1))


def _pick_peaks(images: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of the highest local maxima, and for each the share of its power that is the spectrum's floor.

    That floor is a local mean and not a radial one, since the ridge of an edge or of stripes must count as floor too.
    """
    rows, cols = images.shape[1:]
    size = -(-rows // 64) * 96, -(-cols // 64) * 96
    spectra = np.fft.rfft2(images * hann_2d((rows, cols), 0.5), size)
    power = (spectra.real**2 + spectra.imag**2).sum(0) + np.float32(1e-20)
    # What depends on the radius alone is worked out for the rows of one sign.
    down, across = (np.fft.rfftfreq(length).astype("f4") for length in size)
    radius, mirrored = np.sqrt(down[:, None] ** 2 + across**2), np.r_[: len(down), len(down) - 2 : 0 : -1]
    # Near zero the spectrum is too steep for a local mean, so it is first levelled by its mean on each ring.
    place, logs = np.sqrt(radius) * 60, np.log(power)
    ring = np.rint(place).astype(int).clip(4)[mirrored[::2]]
    sums, counts = (np.bincount(ring.ravel(), each) for each in (logs[::2].ravel(), None))
    level = np.interp(place, np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0])
    power = np.exp(logs := logs - level.astype("f4")[mirrored])
    coarse = logs[:, :-1].reshape(size[0] // 12, 12, -1).mean(1).reshape(size[0] // 12, -1, 12).mean(2)
    floor = 1.78 * np.exp(blur(np.pad(coarse, [(3, 3), (0, 0)], "wrap"), 0.8)[3:-3])
    # There are few low frequencies, so chance raises fewer peaks among them.
    least = (height + 1.5 * np.log(2 * radius.clip(0.01, 0.5)))[mirrored]
    high = power > least * np.pad(floor.repeat(12, 1), [(0, 0), (0, 1)], "edge").repeat(12, 0)
    y, x = np.divmod(np.flatnonzero(high), high.shape[1])

    def beside(down: np.ndarray | int, across: np.ndarray | int) -> np.ndarray:
        beyond = (x + across < 0) | (x + across >= logs.shape[1])
        return logs[np.where(beyond, -1, 1) * (y + down) % size[0], np.where(beyond, -x - across, x + across) % size[1]]

    near = np.arange(-4, 5)[:, None]
    top = beside(near[:, None], near).max((0, 1)) <= logs[y, x] + 1e-4
    top &= (x % (size[1] // 2) > 0) | (y <= size[0] // 2)
    order = np.flatnonzero(top)[np.argsort(-logs[y, x][top])][: 2 * MOST]
    y, x = y[order], x[order]
    shifts = [
        (beside(*way) - beside(-way[0], -way[1]))
        / (4 * logs[y, x] - 2 * beside(*way) - 2 * beside(-way[0], -way[1]) + 1e-9)
        for way in ((1, 0), (0, 1))
    ]
    frequencies = np.stack([((y + shifts[0]) / size[0] + 0.5) % 1 - 0.5, (x + shifts[1]) / size[1]], 1)
    kept = np.hypot(*(frequencies * (rows, cols)).T) > 5
    return frequencies[kept], (floor[y // 12, (x // 12).clip(max=floor.shape[1] - 1)] / power[y, x])[kept]
