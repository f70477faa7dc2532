"""The `features` that change with each iteration's estimate. Every array is (lines, blocks)."""

from typing import NamedTuple

from refsep.jit.calling import kernel
from refsep.jit.vectors import Doubles, Floats, root


class Estimate(NamedTuple):
    fields: Doubles
    """p and s, in turn."""
    gradients: Floats
    cover: Floats
    lines: int
    blocks: int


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


@kernel
def to_blur(estimate: Estimate, near: Near, far: Far) -> None:
    for line in range(estimate.lines):
        for block in range(estimate.blocks):
            at = line * estimate.blocks + block
            p, step, misfit = estimate.fields[2 * at], _step(estimate, line, at), _misfit(estimate, line, at)
            change = estimate.fields[2 * (at + (block + 1 < estimate.blocks))] - p
            near.misfit[at], near.step[at], near.change[at] = misfit * misfit, step * step, change * change
            near.agreement[at], near.p[at] = misfit * step, p
            far.misfit_energy[at], far.misfit[at], far.energy[at] = misfit * misfit, misfit, p * p


@kernel
def energies(estimate: Estimate, near: Near, far: Far, out: EstimateFeatures) -> None:
    """All but the last still want their logs."""
    for line in range(estimate.lines):
        mean = 0.0
        for block in range(estimate.blocks):
            mean += estimate.fields[2 * (line * estimate.blocks + block)] / estimate.blocks
        for block in range(estimate.blocks):
            at = line * estimate.blocks + block
            before, after = at - (block > 0), at + (block + 1 < estimate.blocks)
            p, misfit = estimate.fields[2 * at], _misfit(estimate, line, at)
            shared = misfit + _misfit(estimate, line, before) + _misfit(estimate, line, after)
            out.misfit[at], out.coherent_misfit[at] = _square(misfit), _square(shared / 3)
            out.near_misfit[at], out.far_misfit[at] = near.misfit[at], far.misfit_energy[at]
            out.broad_misfit[at] = _square(far.misfit[at])
            out.step[at], out.near_step[at] = _square(_step(estimate, line, at)), near.step[at]
            out.size[at], out.near_size[at], out.contrast[at] = _square(p), far.energy[at], _square(p - near.p[at])
            out.change[at], out.near_change[at] = _square(estimate.fields[2 * after] - p), near.change[at]
            out.changes_beside[at] = near.change[before] + near.change[after]
            out.departure[at], out.shading[at] = _square(p - mean), _square(estimate.fields[2 * at + 1])
            out.shortfall[at] = near.agreement[at] / root(near.misfit[at] * near.step[at] + 1e-8)


def _square(value: float) -> float:
    return value * value


def _step(estimate: Estimate, line: int, at: int) -> float:
    return estimate.fields[2 * (at + estimate.blocks * (line + 1 < estimate.lines))] - estimate.fields[2 * at]


def _misfit(estimate: Estimate, line: int, at: int) -> float:
    return (estimate.gradients[at] - _step(estimate, line, at)) * (estimate.cover[at] > 0)
