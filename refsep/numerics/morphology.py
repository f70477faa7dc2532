"""Grey erosions and dilations (Serra, 1982). `np.minimum` picks an erosion, and `np.maximum` a dilation."""

import numpy as np


def along(pick: np.ufunc, values: np.ndarray, side: int, axis: int) -> np.ndarray:
    """The least or greatest of each run of `side` values along an axis, about its centre."""
    widths = [(side // 2,) * 2 if each == axis % values.ndim else (0, 0) for each in range(values.ndim)]
    values, done = np.moveaxis(np.pad(values, widths, "reflect"), axis, 0), 1
    while done < side:
        step = min(done, side - done)
        values, done = pick(values[:-step], values[step:]), done + step
    return np.moveaxis(values, 0, axis)


def square(pick: np.ufunc, values: np.ndarray, side: int) -> np.ndarray:
    """The same in squares, over the last two axes."""
    return along(pick, along(pick, values, side, -2), side, -1)
