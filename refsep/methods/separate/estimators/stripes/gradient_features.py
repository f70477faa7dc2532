"""The `features` that follow from the gradients alone, and so serve every iteration. All arrays lie on a `Sheet`."""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, fma, if_positive, larger, load, shifted, smaller, spread, store
from refsep.methods.separate.estimators.stripes.features_kernel import square, store_log
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.methods.separate.estimators.stripes.sheet import Sheet, blur_across

OCTAVES = (0.5, 1, 2, 4, 8, 16, 32, 64)
"""The blurs across the lines between which the bands lie."""
MEANS = 5
"""Of each line: what its blocks agree on, and four controls."""


class GradientFeatures(NamedTuple):
    """For each block of each line, before any estimate."""

    own_error: Floats
    """The variance of the block's own gradient."""
    line_error: Floats
    """That of its estimate with the line: far higher where the block does not hold the line's stripe."""
    line_gap: Floats
    """How far those two estimates are apart."""
    soft_gap: Floats
    """How far the soft mean is from its own: whether an edge lies in the block."""
    plain_gap: Floats
    """How far the plain mean is from the soft one, likewise."""
    slope: Floats
    """The picture's slope along the line, which is a measure of its slope across."""
    near_error: Floats
    """The variance over the nearest lines."""
    near_slope: Floats
    """The slope along them: broad shading."""
    cover: Floats
    """The share of the block with data."""
    samples: Floats
    """The number of its pixels."""
    boldness: Floats
    """The gradient beside the steepest that the mark gives a stripe. What goes beyond that is picture."""
    lasting: Floats
    """The least gradient of any block of the line, if all have one sign. Picture seldom runs from edge to edge."""
    border: Floats
    """How near the line is to the first or the last, beyond which there is no other to compare it with."""


def of_blocks(sheet: Sheet, gradients: Gradients, out: GradientFeatures) -> None:
    place = np.arange(sheet.pitch, dtype="f4")
    out.border[...] = 2 / (1 + np.minimum(place, abs(sheet.lines - 1 - place)) / 2)
    _own(sheet, gradients, out)
    _near(sheet, blur_across(sheet.seen(out.own_error), 5), blur_across(sheet.seen(gradients.slope), 5), out)


@kernel
def _own(sheet: Sheet, gradients: Gradients, out: GradientFeatures) -> None:
    for x in range(0, sheet.pitch, LANES):
        low, high = spread(1e6), spread(-1e6)
        for block in range(sheet.blocks):
            own = load(gradients.own, block * sheet.pitch + x)
            absent = 1e30 - if_positive(load(gradients.cover, block * sheet.pitch + x) - 0.3, 1e30)
            low, high = smaller(low, own + absent), larger(high, own - absent)
        lasting = square(smaller(larger(low, 0.0), high))
        for block in range(sheet.blocks):
            at = block * sheet.pitch + x
            own, soft, cover = load(gradients.own, at), load(gradients.soft, at), load(gradients.cover, at)
            store_log(out.own_error, at, 1.0 / (load(gradients.own_weight, at) + 1e-6))
            store_log(out.line_error, at, 1.0 / (load(gradients.with_line_weight, at) + 1e-6))
            store_log(out.line_gap, at, square(load(gradients.with_line, at) - own))
            store_log(out.soft_gap, at, square(soft - own))
            store_log(out.plain_gap, at, square(load(gradients.plain, at) - soft))
            store_log(out.slope, at, square(load(gradients.slope, at)))
            store(out.cover, at, cover)
            store_log(out.samples, at, load(gradients.samples, at) + 1.0)
            store_log(out.boldness, at, square(own * 4.0 / (load(gradients.largest, at) + 1e-6)) + 0.01)
            store_log(out.lasting, at, if_positive(cover - 0.3, lasting) + 0.01)


@kernel
def _near(sheet: Sheet, errors: Floats, slopes: Floats, out: GradientFeatures) -> None:
    """The rows of what was blurred have no spare lanes."""
    for block in range(sheet.blocks):
        for x in range(0, sheet.pitch, LANES):
            store(out.near_error, block * sheet.pitch + x, load(errors, block * sheet.lines + x))
            store_log(out.near_slope, block * sheet.pitch + x, square(load(slopes, block * sheet.lines + x)))


def of_bands(sheet: Sheet, gradients: Gradients, out: np.ndarray) -> None:
    """`MEANS` rows for each octave: the energy around each line in what its blocks agree on, and in four controls.

    A control is a mean in which a whole line's stripe cancels: one half against the other, the middle against the ends,
    alternate blocks, and the slope along the lines. It shows what the picture alone would put into that band.
    """
    means = buffer(MEANS, sheet.pitch, zeroed=False)
    _means(sheet, blur_across(sheet.seen(gradients.own_weight), 3), gradients, means)
    blurred = np.array([sheet.seen(means).T, *(blur_across(sheet.seen(means), sigma).T for sigma in OCTAVES[1:])])
    blurred[:-1] -= blurred[1:]
    energies = np.square(blurred * (2 * np.array(OCTAVES, "f4")[:, None, None]))
    for index, sigma in enumerate(OCTAVES):
        _logs(sheet, blur_across(energies[index].T, 2 * sigma + 1), out[MEANS * index :])


def _squared_sine(share: Vector) -> Vector:
    """sin²(π share / 2), for a share from 0 to 1, by Taylor's series about its middle."""
    angle = (share - 0.5) * math.pi
    term = total = angle
    for power in range(3, 13, 2):
        term = term * square(angle) * (-1 / (power * (power - 1)))
        total = total + term
    return fma(total, 0.5, 0.5)


@kernel
def _means(sheet: Sheet, weights: Floats, gradients: Gradients, out: Floats) -> None:
    """The weights' rows have no spare lanes."""
    for x in range(0, sheet.lines, LANES):
        whole = soft = slope = spread(0.0)
        for block in range(sheet.blocks):
            weight, at = load(weights, block * sheet.lines + x) + 1e-12, block * sheet.pitch + x
            soft, slope = fma(weight, load(gradients.soft, at), soft), fma(weight, load(gradients.slope, at), slope)
            whole = whole + weight
        store(out, x, soft / whole)
        store(out, 4 * sheet.pitch + x, slope / whole)
        for control in range(3):
            before = one = other = of_one = of_other = spread(0.0)
            for block in range(sheet.blocks):
                weight = load(weights, block * sheet.lines + x) + 1e-12
                share, before = _squared_sine((before + weight * 0.5) / whole), before + weight
                if control:
                    share = share * (1.0 - share) * 4.0 if control == 1 else spread(block % 2)
                share, own = smaller(larger(share, 0.0), 1.0), load(gradients.soft, block * sheet.pitch + x)
                one, of_one = fma(weight, share, one), fma(weight * share, own, of_one)
                other, of_other = fma(weight, 1.0 - share, other), fma(weight * (1.0 - share), own, of_other)
            store(out, (1 + control) * sheet.pitch + x, (of_one / (one + 1e-20) - of_other / (other + 1e-20)) * 0.5)


@kernel
def _logs(sheet: Sheet, energies: Floats, out: Floats) -> None:
    for row in range(MEANS):
        for x in range(0, sheet.pitch, LANES):
            store_log(shifted(out, row * sheet.pitch), x, load(energies, row * sheet.lines + x))
