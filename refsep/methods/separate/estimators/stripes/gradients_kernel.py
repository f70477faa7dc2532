"""The passes over the samples that `robust_gradients` makes. A lane is a line, and no pixel's weight is ever stored."""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, if_positive, larger, load, smaller, spread, store
from refsep.numerics import filters

STEEPEST = 1e6
END = 5
"""So many samples are the end of a line."""


class Steps(NamedTuple):
    """Each array is (samples, lines), and 0 where there is no data."""

    across: Floats
    along: Floats
    valid: Floats
    """1 where `across` is known."""
    lines: int
    block: int
    blocks: int

    @classmethod
    def of(cls, values: np.ndarray, block: int, unit: float) -> "Steps":
        """From (samples, lines) with NaN for no data, filled up to whole blocks."""
        (count, lines), blocks = values.shape, -(-len(values) // block)
        wide = buffer(blocks * block + 1, lines, zeroed=False)
        wide[:count], wide[count:] = values, np.nan
        across, along, valid = (buffer(blocks * block, lines, zeroed=False) for _ in range(3))
        steps = cls(across, along, valid, lines, block, blocks)
        _differences(wide, 1 / unit, steps)
        steps.across[:, -1] = steps.valid[:, -1] = 0
        return steps

    def sums(self, centres: np.ndarray, own: float, blurred: np.ndarray, floor: float) -> np.ndarray:
        """(3, blocks, lines): those of the weights, and of the weighted steps across and along.

        With r the misfit of a step to its block's centre, its weight is 1 / (`own` r² + `blurred` + `floor`).
        """
        out = buffer(3, self.blocks, round_up(self.lines), zeroed=False)
        _sums(self, self._rows(centres), own, Rows.of(blurred), floor, Rows.of(out[0]))
        return out[..., : self.lines]

    def misfits(self, centres: np.ndarray, sigma: float) -> np.ndarray:
        """r², blurred."""
        more, taps = filters.reach(sigma), filters.gaussian(sigma)
        wide = buffer(len(self.across) + 2 * more, self.lines + 2 * more, zeroed=False)
        _squares(self, self._rows(centres), Rows.of(filters.cropped(wide, more, more)))
        return filters.correlate_in_place(filters.with_rim(wide, more, more), taps, taps)

    def at_ends(self) -> np.ndarray:
        """For each line, the size of the mean step over its first or its last few samples, whichever is the larger."""
        _at_ends(self, out := np.empty(self.lines, "f4"))
        return out

    def _rows(self, centres: np.ndarray) -> Rows:
        out = buffer(self.blocks, self.lines, zeroed=False)
        out[...] = centres
        return Rows.of(out)


def _bounded(step: Vector) -> Vector:
    """0 for NaN."""
    return if_positive(step * 0.0 + 1.0, smaller(larger(step, -STEEPEST), STEEPEST))


@kernel
def _differences(values: Floats, scale: float, steps: Steps) -> None:
    for i in range(0, steps.blocks * steps.block * steps.lines, LANES):
        own = load(values, i)
        across = load(values, i + 1) - own
        store(steps.across, i, _bounded(across * scale))
        store(steps.along, i, _bounded((load(values, i + steps.lines) - own) * scale))
        store(steps.valid, i, if_positive(across * 0.0 + 1.0, 1.0))


@kernel
def _squares(steps: Steps, centres: Rows, out: Rows) -> None:
    for y in range(steps.blocks * steps.block):
        at, centre = y * steps.lines, y // steps.block * centres.stride
        for x in range(0, steps.lines, LANES):
            misfit = load(steps.across, at + x) - load(centres.start, centre + x)
            store(out.start, y * out.stride + x, misfit * misfit * load(steps.valid, at + x))


@kernel
def _sums(steps: Steps, centres: Rows, own: float, blurred: Rows, floor: float, out: Rows) -> None:
    layer = steps.blocks * out.stride
    for block in range(steps.blocks):
        for x in range(0, steps.lines, LANES):
            centre = load(centres.start, block * centres.stride + x)
            total = across = along = spread(0.0)
            for y in range(block * steps.block, (block + 1) * steps.block):
                step = load(steps.across, y * steps.lines + x)
                energy = (step - centre) * (step - centre) * own + load(blurred.start, y * blurred.stride + x)
                weight = load(steps.valid, y * steps.lines + x) / (energy + floor)
                total, across = total + weight, across + weight * step
                along = along + weight * load(steps.along, y * steps.lines + x)
            store(out.start, block * out.stride + x, total)
            store(out.start, block * out.stride + x + layer, across)
            store(out.start, block * out.stride + x + 2 * layer, along)


@kernel
def _at_ends(steps: Steps, out: Floats) -> None:
    count, lines = steps.blocks * steps.block, steps.lines
    for x in range(lines):
        first, last = 0, count - 1
        while first < last and steps.valid[first * lines + x] == 0:
            first += 1
        while first < last and steps.valid[last * lines + x] == 0:
            last -= 1
        start = end = 0.0
        for k in range(END):
            start += steps.across[min(first + k, count - 1) * lines + x]
            end += steps.across[max(last - k, 0) * lines + x]
        out[x] = max(abs(start), abs(end)) / END
