"""The passes over the samples that `robust_gradients` makes. A lane is a line, and no pixel's weight is ever stored."""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Rows, as_rows, buffer
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, fma, if_positive, larger, load, load_some, smaller, spread, store
from refsep.methods.separate.estimators.stripes.sheet import Sheet
from refsep.numerics import filters
from refsep.numerics.filters_kernel import GROUP, Pass, go_across, go_down

STEEPEST = 1e6
END = 5
"""So many samples are the end of a line."""


class Sums(NamedTuple):
    """Of the steps under some weights, laid out on a sheet."""

    weight: Floats
    across: Floats
    along: Floats
    own: Floats
    """Each block's mean step across."""
    common: Floats
    """That of its whole line."""


class _Misfits(NamedTuple):
    """A step's weight is 1 / (`own` r² + r² blurred + `floor`), where r is its misfit to its block's centre."""

    steps: Floats
    centres: Floats
    own: float
    floor: float


class _Blur(NamedTuple):
    squares: Rows
    """The last rows of r², as a ring."""
    ring: int
    down: Pass
    across: Pass
    lines: Rows
    out: Rows


class Steps(NamedTuple):
    """Each array has a row of the sheet's for each sample."""

    across: Floats
    """NaN where there is no data."""
    along: Floats
    """0 where there is none."""
    block: int
    sheet: Sheet

    @classmethod
    def of(cls, values: np.ndarray, block: int, unit: float) -> tuple["Steps", Sums]:
        """From (samples, lines) with NaN for no data, filled up to whole blocks. Also gives their plain sums."""
        sheet = Sheet.of(values.shape[1], -(-len(values) // block))
        steps, sums = cls(sheet.empty(block), sheet.empty(block), block, sheet), _empty_sums(sheet)
        _differences(Rows.of(as_rows(values)), len(values), 1 / unit, steps, sums)
        return steps, sums

    def sums(self, centres: np.ndarray | None, own: float, sigma: float, floor: float) -> Sums:
        """Under the weights of `_Misfits`. With no centres, r is the step along the line."""
        sheet, taps, more = self.sheet, filters.gaussian(sigma), filters.reach(sigma)
        down, across = filters.along(taps, sheet.blocks * self.block, more), filters.along(taps, sheet.lines, more)
        ring, out = GROUP + 2 * more, _empty_sums(sheet)
        rows = buffer(ring + GROUP, sheet.pitch, zeroed=False)
        down = down._replace(sources=down.sources % ring)
        blur = _Blur(Rows.of(rows), ring, down, across, filters.room_between(across), Rows.of(rows[ring:]))
        # The means are 0 until the end.
        steps, centres = (self.along, out.own) if centres is None else (self.across, centres)
        _sums(self, _Misfits(steps, centres, own, floor), blur, out)
        return out

    def at_ends(self) -> np.ndarray:
        """For each line, the size of the mean step over its first or its last few samples, whichever is the larger."""
        _at_ends(self, out := np.empty(self.sheet.lines, "f4"))
        return out


def _empty_sums(sheet: Sheet) -> Sums:
    return Sums(*sheet.empty(len(Sums._fields)))


def _clear(sheet: Sheet, out: Sums) -> None:
    for at in range(0, sheet.blocks * sheet.pitch, LANES):
        for each in out:
            store(each, at, 0.0)


def _bounded(step: Vector) -> Vector:
    """NaN if it is not finite."""
    return fma(step, 0.0, smaller(larger(step, -STEEPEST), STEEPEST))


def is_known(values: Vector) -> Vector:
    """1, or 0 for NaN."""
    return if_positive(fma(values, 0.0, 1.0), 1.0)


def _add(out: Sums, at: int, weight: Vector, across: Vector, along: Vector) -> None:
    """A weight may be NaN, and then counts for nothing."""
    store(out.weight, at, load(out.weight, at) + if_positive(weight, weight))
    store(out.across, at, load(out.across, at) + if_positive(weight, weight * across))
    store(out.along, at, load(out.along, at) + if_positive(weight, weight * along))


def _take_means(sheet: Sheet, out: Sums) -> None:
    for x in range(0, sheet.pitch, LANES):
        weight = across = spread(0.0)
        for block in range(sheet.blocks):
            at = block * sheet.pitch + x
            store(out.own, at, load(out.across, at) / (load(out.weight, at) + 1e-20))
            weight, across = weight + load(out.weight, at), across + load(out.across, at)
        for block in range(sheet.blocks):
            at = block * sheet.pitch + x
            store(out.common, at, across / (weight + 1e-20))


@kernel
def _differences(values: Rows, count: int, scale: float, steps: Steps, out: Sums) -> None:
    lines, blocks, pitch = steps.sheet
    _clear(steps.sheet, out)
    for y in range(blocks * steps.block):
        for x in range(0, lines, LANES):
            across, along, at = spread(math.nan), spread(0.0), y * values.stride + x
            if y < count:
                own = load_some(values.start, at, lines - x)
                across = _bounded((load_some(values.start, at + 1, lines - x - 1) - own) * scale)
                if y + 1 < count:
                    along = _bounded((load_some(values.start, at + values.stride, lines - x) - own) * scale)
            store(steps.across, y * pitch + x, across)
            store(steps.along, y * pitch + x, if_positive(is_known(along), along))
        for x in range(lines - 1, pitch):
            steps.across[y * pitch + x] = math.nan
        for x in range(0, lines, LANES):
            across = load(steps.across, y * pitch + x)
            _add(out, y // steps.block * pitch + x, is_known(across), across, load(steps.along, y * pitch + x))
    _take_means(steps.sheet, out)


@kernel
def _sums(steps: Steps, misfits: _Misfits, blur: _Blur, out: Sums) -> None:
    (lines, blocks, pitch), squared = steps.sheet, 0
    _clear(steps.sheet, out)
    count, squares = blocks * steps.block, blur.squares.start
    for top in range(0, count, GROUP):
        while squared < min(top + GROUP + blur.down.more, count):
            centres, row = squared // steps.block * pitch, squared % blur.ring * pitch
            for x in range(0, lines, LANES):
                misfit = load(misfits.steps, squared * pitch + x) - load(misfits.centres, centres + x)
                store(squares, row + x, larger(misfit * misfit, 0.0))
            squared += 1
        go_down(blur.squares, top, blur.down, blur.across, blur.lines)
        go_across(blur.lines, blur.across, blur.out, GROUP)
        for y in range(top, min(top + GROUP, count)):
            block, row = y // steps.block * pitch, y % blur.ring * pitch
            for x in range(0, lines, LANES):
                across, blurred = load(steps.across, y * pitch + x), load(blur.out.start, (y - top) * pitch + x)
                weight = is_known(across) / (fma(load(squares, row + x), misfits.own, blurred) + misfits.floor)
                _add(out, block + x, weight, across, load(steps.along, y * pitch + x))
    _take_means(steps.sheet, out)


@kernel
def _at_ends(steps: Steps, out: Floats) -> None:
    count, pitch = steps.sheet.blocks * steps.block, steps.sheet.pitch
    for x in range(steps.sheet.lines):
        first, last = 0, count - 1
        while first < last and math.isnan(steps.across[first * pitch + x]):
            first += 1
        while first < last and math.isnan(steps.across[last * pitch + x]):
            last -= 1
        start = end = 0.0
        for k in range(END):
            early, late = (
                steps.across[min(first + k, count - 1) * pitch + x],
                steps.across[max(last - k, 0) * pitch + x],
            )
            start, end = start + (0.0 if math.isnan(early) else early), end + (0.0 if math.isnan(late) else late)
        out[x] = max(abs(start), abs(end)) / END
