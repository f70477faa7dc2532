"""The inputs of the network that sets the least-squares weights. Each is a ratio, and most are logs of energies.

There are features of each block of each line, of each line, and of the whole plane.
"""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.numerics.filters import filtered, gaussian

OCTAVES = (0.5, 1, 2, 4, 8, 16, 32, 64)
"""The blurs across the lines between which the bands lie."""


def log_energy(energy: np.ndarray) -> np.ndarray:
    return np.log(np.clip(energy, 0, 1e6) + np.float32(1e-5), dtype="f4") * np.float32(0.25)


def blur_across(values: np.ndarray, sigma: float) -> np.ndarray:
    """Blur (..., lines, blocks) from line to line."""
    return filtered(values, gaussian(sigma), np.ones(1), "symmetric")


def _beside(values: np.ndarray, axis: int, step: int) -> np.ndarray:
    return values.take(np.arange(step, values.shape[axis] + step), axis, mode="clip")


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


class EstimateFeatures(NamedTuple):
    """For each block of each line, from the iteration before."""

    misfit: np.ndarray
    """What p leaves of the gradient."""
    near_misfit: np.ndarray
    """Its energy over the nearest lines."""
    far_misfit: np.ndarray
    """Its energy over many."""
    coherent_misfit: np.ndarray
    """The misfit that the blocks before and after share: a streak that was missed."""
    broad_misfit: np.ndarray
    """The misfit that many lines share: shading."""
    step: np.ndarray
    """p's difference to the next line: a jump is cheap where there was one."""
    near_step: np.ndarray
    """Its energy over the nearest lines."""
    size: np.ndarray
    """p itself."""
    near_size: np.ndarray
    """Its energy over many lines."""
    contrast: np.ndarray
    """How far the line stands out from its neighbours."""
    change: np.ndarray
    """p's difference to the next block: where a streak starts."""
    near_change: np.ndarray
    """Its energy over the nearest lines."""
    changes_beside: np.ndarray
    """That of the blocks before and after."""
    departure: np.ndarray
    """How far the block is from its line's mean."""
    shading: np.ndarray
    """s, the picture's slope across."""
    shortfall: np.ndarray
    """The agreement of the misfit with p's difference: above 0 too little was taken."""


def of_gradients(gradients: Gradients) -> np.ndarray:
    """The `GradientFeatures`, as one array."""
    own, whole = (log_energy(1 / (weight + 1e-6)) for weight in (gradients.own_weight, gradients.with_line_weight))
    near_error, slope = blur_across(np.array([own, gradients.slope]), 5)
    there, place = gradients.cover > 0.3, np.arange(len(own), dtype="f4")[:, None]
    low = gradients.own.min(1, keepdims=True, where=there, initial=1e6)
    high = gradients.own.max(1, keepdims=True, where=there, initial=-1e6)
    features = GradientFeatures(
        own_error=own,
        line_error=whole,
        line_gap=log_energy((gradients.with_line - gradients.own) ** 2),
        soft_gap=log_energy((gradients.soft - gradients.own) ** 2),
        plain_gap=log_energy((gradients.plain - gradients.soft) ** 2),
        slope=log_energy(gradients.slope**2),
        near_error=near_error,
        near_slope=log_energy(slope**2),
        cover=gradients.cover,
        samples=log_energy(gradients.samples + 1),
        boldness=log_energy((4 * gradients.own / (gradients.largest + 1e-6)) ** 2 + 0.01),
        lasting=log_energy(np.clip(0, low, high) ** 2 * there + 0.01),
        border=np.broadcast_to(2 / (1 + np.minimum(place, place[::-1]) / 2), own.shape),
    )
    return np.array(features)


