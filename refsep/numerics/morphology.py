"""Grey erosions and dilations (Serra, 1982). `np.minimum` picks an erosion, and `np.maximum` a dilation."""

from functools import lru_cache

import numpy as np


def along(pick: np.ufunc, values: np.ndarray, side: int, axis: int) -> np.ndarray:
    """The least or greatest of each run of `side` values along an axis, about its centre."""
    more, length = side // 2, values.shape[axis]
    before, after = (values.take(end, axis) for end in _mirrored_ends(length, more))
    values, done = np.concatenate([before, values, after], axis).swapaxes(axis, 0), 1
    while done < side:
        step = min(done, side - done)
        values, done = pick(values[:-step], values[step:]), done + step
    return values.swapaxes(0, axis)


@lru_cache(64)
def _mirrored_ends(length: int, more: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.pad(np.arange(length), more, "reflect")
    return places[:more], places[more + length :]


def square(pick: np.ufunc, values: np.ndarray, side: int) -> np.ndarray:
    """The same in squares, over the last two axes."""
    return along(pick, along(pick, values, side, -2), side, -1)
