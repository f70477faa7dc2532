"""The power spectra of a marked region and of the picture around it.

The region's periodogram is smoothed by the lag windows of five sizes of STFT window (Blackman and Tukey, 1958), so each
spectrum is what an STFT of that size would see of it on average. Every spectrum here is log2 of a power spectral
density, summed over the channels, on the half plane of a `SIDE` x `SIDE` transform.
"""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep import threads
from refsep.methods.separate.signal.stft import frequencies, full_plane, sine_window
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.spectra import gradient_whitening

SIDE = 128
SIZES = (8, 16, 32, 64, 128)
"""The sides of the STFT windows."""
THICKNESS = 14
"""A mark thinner than this many pixels, such as a brush stroke, is dilated before its spectrum is taken."""


@dataclass(frozen=True)
class PowerSpectra:
    edge_suppressed: np.ndarray
    """For each of `SIZES`: the mark's spectrum, with any edges in it weighted down."""
    plain: np.ndarray
    """The same without those weights."""
    background: np.ndarray
    """The mean log spectrum of windows around the mark."""
    area: np.ndarray
    """The effective number of pixels of the mark's largest piece."""

    def variance(self) -> float:
        """The variance of the mark's detail, at periods under about 30 pixels."""
        return float((np.exp2(self.edge_suppressed[-1]) * (frequencies(SIDE) > 0.03)).mean())

    @classmethod
    def stack(cls, several: list["PowerSpectra"]) -> "PowerSpectra":
        """Several as one, with a new first axis on every array. Indexing undoes it."""
        return cls(*(np.array([getattr(each, item.name) for each in several]) for item in fields(cls)))

    def __getitem__(self, index: int) -> "PowerSpectra":
        return PowerSpectra(self.edge_suppressed[index], self.plain[index], self.background[index], self.area[index])


def measure(pieces: list[tuple[np.ndarray, np.ndarray]], detail: np.ndarray, known: np.ndarray) -> PowerSpectra:
    """From each piece's detail and `soft_window`, and from the detail around the mark with where that is known."""
    background, own = threads.both(lambda: _background(detail, known), lambda: of_pieces(pieces, np.zeros(0)))
    return replace(own, background=background)


