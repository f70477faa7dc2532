"""The conditioning of the cascade: what the mark's power spectra tell its networks about each frequency.

It is the same in every window of the image, so it is worked out once, and becomes a bias of the first layer.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.spectral.stage import Spectrum
from refsep.methods.separate.signal.power_spectra import SIDE, SIZES, PowerSpectra, radial_quantiles, smooth, whitening
from refsep.methods.separate.signal.stft import frequencies
from refsep.numerics.order_statistics import median_of_five

LIMIT = 5
"""No input is larger than this."""
RAY = (0.42, 0.6, 0.77, 1.3, 1.6)
"""Multiples of a frequency that miss its harmonics."""


class Conditioning(NamedTuple):
    """One number for each bin of a stage's windows. They are logs of ratios and counts, so none follows the contrast.

    The first fourteen are spectra, each over the mark's own through this stage's window.
    """

    through_8: np.ndarray
    """The mark through an 8-pixel window: the energy of the bin's broad surroundings."""
    through_16: np.ndarray
    """Through 16 pixels. From one of these five to the next, a tone grows and a broad band does not."""
    through_32: np.ndarray
    """Through 32 pixels."""
    through_64: np.ndarray
    """Through 64 pixels."""
    through_128: np.ndarray
    """Through 128 pixels: whether the bin lies on a peak or only beside one."""
    ring_low: np.ndarray
    """The lower quartile of the mark at this spacing, over all directions: its noise and picture."""
    ring_median: np.ndarray
    """The median there: whether this direction stands out."""
    ring_floor: np.ndarray
    """The least such median at this or any lower frequency: whether a whole ring stands out."""
    plain_16: np.ndarray
    """The mark through 16 pixels with its edges at full weight: whether the energy here is an edge's."""
    plain_128: np.ndarray
    """The same through 128 pixels."""
    background: np.ndarray
    """The picture around the mark: whether the frequency is the mark's own or is everywhere."""
    background_broad: np.ndarray
    """That, smoothed over neighbouring bins: whether the picture has a peak here too."""
    background_ring: np.ndarray
    """Its median over all directions: what the picture alone would put here."""
    ray: np.ndarray
    """The mark in this direction at other spacings: whether the bin lies on the ridge of a line or an edge."""
    overtone: np.ndarray
    """Whether the frequency is the sum or the difference of two peaks, as the harmonics of a repeat are."""
    height: np.ndarray
    """The mark's density here over its mean: how much this bin matters."""
    frequency: np.ndarray
    """The distance from zero frequency, as a picture's own energy falls with it."""
    harmonic: np.ndarray
    """That over the pattern's main frequency: below it lies shading, and above it harmonics."""
    prominence: np.ndarray
    """How far the bin stands above the floor, beside the highest peak."""
    area: np.ndarray
    """The mark's size: how far all of the above can be trusted."""
    main_frequency: np.ndarray
    """Where most of the pattern lies: how many periods a window holds."""
    purity: np.ndarray
    """How few bins stand above the floor: a tone, or a broad texture."""
    started: np.ndarray
    """1 if the pattern starts from stripes or sinusoids, which were seen over a far longer way than any window."""
    one: np.ndarray
    """A constant, which gives the layers their biases."""


@cache
def _along_rays() -> np.ndarray:
    """For each of `RAY`: the flat index of the bin at that multiple of each bin's frequency, or at the last one."""
    y, x = np.arange(SIDE // 2 + 1)[:, None], np.fft.fftfreq(SIDE, 1 / SIDE)
    factors = np.minimum(np.array(RAY)[:, None, None], SIDE / 2 / np.maximum(np.maximum(y, abs(x)), 1))
    return np.rint(y * factors).astype(int) * SIDE + np.rint(x * factors).astype(int) % SIDE


def tables(spectra: PowerSpectra, started: bool = False) -> dict[int, tuple[Spectrum, np.ndarray]]:
    """For each size of window: the mark's spectrum, and the conditioning as (bins, 24)."""
    fine, log_frequency = spectra.edge_suppressed[SIZES.index(64)], np.log2(frequencies(SIDE) + 0.004)
    (low, median, floor), background = radial_quantiles(fine), smooth(spectra.background, 0.8)

    def standing(logs: np.ndarray, step: int) -> np.ndarray:
        """The pattern is what stands above the mark's floor, once the spectrum is whitened."""
        bins = np.s_[::step, ::step]
        return np.exp2(logs[bins] - fine.max()) * whitening()[bins] / (1 + np.exp2(2 + floor[bins] - logs[bins])) ** 2

    peaks = standing(fine, 1) + 1e-30
    level = float(np.log2((np.exp2(fine - fine.max()) * whitening()).mean() + 1e-30) + fine.max())
    main = float((peaks * log_frequency).sum() / peaks.sum())
    broad, ring, ones = smooth(background, 3), radial_quantiles(background).median, np.ones_like(fine)
    ray = median_of_five(*fine.take(_along_rays()) + 2 * np.log2(RAY, dtype="f4")[:, None, None])
    lags = np.fft.irfftn(peaks / peaks.max(), (SIDE, SIDE), (1, 0))
    pairs = np.fft.rfftn(lags**2, axes=(1, 0)).real.clip(0)

    def table(n: int, own: np.ndarray) -> tuple[Spectrum, np.ndarray]:
        bins = np.s_[:: SIDE // n, :: SIDE // n]

        def ratio(logs: np.ndarray) -> np.ndarray:
            return (logs[bins] - own[bins]) / 4

        inputs = Conditioning(
            through_8=ratio(spectra.edge_suppressed[0]),
            through_16=ratio(spectra.edge_suppressed[1]),
            through_32=ratio(spectra.edge_suppressed[2]),
            through_64=ratio(spectra.edge_suppressed[3]),
            through_128=ratio(spectra.edge_suppressed[4]),
            ring_low=ratio(low),
            ring_median=ratio(median),
            ring_floor=ratio(floor),
            plain_16=ratio(spectra.plain[1]),
            plain_128=ratio(spectra.plain[4]),
            background=ratio(background),
            background_broad=ratio(broad),
            background_ring=ratio(ring),
            ray=ratio(ray),
            overtone=np.log2(pairs[bins] / (pairs.max() + 1e-30) + 1e-5) / 8 + 1,
            height=(own[bins] - level) / 6,
            frequency=log_frequency[bins] / 2 + 1,
            harmonic=(log_frequency[bins] - main) / 2,
            prominence=np.log2(peaks[bins] / peaks.max() + 1e-6) / 8 + 1,
            area=ones[bins] * (np.log2(spectra.area + 1) / 3 - 3.5),
            main_frequency=ones[bins] * (main / 2 + 1.4),
            purity=ones[bins] * (np.log2((peaks**2).sum() / peaks.sum() ** 2) / 3 + 2),
            started=ones[bins] * started,
            one=ones[bins],
        )
        share = standing(own, SIDE // n) ** 0.8 + 1e-30
        spectrum = (own[bins], np.exp2(own[bins] - 14) + np.exp2(level - 18), share / share.sum())
        columns = np.array(inputs, "f4").reshape(len(inputs), -1)
        return Spectrum(*(np.ascontiguousarray(part, "f4") for part in spectrum)), columns.clip(
            -LIMIT, LIMIT, columns
        ).T

    return {n: table(n, own) for n, own in zip(SIZES, spectra.edge_suppressed, strict=True)}
