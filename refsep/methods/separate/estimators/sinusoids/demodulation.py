"""Fitting sinusoids of known frequency to a plane, by complex demodulation (Bingham, Godfrey and Tukey, 1967).

The image is multiplied by each sinusoid's conjugate and summed over cells. The sum of the cells is the amplitude, and
the drift of their phase corrects the frequency. It is the image's gradients that are fitted, by iteratively reweighted
least squares (Holland and Welsch, 1977), so that the picture's edges have almost no weight.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.interface import Component, Pixels
from refsep.methods.separate.estimators.plane import Patch, Plane, inner
from refsep.methods.separate.signal import octaves
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median

CELL = 32
"""The least side of a cell, in pixels."""
ITERATIONS = 3
RELAXATION = 1.35
"""Sharp weights follow the misfit, so a plain step would fall short by about this factor."""
STAYS = 4.0
"""A sinusoid has moved far only if it has this many times the power there. A faint one would otherwise follow noise."""
UNEVEN = 0.2
"""A sinusoid counts half if its amplitude and phase differ by this share between large parts of the image."""


def credibility(variation: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far some peaks are taken for sinusoids, and not for noise or a thing in the picture.

    Both are shares of a peak's power: its variance between 4x4 parts of the image beyond chance, and what noise gives.
    """
    uneven = variation.clip(0, 1e3) / (UNEVEN**2 + 10 * chance)
    return np.asarray(1 / (1 + uneven**4) / (1 + (6 * chance.clip(0, 1e3)) ** 3))


@dataclass(frozen=True)
class SinusoidFit(Component):
    frequencies: np.ndarray
    """(sinusoids, 2), as this plane has corrected them."""
    amplitudes: np.ndarray
    """(channels, sinusoids), complex, at the image's corner."""
    credible: np.ndarray
    """The `credibility` of each on this plane, by which its amplitude has been multiplied."""
    by_octave = True

    def shrunk(self, shares: np.ndarray) -> "SinusoidFit":
        return replace(self, amplitudes=self.amplitudes * octaves.response(shares, np.hypot(*self.frequencies.T)))

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        down, across = _phasors(self.frequencies, box)
        rows = down * self.amplitudes[:, None].astype("c8")
        return np.concatenate([rows.real, -rows.imag], 2) @ np.hstack([across.real, across.imag]).T


