"""Statistics of marked pixels that stars and other outliers do not sway.

What recurs throughout a mark is its pattern, however thin or strong, and a star is in one place only. So most of
these are taken over small squares first, and then from square to square. Unmarked pixels are NaN.
"""

import numpy as np

from refsep.numerics import order_statistics

SQUARE = 24
SHARE = 0.7
ALIKE = 4
"""A pattern's peaks differ by less than this from square to square. The stars of a crowded field differ by more."""


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """Those of the finite values, or NaN if there are none."""
    ordered = np.sort(values[np.isfinite(values)])
    if not ordered.size:
        return np.full(len(shares), np.nan)
    return ordered[np.rint(np.multiply(shares, ordered.size - 1)).astype(int)].astype("f8")


def _squares(values: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The values of each square of (rows, cols) that is mostly not NaN, and how many each has."""
    padded = np.pad(values, [(0, -length % side) for length in values.shape], constant_values=np.nan)
    squares = padded.reshape(-1, side, padded.shape[1] // side, side).swapaxes(1, 2).reshape(-1, side * side)
    counts = np.count_nonzero(~np.isnan(squares), 1)
    full = counts > 0.6 * counts.max()
    return squares[full], counts[full]


def peaks(values: np.ndarray, side: int = SQUARE) -> np.ndarray:
    """The greatest value of each square, from the lowest."""
    return np.sort(np.fmax.reduce(_squares(values, side)[0], 1))


def quantile(values: np.ndarray, share: float, side: int = SQUARE) -> float:
    """Of the heights that are not NaN. If stars crowd some squares, it is not far above that of the others."""
    whole, (squares, counts) = order_statistics.quantile(values[~np.isnan(values)], share), _squares(values, side)
    if len(squares) < 4:
        return whole
    own = np.sort(np.sort(squares)[np.arange(len(counts)), (share * counts).astype(int)])
    usual = float(own[int((1 - SHARE) * len(own))])
    return 1.5 * usual if whole > ALIKE * usual > 0 else whole


def usual_peak(values: np.ndarray, side: int = SQUARE) -> float:
    """The height above 0 that most squares reach. NaN if there are too few to tell, or if they are not alike."""
    if len(heights := peaks(values, side)) < 4:
        return np.nan
    usual, high = (float(heights[int(share * len(heights))]) for share in (1 - SHARE, SHARE))
    return usual if high <= ALIKE * usual else np.nan


def line_medians(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each long row and column, without its NaN; and whether that line varies."""
    medians, varies = [], []
    for lines in (values, values.T):
        ordered, counts = np.sort(lines, 1), np.count_nonzero(~np.isnan(lines), 1)
        ordered, counts = ordered[counts >= SQUARE], counts[counts >= SQUARE, None]
        low, middle, high = (np.take_along_axis(ordered, counts * k // 4, 1)[:, 0] for k in (1, 2, 3))
        medians.append(middle)
        varies.append((low < middle) & (middle < high))
    return np.concatenate(medians), np.concatenate(varies)
