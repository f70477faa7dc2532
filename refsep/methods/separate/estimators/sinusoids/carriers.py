"""Hum that is not exact: a tone of one frequency along every row, whose phase and amplitude are each row's own.

A camera picks it up as it reads its rows, and the pauses between them vary. In the spectrum it is a thin ridge,
and no peak. The rows are demodulated at that *carrier* and at some sidebands of it, and what that gives is Wiener
filtered from row to row (Wiener, 1949). The picture's floor is read from the sidebands that hold least.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.interface import Component, Pixels
from refsep.methods.separate.estimators.plane import Patch, Plane
from refsep.methods.separate.estimators.sinusoids import demodulation
from refsep.methods.separate.signal import octaves
from refsep.numerics.filters import filtered, gaussian
from refsep.numerics.tapers import hann_2d

MOST = 16
SIDEBANDS = 4
"""On each side of a carrier, a cycle across the plane apart."""
PADDING = 4
"""Ridges are looked for on a grid that is so much finer than the spectrum's own."""
STRETCH = 32
"""A ridge is measured in stretches of so many bins."""
EVIDENT = 7.0
"""It stands so many standard deviations above the spectrum on both of its sides."""
INDEPENDENT = 2.4
"""The mean square of the rows' energies over their squared mean, for noise under the taper."""
HIGHEST = 10.0
"""A bin counts for a ridge only up to so many times the floor, or a peak would pass for one."""
SMOOTHING = ((1.5, 2.6), (5.0, 1.0), (24.0, 0.35))
"""Sigmas along a ridge, in bins, each with the excess over the floor that chance gives under it."""
PEAK = 10.0
"""A single bin is believed beyond so many times the floor."""
TAIL = 200.0
"""Over the square of such a sigma, it bounds what one bin adds to its neighbours."""
QUIET = 0.02
"""Lines with this share of the mean energy count half. In them the hum has stopped, and what is left is leakage."""


@dataclass(frozen=True)
class CarrierFit(Component):
    along_rows: bool
    frequencies: np.ndarray
    """Of every carrier and sideband, in cycles a pixel along the lines."""
    amplitudes: np.ndarray
    """(channels, lines, frequencies), complex."""
    first: int
    """The place of the first line."""
    by_octave = True

    def shrunk(self, shares: np.ndarray) -> "CarrierFit":
        radii = np.hypot(np.fft.fftfreq(self.amplitudes.shape[1])[:, None], self.frequencies)
        gains = octaves.response(shares, radii.ravel()).reshape(radii.shape)
        return replace(self, amplitudes=np.fft.ifft(np.fft.fft(self.amplitudes, axis=1) * gains, axis=1).astype("c8"))

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        lines, along = box.slices[:: 1 if self.along_rows else -1]
        own = self.amplitudes.take(np.arange(lines.start, lines.stop) - self.first, 1, mode="clip")
        pattern = own.view("f4") @ _phasors(-self.frequencies, along).view("f4").T
        return pattern if self.along_rows else pattern.swapaxes(1, 2)


def _phasors(frequencies: np.ndarray, span: slice) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(span.start, span.stop)[:, None] * frequencies).astype("c8")


