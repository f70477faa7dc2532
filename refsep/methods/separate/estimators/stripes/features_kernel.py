"""The `features` that change with each iteration's estimate, and their means. All arrays lie on a `Sheet`."""

from typing import NamedTuple

from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import (
    LOG2_E,
    Doubles,
    Floats,
    Vector,
    fma,
    if_positive,
    larger,
    load,
    log2,
    shifted,
    smaller,
    spread,
    sqrt,
    store,
    summed,
)
from refsep.methods.separate.estimators.stripes.sheet import Sheet


class Estimate(NamedTuple):
    p: Floats
    step: Floats
    """To the next line."""
    misfit: Floats
    s: Floats


class Near(NamedTuple):
    """What is blurred over the nearest lines. The first three are squared."""

    misfit: Floats
    step: Floats
    change: Floats
    agreement: Floats
    p: Floats


class Far(NamedTuple):
    """What is blurred over many."""

    misfit_energy: Floats
    misfit: Floats
    energy: Floats


class EstimateFeatures(NamedTuple):
    """For each block of each line, from the iteration before."""

    misfit: Floats
    """What p leaves of the gradient."""
    near_misfit: Floats
    """Its energy over the nearest lines."""
    far_misfit: Floats
    """Its energy over many."""
    coherent_misfit: Floats
    """The misfit that the blocks before and after share: a streak that was missed."""
    broad_misfit: Floats
    """The misfit that many lines share: shading."""
    step: Floats
    """p's difference to the next line: a jump is cheap where there was one."""
    near_step: Floats
    """Its energy over the nearest lines."""
    size: Floats
    """p itself."""
    near_size: Floats
    """Its energy over many lines."""
    contrast: Floats
    """How far the line stands out from its neighbours."""
    change: Floats
    """p's difference to the next block: where a streak starts."""
    near_change: Floats
    """Its energy over the nearest lines."""
    changes_beside: Floats
    """That of the blocks before and after."""
    departure: Floats
    """How far the block is from its line's mean."""
    shading: Floats
    """s, the picture's slope across."""
    shortfall: Floats
    """The agreement of the misfit with p's difference: above 0 too little was taken."""


class Shares(NamedTuple):
    """The weights of the means. Each set sums to 1."""

    plain: Floats
    """Of a line's blocks, by their cover."""
    weighted: Floats
    """Of those, by their gradients' weights."""
    blocks: Floats
    """Of all the blocks, by their cover."""
    lines: Floats


@kernel
def estimate(sheet: Sheet, fields: Doubles, gradients: Floats, cover: Floats, out: Estimate) -> None:
    """From p and s, which are 0 in the spare lanes."""
    size = sheet.blocks * sheet.pitch
    for at in range(size):
        out.p[at], out.s[at] = fields[at], fields[size + at]
    for at in range(size):
        out.step[at] = fields[at + 1] - fields[at]
    for block in range(sheet.blocks):
        out.step[block * sheet.pitch + sheet.lines - 1] = 0.0
    for at in range(0, size, LANES):
        store(out.misfit, at, if_positive(load(cover, at), load(gradients, at) - load(out.step, at)))


@kernel
def to_blur(sheet: Sheet, own: Estimate, near: Near, far: Far) -> None:
    size = sheet.blocks * sheet.pitch
    for at in range(0, size, LANES):
        p, step, misfit = load(own.p, at), load(own.step, at), load(own.misfit, at)
        store(near.misfit, at, misfit * misfit)
        store(near.step, at, step * step)
        store(near.change, at, square(load(own.p, at + sheet.pitch * (at + sheet.pitch < size)) - p))
        store(near.agreement, at, misfit * step)
        store(near.p, at, p)
        store(far.misfit_energy, at, misfit * misfit)
        store(far.misfit, at, misfit)
        store(far.energy, at, p * p)


@kernel
def energies(sheet: Sheet, own: Estimate, near: Near, far: Far, out: EstimateFeatures) -> None:
    """The rows of what was blurred have no spare lanes."""
    for x in range(0, sheet.pitch, LANES):
        mean = spread(0.0)
        for block in range(sheet.blocks):
            mean = mean + load(own.p, block * sheet.pitch + x) * (1 / sheet.blocks)
        for block in range(sheet.blocks):
            at, there = block * sheet.pitch + x, block * sheet.lines + x
            back, on = int(block > 0), int(block + 1 < sheet.blocks)
            p, misfit = load(own.p, at), load(own.misfit, at)
            shared = misfit + load(own.misfit, at - back * sheet.pitch) + load(own.misfit, at + on * sheet.pitch)
            beside = load(near.change, there - back * sheet.lines) + load(near.change, there + on * sheet.lines)
            store_log(out.misfit, at, square(misfit))
            store_log(out.near_misfit, at, load(near.misfit, there))
            store_log(out.far_misfit, at, load(far.misfit_energy, there))
            store_log(out.coherent_misfit, at, square(shared * (1 / 3)))
            store_log(out.broad_misfit, at, square(load(far.misfit, there)))
            store_log(out.step, at, square(load(own.step, at)))
            store_log(out.near_step, at, load(near.step, there))
            store_log(out.size, at, square(p))
            store_log(out.near_size, at, load(far.energy, there))
            store_log(out.contrast, at, square(p - load(near.p, there)))
            store_log(out.change, at, square(load(own.p, at + on * sheet.pitch) - p))
            store_log(out.near_change, at, load(near.change, there))
            store_log(out.changes_beside, at, beside)
            store_log(out.departure, at, square(p - mean))
            store_log(out.shading, at, square(load(own.s, at)))
            both = larger(load(near.misfit, there) * load(near.step, there), 0.0) + 1e-8
            store(out.shortfall, at, smaller(larger(load(near.agreement, there) / sqrt(both), -1.0), 1.0))


def square(value: Vector) -> Vector:
    return value * value


def store_log(out: Floats, at: int, energy: Vector) -> None:
    """An energy is shown as a quarter of its log, within bounds."""
    store(out, at, log2(smaller(larger(energy, 0.0), 1e6) + 1e-5) * (0.25 / LOG2_E))


class Summary(NamedTuple):
    of_blocks: int
    of_lines: int
    """The numbers of features."""
    lines: Floats
    """Its first rows become each feature's plain means, and the next its weighted ones."""
    means: Floats
    """Those of all the lines' features, and then the variances of the blocks'."""


@kernel
def summarise(sheet: Sheet, blocks: Floats, shares: Shares, out: Summary) -> None:
    pitch, size = sheet.pitch, sheet.blocks * sheet.pitch
    for k in range(out.of_blocks):
        for x in range(0, pitch, LANES):
            plain = weighted = spread(0.0)
            for block in range(sheet.blocks):
                at = block * pitch + x
                value = load(blocks, k * size + at)
                plain, weighted = (
                    fma(value, load(shares.plain, at), plain),
                    fma(value, load(shares.weighted, at), weighted),
                )
            store(out.lines, k * pitch + x, plain)
            store(out.lines, (out.of_blocks + k) * pitch + x, weighted)
    for k in range(out.of_lines):
        total, own = spread(0.0), shifted(out.lines, k * pitch)
        for x in range(0, pitch, LANES):
            total = fma(load(own, x), load(shares.lines, x), total)
        out.means[k] = summed(total)
    for k in range(out.of_blocks):
        total, mean = spread(0.0), spread(out.means[k])
        for at in range(0, size, LANES):
            total = fma(square(load(blocks, k * size + at) - mean), load(shares.blocks, at), total)
        out.means[out.of_lines + k] = summed(total)