def of_pieces(pieces: list[tuple[np.ndarray, np.ndarray]], background: np.ndarray) -> PowerSpectra:
    """`measure`, beside a background that has been measured already."""

    def spectra(group: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        return blackman_tukey(np.sum([periodogram(*piece) for piece in group], 0) / sum(_area(w) for _, w in group))

    without_edges = [(values, downweight_edges(values, window)) for values, window in pieces]
    weighted, plain = threads.parallel(spectra, (without_edges, pieces))
    return PowerSpectra(weighted, plain, background, np.array(max(_area(window) for _, window in pieces)))


def _area(window: np.ndarray) -> float:
    return float((window**2).sum())


def soft_window(inside: np.ndarray) -> np.ndarray:
    """A taper of any shape: weights that fall to zero at a mask's outline. It needs `THICKNESS` spare pixels around."""
    outline = np.count_nonzero(inside[1:] != inside[:-1]) + np.count_nonzero(inside[:, 1:] != inside[:, :-1])
    thickness = 4 * int(inside.sum()) / max(int(outline), 1)
    if thickness < THICKNESS:
        inside = blur(inside, (THICKNESS - thickness) / 6, "constant") > 1e-7
    depth = blur(inside, float(np.clip(thickness / 7, 2, 14)), "constant")
    return inside * (2 * depth / depth.max() - 0.85).clip(0, 1)


def tight_soft_window(inside: np.ndarray) -> np.ndarray:
    """The `soft_window` of a mask that has no spare pixels, in the mask's own shape."""
    return soft_window(np.pad(inside, THICKNESS))[THICKNESS:-THICKNESS, THICKNESS:-THICKNESS]


def downweight_edges(detail: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The window, lowered wherever there is more contrast than usual, as along an edge through the mark."""
    energy = blur(((detail - blur(detail, 5)) ** 2).sum(0), 3)
    usual = median(energy[window > 0.3 * window.max()]) + 1e-30
    return window / (1 + (energy / (2.5 * usual)).clip(0, 1e6) ** 2) ** 0.75


def periodogram(detail: np.ndarray, window: np.ndarray) -> np.ndarray:
    """It is padded to twice `SIDE`, so that its autocorrelation does not wrap round."""
    level = (detail * window).sum((1, 2), keepdims=True) / window.sum()
    spectra = np.fft.rfftn(((detail - level) * window).astype("f4"), (2 * SIDE, 2 * SIDE), (2, 1))
    return (spectra.real**2 + spectra.imag**2).sum(0)


@cache
def _lag_window(n: int) -> np.ndarray:
    """The autocorrelation of an STFT window, at the lags of a periodogram."""
    lags = np.fft.irfft(abs(np.fft.rfft(sine_window(n).astype("f8"), 2 * SIDE)) ** 2)
    return np.outer(lags, lags) / lags[0] ** 2


def blackman_tukey(power: np.ndarray) -> np.ndarray:
    """From a periodogram to its log spectrum at the resolution of each of `SIZES`."""
    lags = np.fft.irfftn(power.astype("f8"), (2 * SIDE, 2 * SIDE), (1, 0))
    folded = np.array([(lags * _lag_window(n)).reshape(2, SIDE, 2, SIDE).sum((0, 2)) for n in SIZES])
    return np.log2(np.fft.rfftn(folded, axes=(2, 1)).real.clip(0) + 1e-6 * lags[0, 0] + 1e-24).astype("f4")


def _background(detail: np.ndarray, known: np.ndarray) -> np.ndarray:
    short = [(max(SIDE - length, 0) // 2, max(SIDE - length + 1, 0) // 2) for length in known.shape]
    window = np.outer(sine_window(SIDE), sine_window(SIDE))
    ys, xs = (np.linspace(0, max(n - SIDE, 0), max(1, round((n - SIDE) / 85) + 1), dtype=int) for n in known.shape)
    blocks = sliding_window_view(np.pad(detail, [(0, 0), *short]), window.shape, (1, 2))[:, ys[:, None], xs]
    cover = (sliding_window_view(np.pad(known, short), window.shape)[ys[:, None], xs] * window**2).sum((2, 3))
    spectra = np.fft.rfftn(blocks * window, axes=(4, 3))
    used = cover >= 0.5 * cover.max()
    power = (spectra.real**2 + spectra.imag**2).sum(0)[used] / cover[used][:, None, None].clip(1e-9)
    return np.log2(power + 1e-5 * power.mean() + 1e-24).mean(0)


@cache
def whitening() -> np.ndarray:
    """The weights on these spectra's bins that undo the steep fall of a picture's own power."""
    return gradient_whitening(frequencies(SIDE))


def smooth(half: np.ndarray, sigma: float) -> np.ndarray:
    """A half plane of bins, blurred as a part of the whole periodic spectrum."""
    return blur(full_plane(half), sigma, "wrap")[: len(half)]


@cache
def rings() -> tuple[np.ndarray, np.ndarray]:
    """Each bin's ring of equal frequency, and for each ring 32 of its bins, spread round it."""
    ring = np.minimum(np.rint(frequencies(SIDE) * SIDE), 0.65 * SIDE).astype(int)
    angle = np.arctan2(np.fft.rfftfreq(SIDE)[:, None], np.fft.fftfreq(SIDE)).ravel()
    members = (np.flatnonzero(ring == index) for index in range(ring.max() + 1))
    return ring, np.array([m[np.argsort(angle[m], kind="stable")][np.arange(32) * len(m) // 32] for m in members])


class RadialQuantiles(NamedTuple):
    """For each bin, order statistics of its ring."""

    low: np.ndarray
    """The lower quartile."""
    median: np.ndarray
    falling: np.ndarray
    """The least median of the rings up to its own. A pattern that fills a whole ring stands above this."""


def radial_quantiles(spectrum: np.ndarray) -> RadialQuantiles:
    """The radial floor of one of these spectra, or of its power.

    `numerics.spectra.radial_log_floor` does not serve here. Through a small window a peak covers much of its ring and
    lifts any mean, and the cascade's networks were fitted on these quantiles.
    """
    ring, members = rings()
    low, median = np.sort(spectrum.ravel()[members], 1)[:, [8, 16]].T
    falling = np.concatenate([median[:3], np.minimum.accumulate(median[3:])])
    return RadialQuantiles(low[ring], median[ring], falling[ring])