def fit(plane: Plane, frequencies: np.ndarray) -> SinusoidFit:
    """The first iteration searches widely for each frequency's drift. The later ones work on what is left."""
    box = plane.box
    side = max(CELL, max(box[2:]) // 64)
    y, x = (np.arange(span.start // side, (span.stop - 1) // side + 1) for span in box.slices)
    centres = [
        (np.maximum(k * side, s.start) + np.minimum((k + 1) * side, s.stop) - 1) / 2
        for k, s in zip((y, x), box.slices, strict=True)
    ]
    waves = SinusoidFit(frequencies, np.zeros((plane.channels, len(frequencies)), complex), np.ones(len(frequencies)))
    for index in range(ITERATIONS):
        rest = plane.without(waves) if index else plane
        if index < 2:
            usual = float(np.median([*rest.visit(usual_energy)]))
        sums = np.zeros((*waves.amplitudes.shape, len(y), len(x)), complex)
        weights = np.zeros((plane.channels, 1, len(y), len(x))) + 1e-30
        work = partial(_demodulate_patch, waves.frequencies, (side, side), index > 0, usual / (4 if index else 1))
        for piece, own, weight in rest.visit(work):
            top, left = piece.top // side - y[0], piece.left // side - x[0]
            place = np.s_[..., top : top + own.shape[2], left : left + own.shape[3]]
            sums[place] += own
            weights[place] += weight[:, None]
        sums = (RELAXATION if index else 1) * sums + waves.amplitudes[..., None, None] * weights
        drifts = np.array([_drift(each, centres, side, near=index > 0) for each in sums.swapaxes(0, 1)])
        down, across = (np.exp(-2j * np.pi * np.outer(d, at)) for d, at in zip(drifts.T, centres, strict=True))
        amplitudes = np.einsum("cwyx,wy,wx->cw", sums, down, across) / weights.sum((2, 3))
        # At the Nyquist frequency a sinusoid is its own alias, and has been counted twice.
        twice = (abs((2 * waves.frequencies + 0.5) % 1 - 0.5) * box[2:] < 0.3).all(1)
        amplitudes = np.where(twice, (amplitudes + waves.amplitudes) / 2, amplitudes)
        credible = credibility(*_stationarity(sums * down[..., None] * across[:, None], weights))
        # The first weights let edges through, and what those give a broad sinusoid would take long to die away.
        amplitudes = amplitudes if index else amplitudes * credible
        waves = replace(waves, frequencies=waves.frequencies + drifts * ~twice[:, None], amplitudes=amplitudes)
    return SinusoidFit(waves.frequencies, waves.amplitudes * credible, credible)


def usual_energy(patch: Patch) -> float:
    """About twice the median squared gradient. It sets the scale of the robust weights."""
    squares = np.diff(inner(patch.values)[:, ::4])[~inner(patch.missing)[:, ::4, 1:]] ** 2
    return float(2 * median(squares) + 0.02 * np.minimum(squares, 1).mean()) + 1e-14 if squares.size else 1.0


def weighted_laplacian(patch: Patch, usual: float, sharp: bool) -> tuple[np.ndarray, np.ndarray]:
    """The negative divergence of each channel's robustly weighted gradients, and those weights.

    Weights that are not `sharp` change slowly, so that they do not follow the crests of a strong sinusoid.
    """
    known = ~patch.missing
    gradients = [np.diff(patch.values, axis=axis, append=np.float32(0)) for axis in (1, 2)]
    valid = known & np.roll(known, -1, 1) & np.roll(known, -1, 2)
    energy = (gradients[0] ** 2 + gradients[1] ** 2) * valid
    weight = valid / ((energy + blur(energy, 1.5) if sharp else 2 * blur(energy, 3)) + np.float32(usual))
    down, across = (gradient * weight for gradient in gradients)
    return inner(np.roll(down, 1, 1) - down + np.roll(across, 1, 2) - across), inner(weight)


def laplacian_response(frequencies: np.ndarray) -> np.ndarray:
    return (4 * np.sin(np.pi * frequencies) ** 2).sum(1)


def demodulate(
    laplacian: np.ndarray, weight: np.ndarray, box: Box, frequencies: np.ndarray, cell: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Each sinusoid's sum over each cell that a box touches, (channels, sinusoids, down, across); and their weights."""
    down, across = (phasors.conj() for phasors in _phasors(frequencies, box))
    tops, lefts = (
        np.unique(np.arange(-(s.start % n), s.stop - s.start, n).clip(0)) for s, n in zip(box.slices, cell, strict=True)
    )
    columns = []
    for left, right in zip(lefts, [*lefts[1:], box.cols], strict=True):
        rows = (laplacian[..., left:right] @ across[left:right].view("f4")).view("c8")
        columns.append(np.add.reduceat(rows * down, tops, 1))
    weights = np.add.reduceat(np.add.reduceat(weight, lefts, 2), tops, 1)
    return np.transpose(columns, (1, 3, 2, 0)) * (2 / laplacian_response(frequencies))[:, None, None], weights


def merge_cells(cells: np.ndarray, step: int) -> np.ndarray:
    """The sums over squares of `step` x `step` cells."""
    for axis in (-1, -2):
        cells = np.add.reduceat(cells, range(0, cells.shape[axis], step), axis)
    return cells


def _phasors(frequencies: np.ndarray, box: Box) -> list[np.ndarray]:
    """Each sinusoid's complex exponential down the rows, (rows, sinusoids), and across the columns."""
    places = (np.arange(span.start, span.stop)[:, None] for span in box.slices)
    turns = (at * f for at, f in zip(places, frequencies.T, strict=True))
    angles = ((2 * np.pi * (each - np.rint(each))).astype("f4") for each in turns)
    return [np.cos(each) + 1j * np.sin(each) for each in angles]


def _demodulate_patch(
    frequencies: np.ndarray, cell: tuple[int, int], sharp: bool, usual: float, patch: Patch
) -> tuple[Box, np.ndarray, np.ndarray]:
    return patch.box, *demodulate(*weighted_laplacian(patch, usual, sharp), patch.box, frequencies, cell)


def _stationarity(sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `credibility`. The noise is read from how much neighbouring cells differ."""

    def energy(step: int) -> tuple[np.ndarray, int]:
        ours, theirs = (merge_cells(part, step) for part in (sums, weights))
        return (abs(ours) ** 2 / theirs).sum((0, 2, 3)), int((theirs.sum((0, 1)) > 1e-20).sum())

    side = max(sums.shape[2:])
    (cells, many), (pairs, fewer), (parts, few), (whole, _) = map(energy, (1, 2, -(-side // 4), side))
    # A cell is too small for a broad sinusoid, whose noise it overstates.
    noise = np.minimum(
        (cells - pairs) / max(many - fewer, 1), (pairs - parts) / (fewer - few) if fewer > 3 * few else np.inf
    )
    noise = noise.clip(0)
    return (parts - whole - 1.3 * noise * (few - 1)) / (whole + 1e-30), (noise + 1e-30) / (whole + 1e-30)


def _drift(sums: np.ndarray, centres: list[np.ndarray], side: int, near: bool) -> np.ndarray:
    """The change of frequency under which one sinusoid's (channels, down, across) sums add up best.

    It is searched for up to about three cycles across the plane, or a tenth of one if it is known to be `near`.
    """
    best, spans = np.zeros(2), np.array([len(at) * side for at in centres])
    searches = [(0.5, 5), (0.1, 5), (0.02, 5), (0.004, 3)]
    for step, count in searches[2:] if near else searches:
        trials = best[:, None] + np.arange(-count, count + 1) * step / spans[:, None]
        down, across = (np.exp(-2j * np.pi * np.outer(d, at)) for d, at in zip(trials, centres, strict=True))
        power = (abs(down @ sums @ across.T) ** 2).sum(0)
        power[count, count] *= STAYS if step == searches[0][0] else 1
        best = trials[[0, 1], np.unravel_index(power.argmax(), power.shape)] if np.ptp(power) else best
    return best
