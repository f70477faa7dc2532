"""Finding defective rows or columns: single lines that stand far out from those beside them, along their length.

These are a detector's unresponsive and fluctuating lines. No offset or gain corrects them, so the pipeline
interpolates across them (Vo, Atwood and Drakopoulos, 2018).

A row of print stands out from the rows beside it too. But its strokes go on into those rows, which then hold steps as
large as its own, whereas a defect leaves its neighbours as smooth as the picture is.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.jit.buffers import buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, larger, load, shifted, spread, store
from refsep.numerics.filters import padded

STRONG = 4.0
"""Two fifths of a defective line's blocks have over this multiple of the curvature of the lines around."""
THROUGHOUT = 1.3
"""Four fifths have over this multiple. A wire in the picture leaves the rest of its line as good as any."""
AROUND = 21
"""A line is compared with so many lines about it."""
SPARSELY = 7
"""What is usual in the whole plane is measured at one line in so many."""
BLOCK = 16
"""That is done in blocks of so many samples."""
SPILL = 0.25
"""No more than this share of a defect shows in the lines on both its sides."""
END = 6
"""So many samples are the end of a line."""


def find(values: np.ndarray, least: float = 0) -> np.ndarray:
    """The lines that stand out in (samples, lines), with NaN for no data, and reach one end of it."""
    lines = _standing_out(values, least)
    return lines[_reach_an_end(values[:, lines[:, None] + np.arange(-1, 2)])] if len(lines) else lines


def _standing_out(values: np.ndarray, least: float) -> np.ndarray:
    """Three close together are picture."""
    if len(values) < 2 * BLOCK or values.shape[1] < AROUND:
        return np.zeros(0, int)
    wide = padded(values[: len(values) // BLOCK * BLOCK], 0, 2)
    means = buffer(len(wide) // BLOCK, round_up(wide.shape[1]), zeroed=False)
    _curvature(wide, wide.shape[1], len(means), means, means.shape[1])
    curvature = means[:, 1 : wide.shape[1] - 3]
    around = np.pad(np.nan_to_num(curvature), [(0, 0), (AROUND // 2,) * 2], "reflect")
    beside, share = sliding_window_view(around, AROUND, 1), curvature / np.float32(STRONG)
    floor = 0.3 * np.median(_middle(beside[:, ::SPARSELY])) + least / STRONG + 1e-7
    # Counting rules out most lines, far sooner than the medians of them all could be taken.
    under = (np.moveaxis(beside, 2, 0) < share).view("u1").sum(0, "u1")
    strong = ((under > AROUND // 2) & (share > floor)).sum(0)
    if not len(likely := 1 + np.flatnonzero((5 * strong >= 2 * np.isfinite(share).sum(0).clip(1))[1:-1])):
        return likely
    near = wide[:, likely[:, None] + np.arange(5)]
    usual = np.maximum(_middle(beside[:, likely]).clip(floor), _steps_beside(near) / STRONG)
    low, high = _quantiles(curvature[:, likely] / usual)
    kept = (high > STRONG) & (low > THROUGHOUT)
    likely, near, usual, high = likely[kept], near[:, kept], usual[:, kept], high[kept]
    # The line beside a bad one is curved too, but lies straight between the next ones out. An edge is its own median.
    others = near[..., ::4].mean(2), _middle(near)
    farther, apart = (_quantiles(_in_blocks(near[..., 2] - other) / usual)[1] for other in others)
    isolated = likely[(farther > 0.8 * high) & (apart > 0.4 * high) & ~_is_crest(near)]
    return np.asarray(isolated[(abs(isolated[:, None] - isolated) <= 4).sum(1) <= 2])


@kernel
def _curvature(values: Floats, lines: int, blocks: int, out: Floats, stride: int) -> None:
    """The mean distance, in each block, of the next line from the middle of its neighbours."""
    for block in range(blocks):
        for x in range(0, lines - 2, LANES):
            total = spread(0.0)
            for y in range(block * BLOCK, (block + 1) * BLOCK):
                at = shifted(values, y * lines + x)
                error = load(at, 1) - (load(at, 0) + load(at, 2)) * 0.5
                total = total + larger(error, 0.0 - error)
            store(out, block * stride + x, total * (1 / BLOCK))


def _middle(values: np.ndarray) -> np.ndarray:
    """The median, or the upper of the middle two. NumPy sorts them sooner than it selects one."""
    return np.sort(values)[..., values.shape[-1] // 2]


def _is_crest(fives: np.ndarray) -> np.ndarray:
    """For (samples, lines, 5): whether the lines on both sides rise with the middle one, as those of a ridge do."""
    rises = np.nan_to_num(fives[..., 1:4] - fives[..., ::4].mean(2, keepdims=True))
    before, own, after = (rises * rises[..., 1:2]).sum(0).T
    return np.asarray(np.minimum(before, after) > SPILL * own)


def _reach_an_end(threes: np.ndarray) -> np.ndarray:
    """For (samples, lines, 3): whether the middle one stands out at one of its ends. A map's border stops short."""
    curvature = abs(np.diff(threes, 2)[..., 0])
    ends = (np.nan_to_num(end).mean(0) for end in (curvature[:END], curvature[-END:]))
    usual = np.take_along_axis(np.sort(curvature, 0), np.isfinite(curvature).sum(0, keepdims=True) // 2, 0)[0]
    return np.asarray(np.maximum(*ends) > usual / STRONG)


def beyond_correction(values: np.ndarray, pattern: np.ndarray, least: float) -> np.ndarray:
    """The lines that still stand out when a pattern is taken off, or that only a wandering correction could hide."""
    left = find(values - pattern, least)
    # A constant correction may happen to suit a line's ends, so only the line as it came must reach one.
    constant = _middle(np.ascontiguousarray(pattern[:: BLOCK // 2].T))
    if len(wandering := np.setdiff1d(_standing_out(values - constant, least), left)):
        wandering = np.intersect1d(wandering, find(values))
    return np.union1d(left, wandering)


def _steps_beside(fives: np.ndarray) -> np.ndarray:
    """(blocks, lines): the largest step along the two lines on either side, in the second roughest of those four.

    The roughest may be defective too, or have no data.
    """
    steps = abs(np.diff(fives, axis=0, append=fives[-1:])).reshape(-1, BLOCK, *fives.shape[1:]).max(1)
    return np.sort(steps[..., [0, 1, 3, 4]], 2)[..., 2]


def _in_blocks(errors: np.ndarray) -> np.ndarray:
    return abs(errors).reshape(len(errors) // BLOCK, BLOCK, errors.shape[1]).mean(1)


def _quantiles(sizes: np.ndarray) -> np.ndarray:
    """For each line, what four in five of its blocks with data reach, and what two in five do."""
    counts = np.isfinite(sizes).sum(0)
    return np.where(
        counts > len(sizes) // 4, np.take_along_axis(np.sort(sizes, 0), counts * np.array([[1], [3]]) // 5, 0), 0
    )