def of_estimate(gradients: Gradients, fields: np.ndarray) -> np.ndarray:
    """The `EstimateFeatures` of some p and s, as one array."""
    p, s = np.moveaxis(fields, 2, 0).astype("f4")
    step, change = _beside(p, 0, 1) - p, _beside(p, 1, 1) - p
    misfit = (gradients.own - step) * (gradients.cover > 0)
    near = blur_across(np.array([misfit**2, step**2, change**2, misfit * step, p]), 2)
    far = blur_across(np.array([misfit**2, misfit, p**2]), 8)
    features = EstimateFeatures(
        misfit=log_energy(misfit**2),
        near_misfit=log_energy(near[0]),
        far_misfit=log_energy(far[0]),
        coherent_misfit=log_energy((misfit + _beside(misfit, 1, 1) + _beside(misfit, 1, -1)) ** 2 / 9),
        broad_misfit=log_energy(far[1] ** 2),
        step=log_energy(step**2),
        near_step=log_energy(near[1]),
        size=log_energy(p**2),
        near_size=log_energy(far[2]),
        contrast=log_energy((p - near[4]) ** 2),
        change=log_energy(change**2),
        near_change=log_energy(near[2]),
        changes_beside=log_energy(_beside(near[2], 1, 1) + _beside(near[2], 1, -1)),
        departure=log_energy((p - p.mean(1, keepdims=True)) ** 2),
        shading=log_energy(s**2),
        shortfall=near[3] / np.sqrt(near[0] * near[1] + 1e-8),
    )
    return np.array(features)


def of_bands(gradients: Gradients) -> np.ndarray:
    """(lines, 5 for each octave): the energy around each line in what its blocks agree on, and in four controls.

    A control is a mean in which a whole line's stripe cancels: one half against the other, the middle against the ends,
    alternate blocks, and the slope along the lines. It shows what the picture alone would put into that band.
    """
    weight, place = gradients.own_weight + 1e-12, np.arange(gradients.own.shape[1])
    weight = blur_across(weight, 3)
    before = (weight.cumsum(1) - weight / 2) / weight.sum(1, keepdims=True)

    def mean(steps: np.ndarray, chosen: np.ndarray | bool = True) -> np.ndarray:
        return (steps * weight * chosen).sum(1) / ((weight * chosen).sum(1) + 1e-20)

    halves = (np.sin(np.pi / 2 * before) ** 2, np.sin(np.pi * before) ** 2, place % 2)
    controls = [(mean(gradients.soft, half) - mean(gradients.soft, 1 - half)) / 2 for half in halves]
    rows = np.stack([mean(gradients.soft), *controls, mean(gradients.slope)], 1).astype("f4")
    blurred = [rows, *(blur_across(rows, sigma) for sigma in OCTAVES[1:])]
    bands = zip(blurred, [*blurred[1:], 0], OCTAVES, strict=True)
    return np.hstack(
        [
            log_energy(blur_across((fine - coarse) ** 2, 2 * sigma + 1) * (2 * sigma) ** 2)
            for fine, coarse, sigma in bands
        ]
    )


PER_BLOCK = len(GradientFeatures._fields) + len(EstimateFeatures._fields)
PER_LINE = 2 * PER_BLOCK + 5 * len(OCTAVES)
"""The plain mean of a line's blocks, their mean by weight, and its bands."""
PER_PLANE = PER_LINE + PER_BLOCK + 3
"""The mean of the lines, the spread of the blocks, the two sides of the grid, and a constant."""


class Features(NamedTuple):
    blocks: np.ndarray
    """(`PER_BLOCK`, lines, blocks)"""
    lines: np.ndarray
    plane: np.ndarray


def assemble(gradients: Gradients, fixed: np.ndarray, bands: np.ndarray, fields: np.ndarray) -> Features:
    blocks = np.concatenate([fixed, of_estimate(gradients, fields)])
    shares = np.stack([gradients.cover, gradients.own_weight], 1) + np.float32(1e-9)
    means = shares / shares.sum(2, keepdims=True) @ blocks.transpose(1, 2, 0)
    lines, cover = np.hstack([means.reshape(len(means), -1), bands]), gradients.cover / (gradients.cover.sum() + 1e-9)
    mean = cover.sum(1) @ lines
    departures = blocks.reshape(PER_BLOCK, -1) - mean[:PER_BLOCK, None]
    spread = np.square(departures, out=departures) @ cover.ravel()
    sides = np.log(np.minimum(gradients.own.shape, 768) / [384, 16])
    return Features(blocks, lines - mean, np.concatenate([mean, 2 * np.sqrt(spread), sides, [1]], dtype="f4"))
