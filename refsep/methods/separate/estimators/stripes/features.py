"""The inputs of the network that sets the least-squares weights. Each is a ratio, and most are logs of energies.

There are features of each block of each line, of each line, and of the whole plane.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer
from refsep.methods.separate.estimators.stripes import features_kernel
from refsep.methods.separate.estimators.stripes.features_kernel import (
    LEAST,
    LOG_UNIT,
    MOST,
    Estimate,
    EstimateFeatures,
    Far,
    Near,
    Shares,
    Summary,
)
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.methods.separate.estimators.stripes.sheet import Sheet, blur_across

OCTAVES = (0.5, 1, 2, 4, 8, 16, 32, 64)
"""The blurs across the lines between which the bands lie."""
_HALF_TURNS = np.array([np.pi / 2, np.pi], "f4")[:, None, None]


def log_energy(energy: np.ndarray) -> np.ndarray:
    logs = np.add(energy.clip(0, MOST), np.float32(LEAST), dtype="f4")
    return np.multiply(np.log(logs, logs), np.float32(LOG_UNIT), logs)


class GradientFeatures(NamedTuple):
    """For each block of each line, before any estimate."""

    own_error: np.ndarray
    """The variance of the block's own gradient."""
    line_error: np.ndarray
    """That of its estimate with the line: far higher where the block does not hold the line's stripe."""
    line_gap: np.ndarray
    """How far those two estimates are apart."""
    soft_gap: np.ndarray
    """How far the soft mean is from its own: whether an edge lies in the block."""
    plain_gap: np.ndarray
    """How far the plain mean is from the soft one, likewise."""
    slope: np.ndarray
    """The picture's slope along the line, which is a measure of its slope across."""
    near_error: np.ndarray
    """The variance over the nearest lines."""
    near_slope: np.ndarray
    """The slope along them: broad shading."""
    cover: np.ndarray
    """The share of the block with data."""
    samples: np.ndarray
    """The number of its pixels."""
    boldness: np.ndarray
    """The gradient beside the steepest that the mark gives a stripe. What goes beyond that is picture."""
    lasting: np.ndarray
    """The least gradient of any block of the line, if all have one sign. Picture seldom runs from edge to edge."""
    border: np.ndarray
    """How near the line is to the first or the last, beyond which there is no other to compare it with."""


def of_gradients(gradients: Gradients) -> GradientFeatures:
    own, whole = (log_energy(1 / (weight + 1e-6)) for weight in (gradients.own_weight, gradients.with_line_weight))
    there, place = gradients.cover > 0.3, np.arange(len(own), dtype="f4")[:, None]
    low = np.where(there, gradients.own, 1e6).min(1, keepdims=True)
    high = np.where(there, gradients.own, -1e6).max(1, keepdims=True)
    return GradientFeatures(
        own_error=own,
        line_error=whole,
        line_gap=log_energy((gradients.with_line - gradients.own) ** 2),
        soft_gap=log_energy((gradients.soft - gradients.own) ** 2),
        plain_gap=log_energy((gradients.plain - gradients.soft) ** 2),
        slope=log_energy(gradients.slope**2),
        near_error=blur_across(own, 5),
        near_slope=log_energy(blur_across(gradients.slope, 5) ** 2),
        cover=gradients.cover,
        samples=log_energy(gradients.samples + 1),
        boldness=log_energy((4 * gradients.own / (gradients.largest + 1e-6)) ** 2 + 0.01),
        lasting=log_energy(np.clip(0, low, high) ** 2 * there + 0.01),
        border=2 / (1 + np.minimum(place, place[::-1]) / 2),
    )


def of_bands(gradients: Gradients) -> np.ndarray:
    """(lines, 5 for each octave): the energy around each line in what its blocks agree on, and in four controls.

    A control is a mean in which a whole line's stripe cancels: one half against the other, the middle against the ends,
    alternate blocks, and the slope along the lines. It shows what the picture alone would put into that band.
    """
    weight = blur_across(gradients.own_weight + 1e-12, 3).T
    before = (np.tri(len(weight), dtype="f4") @ weight - weight / 2) / weight.sum(0)
    halves = np.empty((3, *weight.shape), "f4")
    halves[:2], halves[2] = np.sin(before * _HALF_TURNS) ** 2, np.arange(len(weight))[:, None] % 2
    shares = weight * np.concatenate([halves, 1 - halves, np.ones((2, *weight.shape), "f4")])
    means = np.einsum("kbl,kbl->kl", shares, [*[gradients.soft.T] * 7, gradients.slope.T])
    means /= shares.sum(1) + np.float32(1e-20)
    rows = np.vstack([means[6], (means[:3] - means[3:6]) / 2, means[7]])
    blurred = np.array([rows, *(blur_across(rows.T, sigma).T for sigma in OCTAVES[1:]), 0 * rows])
    energies = (np.diff(blurred, axis=0) * (2 * np.array(OCTAVES, "f4")[:, None, None])) ** 2
    bands = [blur_across(own.T, 2 * sigma + 1).T for own, sigma in zip(energies, OCTAVES, strict=True)]
    return log_energy(np.vstack(bands)).T


PER_BLOCK = len(GradientFeatures._fields) + len(EstimateFeatures._fields)
PER_LINE = 2 * PER_BLOCK + 5 * len(OCTAVES)
"""The plain mean of a line's blocks, their mean by weight, and its bands."""
PER_PLANE = PER_LINE + PER_BLOCK + 3
"""The mean of the lines, the spread of the blocks, the two sides of the grid, and a constant."""


class Features:
    """Those of some gradients, laid out on a sheet. They are made afresh in the same arrays for each estimate."""

    def __init__(self, sheet: Sheet, gradients: Gradients) -> None:
        self.sheet, self.blocks, self.lines = sheet, buffer(PER_BLOCK, *sheet[1:]), buffer(PER_LINE, sheet.pitch)
        for out, feature in zip(sheet.seen(self.blocks), of_gradients(gradients), strict=False):
            out[...] = feature
        sheet.seen(self.lines[2 * PER_BLOCK :])[...] = of_bands(gradients)
        self._own, self._cover, _ = laid = sheet.laid([gradients.own, gradients.cover, gradients.own_weight])
        within, cover = laid[1:] + np.float32(1e-9), self._cover / (self._cover.sum() + np.float32(1e-9))
        plain, weighted = within / within.sum(1, keepdims=True)
        self._shares = Shares(plain, weighted, cover, cover.sum(0))
        self.plane = np.ones(PER_PLANE, "f4")
        self.plane[-3:-1] = np.log(np.minimum(sheet[:2], 768) / [384, 16])

    def update(self, fields: np.ndarray) -> None:
        """For this p and s."""
        sheet, own = self.sheet, Estimate(*self.sheet.empty(len(Estimate._fields)))
        near, far = sheet.empty(len(Near._fields)), sheet.empty(len(Far._fields))
        features_kernel.estimate(sheet, fields, self._own, self._cover, own)
        features_kernel.to_blur(sheet, own, Near(*near), Far(*far))
        blurred = Near(*blur_across(sheet.seen(near), 2)), Far(*blur_across(sheet.seen(far), 8))
        features_kernel.energies(sheet, own, *blurred, EstimateFeatures(*self.blocks[len(GradientFeatures._fields) :]))
        features_kernel.summarise(
            sheet, self.blocks, self._shares, Summary(PER_BLOCK, PER_LINE, self.lines, self.plane)
        )
        self.plane[PER_LINE:-3] = 2 * np.sqrt(self.plane[PER_LINE:-3])
