"""Where an image holds one value: areas, which are blank, and lines, which are blank or stuck.

Arrays are (rows, cols, channels), and each channel is judged alone. NaN equals nothing.
"""

import itertools
from typing import NamedTuple

import numpy as np

from refsep.numerics.filters import box_sums
from refsep.pipeline import runs_kernel

RUN = 32
"""A line is flat where it holds one value for so many pixels, or from end to end."""
SHORTEST = 16
"""An image that is shorter than this along its lines has no flat ones."""
MOSTLY = 0.6
"""A line is live where this share of its steps change its value, and repeats the next where this share equal it."""


def _cut(values: np.ndarray, axis: int, start: int | None, stop: int | None) -> np.ndarray:
    return values[(slice(None),) * axis + (slice(start, stop),)]


def _starts(mask: np.ndarray, length: int, axis: int, rim: int = 0) -> np.ndarray:
    """Where a run of this many true values starts, if so many more lay at each end. It is shorter by length - 1."""
    return runs_kernel.starts(mask, length, axis, rim, inverted=False)


def _covered(starts: np.ndarray, length: int, axis: int) -> np.ndarray:
    """What runs of this length cover. It is longer by length - 1."""
    return runs_kernel.starts(starts, length, axis, length - 1, inverted=True)


def _sums(mask: np.ndarray, length: int, axis: int) -> np.ndarray:
    """How many are true in each run of this length. It is shorter by length - 1."""
    lines = np.moveaxis(mask, axis, 0)
    sums = box_sums(lines.reshape(len(lines), lines.size // len(lines)), (length, 1))
    return np.moveaxis(sums.reshape(len(sums), *lines.shape[1:]), 0, axis)


def near(mask: np.ndarray, reach: int, axes: tuple[int, ...] = (0, 1)) -> np.ndarray:
    for axis in axes:
        mask = _cut(_covered(mask, 2 * reach + 1, axis), axis, reach, reach + mask.shape[axis])
    return mask


class Equal(NamedTuple):
    """Where a pixel equals the next one along each axis."""

    down: np.ndarray
    across: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Equal":
        return cls(values[1:] == values[:-1], values[:, 1:] == values[:, :-1])

    @classmethod
    def both(cls, mask: np.ndarray) -> "Equal":
        return cls(mask[1:] & mask[:-1], mask[:, 1:] & mask[:, :-1])


def areas(equal: Equal, side: int) -> np.ndarray | None:
    """Squares of one value, and their ragged rims, as far again. None if there are none."""
    rows = _starts(equal.across, side - 1, 1)
    if not rows.any():
        return None
    corners = _starts(rows, side, 0) & _starts(equal.down[:, : rows.shape[1]], side - 1, 0)
    if not corners.any():
        return None
    flat = _covered(_covered(corners, side, 0), side, 1)
    for _ in range(side):
        for axis, same in enumerate(equal):
            before, after = _cut(flat, axis, None, -1), _cut(flat, axis, 1, None)
            joined = same & (before | after)
            before |= joined
            after |= joined
    return flat


def lines(values: np.ndarray, equal: Equal, axis: int, length: int, reach: int) -> np.ndarray | None:
    """Flat lines along the axis that have a live one within `reach`. The image is `length` long that way.

    Where no line is live, as in a quiet 8-bit sky, flat ones are only stripes that rounding has smoothed.
    """
    run = min(RUN, length)
    if run < SHORTEST or not (starts := _starts(equal[axis], run - 1, axis)).any():
        return None
    # Only the lines near a flat one matter. Those that are left out lie too far from it to be taken for its neighbours.
    chosen = _beside(starts, axis, reach)
    flat, known = _covered(starts.take(chosen, 1 - axis), run, axis), np.isfinite(values.take(chosen, 1 - axis))
    changes = ~equal[axis].take(chosen, 1 - axis) & _cut(known, axis, 1, None) & _cut(known, axis, None, -1)
    live = _covered(_sums(changes, run - 1, axis) >= MOSTLY * run, run, axis)
    beside_live = flat & near(live & ~flat, reach, (1 - axis,))
    return put_back(beside_live, chosen, axis, values.shape) if beside_live.any() else None


def holding(mask: np.ndarray, axis: int) -> np.ndarray:
    """The indices of the lines along the axis that hold any of the mask."""
    return _beside(mask, axis, 0)


def _beside(mask: np.ndarray, axis: int, reach: int) -> np.ndarray:
    """The indices of the lines along the axis that lie within `reach` of any of the mask."""
    held = np.asarray(np.any(mask.reshape(len(mask), -1), axis)).reshape(mask.shape[1 - axis], -1).any(1)
    return np.flatnonzero(near(np.asarray(held), reach, (0,)))


def put_back(part: np.ndarray, chosen: np.ndarray, axis: int, shape: tuple[int, ...]) -> np.ndarray:
    whole = np.zeros(shape, bool)
    # Lines that lie side by side are copied together, which for columns is far sooner than by a list.
    for first, stop in itertools.pairwise([*np.flatnonzero(np.diff(chosen, prepend=-2) > 1).tolist(), len(chosen)]):
        _cut(whole, 1 - axis, chosen[first], chosen[stop - 1] + 1)[...] = _cut(part, 1 - axis, first, stop)
    return whole


def thin(flat: np.ndarray, blank: np.ndarray, values: np.ndarray, axis: int, width: int) -> np.ndarray:
    """Those of the flat lines along the axis that lie at most `width` together, with picture on both sides.

    They are twice as long as a line that is only left alone, since stripes leave short ones beside a saturated area.
    A line that mostly repeats the next is no picture: it is the same ground, as the paper between rows of print is.
    """
    run, shape, chosen = min(2 * RUN, flat.shape[axis]), flat.shape, _beside(flat, axis, width + 1)
    flat, blank, values = (part.take(chosen, 1 - axis) for part in (flat, blank, values))
    hidden = flat | blank | ~np.isfinite(values)
    repeats = _covered(_sums(Equal.of(values)[1 - axis], run, axis) >= MOSTLY * run, run, axis)
    for side in (_cut(hidden, 1 - axis, None, -1), _cut(hidden, 1 - axis, 1, None)):
        side |= repeats
    flat = _covered(_starts(flat, run, axis), run, axis)
    wide = _covered(_starts(hidden, width + 1, 1 - axis, width), width + 1, 1 - axis)
    return put_back(flat & ~_cut(wide, 1 - axis, width, -width), chosen, axis, shape)


def interpolate(values: np.ndarray, stuck: np.ndarray, axis: int, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """`at` some stuck pixels of lines along the axis: the straight line between the values on its two sides."""
    places, sides, last = np.array(at), [], stuck.shape[1 - axis] - 1
    for step, end in ((-1, 0), (1, last)):
        there = places.copy()
        while (blocked := stuck[*there] & (there[1 - axis] != end)).any():
            there[1 - axis] += step * blocked
        sides.append((values[*there], abs(there - places)[1 - axis]))
    (first, before), (second, after) = sides
    return first + (second - first) * (before / np.maximum(before + after, 1))


def stands_out(values: np.ndarray, axis: int) -> np.ndarray:
    """Where a line along the axis is, over seven pixels, twice as far from its neighbours as lines three away are."""
    lines = np.pad(np.moveaxis(np.nan_to_num(values), axis, 0), [(3, 3), (4, 4), (0, 0)], "reflect")
    with np.errstate(over="ignore", invalid="ignore"):
        curvature = abs(np.diff(lines, 2, 1))
        near = sum(curvature[k : len(curvature) - 6 + k] for k in range(1, 7)) + curvature[:-6]
        return np.moveaxis(near[:, 3:-3] > 2 * np.minimum(near[:, :-6], near[:, 6:]), 0, axis)
