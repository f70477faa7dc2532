"""An image at every zoom, in square tiles of floats. The page sets their contrast itself."""

from functools import lru_cache

import numpy as np

from refsep.engine.tiles import Source
from refsep.errors import UsageError
from refsep.pipeline.range_survey import quantiles

SIDE = 256
READ = 2
"""Up to this level a tile is binned from the image. Above it, it is made of four that are kept."""
COLOUR = -1
"""In place of a channel: the first three together."""
KEPT = 512
GLANCED = 2**22
"""A plane of up to so many pixels is read whole for its contrast."""


class Pyramid:
    """At level L, a pixel is the mean of 2^L by 2^L. A value is sent as (value - `origin`) / `unit`."""

    def __init__(self, source: Source) -> None:
        self.source, (_, rows, cols, _) = source, source.shape
        self.top = ((max(rows, cols) - 1) // SIDE).bit_length()
        middle = (slice(max(length - SIDE, 0) // 2, min((length + SIDE) // 2, length)) for length in (rows, cols))
        low, usual, high = np.nan_to_num(quantiles(source.read(0, *middle)[..., 0].ravel(), 0.1, 0.5, 0.9))
        # A fill near the end of float32 would leave the picture no digits.
        self.origin, self.unit = (float(usual), float(high - low)) if 0 < high - low < 1e30 else (0.0, 1.0)
        self._kept = lru_cache(KEPT)(self._made)

    def channels(self, channel: int) -> slice:
        count = self.source.shape[3]
        if not (COLOUR if count >= 3 else 0) <= channel < count:
            raise UsageError(f"the image has no channel {channel}")
        return slice(3) if channel == COLOUR else slice(channel, channel + 1)

    def scaled(self, values: np.ndarray, centred: bool = True) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            fractions = (values - self.origin * centred) / self.unit
        return np.where(np.isfinite(values), fractions.clip(-1e30, 1e30), np.nan).astype("<f4")

    def usual(self, plane: int, channel: int) -> list[float] | None:
        """The ends of a plane's values, from windows all over it."""
        planes, rows, cols, _ = self.source.shape
        if not 0 <= plane < planes:
            raise UsageError(f"the image has no plane {plane}")
        if rows * cols <= GLANCED:
            return ends(
                self.scaled(self.source.read(plane, slice(0, rows), slice(0, cols))[::3, ::3, self.channels(channel)])
            )
        down, across = (
            [slice(at, min(at + 32, n)) for at in np.linspace(0, max(n - 32, 0), 12, dtype=int)] for n in (rows, cols)
        )
        windows = [self.source.read(plane, y, x)[..., self.channels(channel)] for y in down for x in across]
        return ends(self.scaled(np.array(windows)))

    def tile(self, plane: int, channel: int, level: int, row: int, col: int) -> np.ndarray:
        """(rows, cols, 1 or 3), with NaN for no data. One at the image's edge is smaller."""
        planes, rows, cols, _ = self.source.shape
        there = 0 <= plane < planes and 0 <= level <= self.top
        if not (there and 0 <= row * (SIDE << level) < rows and 0 <= col * (SIDE << level) < cols):
            raise UsageError("the image has no such tile")
        return (self._kept if level >= READ else self._made)(plane, channel, level, row, col)

    def _made(self, plane: int, channel: int, level: int, row: int, col: int) -> np.ndarray:
        span, (rows, cols) = SIDE << level, self.source.shape[1:3]
        if level > READ:
            down, across = (
                [at for at in (2 * k, 2 * k + 1) if at * span // 2 < length] for k, length in ((row, rows), (col, cols))
            )
            quarters = [np.hstack([self.tile(plane, channel, level - 1, y, x) for x in across]) for y in down]
            return halved(np.vstack(quarters))
        place = slice(row * span, min((row + 1) * span, rows)), slice(col * span, min((col + 1) * span, cols))
        values = self.scaled(self.source.read(plane, *place)[..., self.channels(channel)])
        for _ in range(level):
            values = halved(values)
        return values


def ends(values: np.ndarray, share: float = 0.005) -> list[float] | None:
    """They leave out this share on each side, unless all the rest is one value. None if there is no data."""
    if not (finite := values[np.isfinite(values)]).size:
        return None
    low, high = np.quantile(finite[:: finite.size // 10**5 | 1], [share, 1 - share]).tolist()
    return [low, high] if low < high else [float(finite.min()), float(finite.max())]


def halved(values: np.ndarray) -> np.ndarray:
    """A pixel with no data counts as its neighbour."""
    for _ in range(2):
        first, second = values[::2], np.concatenate([values[1::2], values[len(values) & ~1 :]])
        values = ((np.fmin(first, second) + np.fmax(first, second)) / 2).swapaxes(0, 1)
    return np.ascontiguousarray(values)
