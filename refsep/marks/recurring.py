"""What recurs throughout a mark is its pattern, however thin or bold. A star is in one place only."""

import numpy as np

SQUARE = 24
SHARE = 0.7


def peaks(values: np.ndarray, side: int = SQUARE) -> np.ndarray:
    """The greatest value of each square of (rows, cols) that is mostly not NaN, from the lowest."""
    padded = np.pad(values, [(0, -length % side) for length in values.shape], constant_values=np.nan)
    squares = padded.reshape(-1, side, padded.shape[1] // side, side).swapaxes(1, 2).reshape(-1, side * side)
    counts = np.count_nonzero(~np.isnan(squares), 1)
    return np.sort(np.fmax.reduce(squares[counts > 0.6 * counts.max()], 1))


def usual_peak(values: np.ndarray, side: int = SQUARE) -> float:
    """What most squares reach. NaN if there are too few to tell."""
    found = peaks(values, side)
    return float(found[int((1 - SHARE) * len(found))]) if len(found) >= 4 else np.nan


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