def _ridges(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies along the rows at which a spectrum has thin ridges, and how evident each is."""
    rows, cols = images.shape[1:]
    if rows < 2 * STRETCH or cols < 12 * SIDEBANDS:
        return np.zeros(0), np.zeros(0)
    of_rows = np.fft.rfft(images * hann_2d((rows, cols), 0.3), PADDING * cols)
    spectra = np.fft.fft(of_rows, axis=1)
    power = (
        (spectra.real**2 + spectra.imag**2).sum(0)[: rows // STRETCH * STRETCH].reshape(-1, STRETCH, spectra.shape[2])
    )
    logs, reach = np.log(power + np.float32(1e-20)).mean(1), SIDEBANDS * PADDING
    around = sliding_window_view(np.pad(logs, [(0, 0), (reach, reach)], "reflect"), 2 * reach + 1, 1)[..., ::PADDING]
    # The mean log of a bin of noise is Euler's constant under the log of its mean, and its standard deviation is 1.3.
    sides = np.maximum(around[..., : SIDEBANDS - 1].mean(2), around[..., 2 - SIDEBANDS :].mean(2))
    heights = ((power / np.exp(sides + np.euler_gamma)[:, None]).clip(max=HIGHEST).mean(1) - 0.85) * STRETCH**0.5
    heights *= ((logs - sides) / 0.5).clip(0, 1)
    evidence = np.maximum(heights.max(0) - 2, heights.sum(0) / len(heights) ** 0.5)
    # Two stars in a row make ridges too. Where few rows hold the energy, the bins along a ridge are not independent.
    energies = (of_rows.real**2 + of_rows.imag**2).sum(0, "f8")
    evidence *= (INDEPENDENT * energies.mean(0) ** 2 / ((energies**2).mean(0) + 1e-60)).clip(max=1)
    power, weights = power.mean(1), heights.clip(0) ** 2 / np.exp(sides)
    excess = (power * weights).sum(0)
    highest = sliding_window_view(np.pad(excess, 2 * PADDING, "reflect"), 4 * PADDING + 1).max(1)
    found = np.flatnonzero((evidence > EVIDENT) & (excess == highest))
    found = found[found > reach + 2 * PADDING]
    beside = np.pad(power, [(0, 0), (1, 1)], "reflect")[:, found + np.arange(3)[:, None]]
    before, at, after = np.log((beside * weights[:, None, found]).sum(0) + 1e-30)
    return (found + (after - before) / (4 * at - 2 * after - 2 * before + 1e-9)) / (PADDING * cols), evidence[found]


def find(plane: Plane) -> np.ndarray:
    """(carriers, 2) in cycles a pixel down and across, the most evident first. All run along the rows, or none does."""
    laplacian = demodulation.weighted_laplacian(plane.patch, demodulation.usual_energy(plane.patch), sharp=False)[0]
    each = _ridges(laplacian.swapaxes(1, 2)), _ridges(laplacian)
    frequencies, evidence = each[axis := int(each[1][1].sum() >= each[0][1].sum())]
    return np.outer(frequencies[np.argsort(-evidence)[:MOST]], np.eye(2)[axis])


def shown_in(fitted: CarrierFit, box: Box, inside: np.ndarray) -> np.ndarray:
    """Each carrier's energy within some pixels of a box, over its energy in all of it."""
    shares = []
    for span in np.split(np.arange(len(fitted.frequencies)), len(fitted.frequencies) // (2 * SIDEBANDS + 1)):
        own = replace(fitted, frequencies=fitted.frequencies[span], amplitudes=fitted.amplitudes[..., span].copy())
        energy = (own.render(box) ** 2).sum(0)
        shares.append(energy[inside].sum() / max(inside.sum(), 1) / (energy.mean() + 1e-30))
    return np.array(shares)


def _demodulate(along_rows: bool, frequencies: np.ndarray, usual: float, patch: Patch) -> tuple[slice, np.ndarray]:
    """Each line's sum at each frequency, with that of its weights last."""
    lines, along = patch.box.slices[:: 1 if along_rows else -1]
    laplacian, weight = (
        part if along_rows else part.swapaxes(1, 2) for part in demodulation.weighted_laplacian(patch, usual, False)
    )
    sums = (laplacian @ _phasors(-frequencies, along).view("f4")).view("c8")
    return lines, np.concatenate([sums, weight.sum(2, keepdims=True)], 2)


def _gains(power: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Wiener's. Both are (bins along the ridges, carriers, sidebands): the Laplacian's power, and its response.

    A ridge is smooth as it is in the image. So where the picture is strong, it is judged by the clearer bins beside.
    """

    def along(values: np.ndarray, sigma: float) -> np.ndarray:
        flat = values.reshape(len(values), -1)
        return filtered(flat, gaussian(sigma), np.ones(1), "wrap").reshape(values.shape)

    power = power / (np.median(power) + 1e-30) + 1e-6
    usual = 1.15 * np.quantile(along(power, 5), 0.35, 2, keepdims=True)
    # An edge along the lines puts energy into a few bins of all the sidebands alike.
    floor = np.maximum(usual, 0.7 * np.median(along(power, 0.7), 2, keepdims=True))
    ratios, clarity = power / floor, response**2 / usual
    signal, clarity = (ratios - PEAK).clip(0), (clarity / clarity.max(0)).clip(1e-9)
    for sigma, chance in SMOOTHING:
        total = along((ratios.clip(max=TAIL / sigma**2 + PEAK) - 1) * clarity, sigma)
        believed = 1 - (chance / (total / along(clarity, sigma)).clip(chance)) ** 2
        signal = np.maximum(signal, believed * total * clarity / along(clarity**2, sigma))
    return np.asarray(signal / (1 + signal))


def fit(plane: Plane, carriers: np.ndarray) -> CarrierFit:
    """Each round after the first works on what is left, where the picture's edges show better."""
    along_rows = bool(carriers[0, 1])
    lines, along = plane.box.slices[:: 1 if along_rows else -1]
    count, length = lines.stop - lines.start, along.stop - along.start
    bands = carriers.sum(1)[:, None] + np.arange(-SIDEBANDS, SIDEBANDS + 1) / length
    # A frequency near to another carrier is that one's. Beyond the Nyquist frequency it is its own alias.
    nearest = abs(bands[..., None] - bands[:, SIDEBANDS]).argmin(2)
    shares = (nearest == np.arange(len(bands))[:, None]) * ((0.5 - bands) * length + 0.5).clip(0, 1)
    frequencies, across = bands.ravel(), np.fft.fftfreq(count)[:, None]
    response = 4 * np.sin(np.pi * across) ** 2 + 4 * np.sin(np.pi * frequencies) ** 2
    spectra = np.zeros((plane.channels, count, len(frequencies)), "c8")
    fitted = CarrierFit(along_rows, frequencies, spectra, lines.start)
    for index in range(demodulation.ITERATIONS):
        rest = plane.without(fitted) if index else plane
        usual = float(np.median([*rest.visit(demodulation.usual_energy)]))
        sums = np.zeros((plane.channels, count, len(frequencies) + 1), "c8")
        for span, own in rest.visit(partial(_demodulate, along_rows, frequencies, usual)):
            sums[:, span.start - lines.start : span.stop - lines.start] += own
        weights = sums[..., -1:].real
        weights = filtered(weights, gaussian(2), np.ones(1), "reflect") + 0.05 * weights.mean() + np.float32(1e-30)
        seen = spectra + 2 * np.fft.fft(sums[..., :-1] / weights, axis=1) / response
        gains = _gains(*(part.reshape(count, *bands.shape) for part in ((abs(seen * response) ** 2).sum(0), response)))
        spectra = (seen * (gains * shares).reshape(count, -1)).astype("c8")
        fitted = replace(fitted, amplitudes=np.ascontiguousarray(np.fft.ifft(spectra, axis=1)))
    energy = filtered((abs(fitted.amplitudes) ** 2).sum((0, 2))[:, None], gaussian(2), np.ones(1), "reflect")
    loudness = (energy / (QUIET * energy.mean() + np.float32(1e-30))) ** 2
    return replace(fitted, amplitudes=fitted.amplitudes * (loudness / (1 + loudness)))
