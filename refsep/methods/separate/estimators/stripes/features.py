"""The inputs of the network that sets the least-squares weights. Each is a ratio, and most are logs of energies.

There are features of each block of each line, of each line, and of the whole plane.
"""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.stripes import features_kernel
from refsep.methods.separate.estimators.stripes.features_kernel import Estimate, EstimateFeatures, Far, Near
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.numerics.filters import filtered, gaussian

OCTAVES = (0.5, 1, 2, 4, 8, 16, 32, 64)
"""The blurs across the lines between which the bands lie."""


def log_energy(energy: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    logs = np.add(energy.clip(0, 1e6, out), np.float32(1e-5), out, dtype="f4")
    return np.multiply(np.log(logs, logs), np.float32(0.25), logs)


def blur_across(values: np.ndarray, sigma: float) -> np.ndarray:
    """Blur (..., lines, blocks) from line to line."""
    return filtered(values, gaussian(sigma), np.ones(1), "symmetric")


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


def of_estimate(gradients: Gradients, fields: np.ndarray, out: np.ndarray) -> None:
    """Write the `EstimateFeatures` of some p and s."""
    own, cover = (np.ascontiguousarray(each, "f4") for each in (gradients.own, gradients.cover))
    estimate = Estimate(np.ascontiguousarray(fields), own, cover, *own.shape)
    near, far = np.empty((len(Near._fields), *own.shape), "f4"), np.empty((len(Far._fields), *own.shape), "f4")
    features_kernel.to_blur(estimate, Near(*near), Far(*far))
    features_kernel.energies(estimate, Near(*blur_across(near, 2)), Far(*blur_across(far, 8)), EstimateFeatures(*out))
    log_energy(out[:-1], out[:-1])


def of_bands(gradients: Gradients) -> np.ndarray:
    """(lines, 5 for each octave): the energy around each line in what its blocks agree on, and in four controls.

    A control is a mean in which a whole line's stripe cancels: one half against the other, the middle against the ends,
    alternate blocks, and the slope along the lines. It shows what the picture alone would put into that band.
    """
    weight, place = gradients.own_weight + 1e-12, np.arange(gradients.own.shape[1])
    weight = blur_across(weight, 3)
    before = (weight.cumsum(1) - weight / 2) / weight.sum(1, keepdims=True)

    halves = np.array([np.sin(np.pi / 2 * before) ** 2, np.sin(np.pi * before) ** 2, 0 * before + place % 2], "f4")
    shares = weight * np.concatenate([halves, 1 - halves, np.ones((2, *weight.shape), "f4")])
    means = np.einsum("klb,klb->lk", shares, [*[gradients.soft] * 7, gradients.slope])
    means /= np.einsum("klb->lk", shares) + np.float32(1e-20)
    rows = np.hstack([means[:, 6:7], (means[:, :3] - means[:, 3:6]) / 2, means[:, 7:]])
    blurred = np.array([rows, *(blur_across(rows, sigma) for sigma in OCTAVES[1:]), 0 * rows])
    energies = (np.diff(blurred, axis=0) * (2 * np.array(OCTAVES, "f4")[:, None, None])) ** 2
    return log_energy(
        np.hstack([blur_across(own, 2 * sigma + 1) for own, sigma in zip(energies, OCTAVES, strict=True)])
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
    blocks = np.empty((PER_BLOCK, *gradients.own.shape), "f4")
    blocks[: len(fixed)] = fixed
    of_estimate(gradients, fields, blocks[len(fixed) :])
    shares = np.stack([gradients.cover, gradients.own_weight], 1) + np.float32(1e-9)
    means = shares / shares.sum(2, keepdims=True) @ blocks.transpose(1, 2, 0)
    lines, cover = np.hstack([means.reshape(len(means), -1), bands]), gradients.cover / (gradients.cover.sum() + 1e-9)
    mean = cover.sum(1) @ lines
    departures = blocks.reshape(PER_BLOCK, -1) - mean[:PER_BLOCK, None]
    spread = np.square(departures, out=departures) @ cover.ravel()
    sides = np.log(np.minimum(gradients.own.shape, 768) / [384, 16])
    return Features(blocks, lines - mean, np.concatenate([mean, 2 * np.sqrt(spread), sides, [1]], dtype="f4"))
