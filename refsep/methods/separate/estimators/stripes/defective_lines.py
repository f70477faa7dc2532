"""Finding defective rows or columns: single lines that stand far out from those beside them, along their length.

These are a detector's unresponsive and fluctuating lines. No offset or gain corrects them, so the pipeline
interpolates across them (Vo, Atwood and Drakopoulos, 2018).

A row of print stands out from the rows beside it too. But its strokes go on into those rows, which then hold steps as
large as its own, whereas a defect leaves its neighbours as smooth as the picture is.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.jit.buffers import Rows, as_rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, if_positive, larger, load, load_some, shifted, spread, store
from refsep.methods.separate.estimators.stripes.gradients_kernel import is_known
from refsep.numerics.filters import padded
from refsep.numerics.order_statistics import median

STRONG = 4.0
"""Two fifths of a defective line's blocks have over this multiple of the curvature of the lines around."""
THROUGHOUT = 1.3
"""Four fifths have over this multiple. A wire in the picture leaves the rest of its line as good as any."""
AROUND = 21
"""A line is compared with so many lines about it."""
SPARSELY = (7, 1500)
"""What is usual in the whole plane is measured at no more than one line in so many, and in about so many places."""
BLOCK = 16
"""A line is measured in blocks of so many samples."""
SPILL = 0.25
"""No more than this share of a defect shows in the lines on both its sides."""
END = 6
"""So many samples are the end of a line."""


def find(values: np.ndarray, least: float = 0, pattern: np.ndarray | None = None) -> np.ndarray:
    """The lines that stand out in (samples, lines) less a pattern, with NaN for no data, and reach one end of it."""
    pattern = np.zeros(values.shape[1], "f4") if pattern is None else pattern
    lines = _standing_out(values, pattern, least)
    return lines[_reach_an_end(_around(values, pattern, lines, 1))] if len(lines) else lines


def _around(values: np.ndarray, pattern: np.ndarray, lines: np.ndarray, reach: int) -> np.ndarray:
    """(samples, lines, 2 * reach + 1), mirrored at the first line and the last."""
    last = values.shape[1] - 1
    places = last - abs(last - abs(lines[:, None] + np.arange(-reach, reach + 1)))
    return np.subtract(values[:, places], pattern[..., places], dtype="f4")


def _standing_out(values: np.ndarray, pattern: np.ndarray, least: float) -> np.ndarray:
    """Three close together are picture."""
    blocks, lines = len(values) // BLOCK, values.shape[1]
    if blocks < 2 or lines < AROUND:
        return np.zeros(0, int)
    means, line, excess = buffer(blocks, round_up(lines)), buffer(lines + 2), buffer(lines)
    taken = np.broadcast_to(as_rows(pattern), values.shape)
    _curvature(Rows.of(as_rows(values)), Rows.of(taken), blocks, lines, line, Rows.of(means))
    curvature = means[:, :lines]
    around = padded(np.fmax(curvature, np.zeros(lines, "f4")), 0, AROUND // 2)
    beside, step = sliding_window_view(around, AROUND, 1), max(SPARSELY[0], curvature.size // SPARSELY[1])
    floor = 0.3 * median(_middle(beside[:, ::step])) + least / STRONG + 1e-7
    # Counting rules out most lines, far sooner than the medians of them all could be taken.
    _strong_blocks(Rows.of(means), Rows.of(around), blocks, lines, floor, excess)
    if not len(likely := 1 + np.flatnonzero(excess[1:-1] >= 0)):
        return likely
    near = _around(values, pattern, likely, 2)[: blocks * BLOCK]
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
def _curvature(values: Rows, pattern: Rows, blocks: int, lines: int, line: Floats, out: Rows) -> None:
    """Add the mean distance, in each block, of each line from the middle of its neighbours."""
    for y in range(blocks * BLOCK):
        for x in range(0, lines, LANES):
            own = load_some(values.start, y * values.stride + x, lines - x)
            store(line, 1 + x, own - load_some(pattern.start, y * pattern.stride + x, lines - x))
        line[0], line[lines + 1] = line[2], line[lines - 1]
        means = shifted(out.start, y // BLOCK * out.stride)
        for x in range(0, lines, LANES):
            error = load(line, x + 1) - (load(line, x) + load(line, x + 2)) * 0.5
            store(means, x, load(means, x) + larger(error, 0.0 - error) * (1 / BLOCK))


@kernel
def _strong_blocks(curvature: Rows, around: Rows, blocks: int, lines: int, floor: float, excess: Floats) -> None:
    """For each line: 0 or more if two in five of its blocks with data are `STRONG` beside most lines around."""
    for x in range(0, lines, LANES):
        strong = known = spread(0.0)
        for block in range(blocks):
            share, under = load(curvature.start, block * curvature.stride + x) * (1 / STRONG), spread(0.0)
            for k in range(AROUND):
                under = under + if_positive(share - load(around.start, block * around.stride + x + k), 1.0)
            strong = strong + if_positive(under - AROUND // 2, if_positive(share - floor, 1.0))
            known = known + is_known(share)
        store(excess, x, strong * 5.0 - larger(known, 1.0) * 2.0)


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
    left = find(values, least, pattern)
    # A constant correction may happen to suit a line's ends, so only the line as it came must reach one.
    constant = _middle(np.ascontiguousarray(pattern[:: BLOCK // 2].T))
    if len(wandering := np.setdiff1d(_standing_out(values, constant, least), left)):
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
