"""One plane of an image of any size, rescaled to [0, 1] and read as tiles with mirrored margins."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from refsep.errors import RefsepError
from refsep.jit.buffers import buffer, buffered
from refsep.marks.pieces import Piece
from refsep.numerics.filters import blur, cropped
from refsep.numerics.patches import Patches, radii
from refsep.threads import even_spans, overlapped

FARTHEST = 1e6
"""From the grey scale, in its spans. Squared sums of larger values lose all meaning in float32."""
Result = TypeVar("Result")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like `map`, in order. It may run its function on other threads or machines."""


class Source(Protocol):
    """Pixels in the image's own units. `read` gives (rows, cols, channels) floats, NaN for no-data."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(planes, rows, cols, channels)"""

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray: ...


class Box(NamedTuple):
    top: int
    left: int
    rows: int
    cols: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.cols)


@dataclass(frozen=True)
class Scale:
    """The values that map to 0 and 1."""

    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low or 1.0


@dataclass(frozen=True)
class Tile:
    """A box of the image with a margin all round, mirrored where it passes the image's edge."""

    values: np.ndarray
    """(channels, rows, cols) float32 in a kernel `buffer`, with no-data filled from its surroundings."""
    known: np.ndarray | None
    """(rows, cols): where there is data, or None if there is everywhere."""
    box: Box
    margin: tuple[int, int]
    image_shape: tuple[int, int]

    def trimmed(self, values: np.ndarray, margin: tuple[int, int] = (0, 0)) -> np.ndarray:
        """An array of the tile's shape, cut down to the box and a smaller margin."""
        return cropped(values, self.margin[0] - margin[0], self.margin[1] - margin[1])

    def patches(self, shape: tuple[int, int]) -> Patches:
        """The patch of each pixel in the box."""
        return Patches(buffered(self.trimmed(self.values, radii(shape))), shape)

    def real(self) -> np.ndarray:
        """Where the tile holds measured pixels: neither mirrored nor filled."""
        y = np.arange(self.values.shape[1]) + self.box.top - self.margin[0]
        x = np.arange(self.values.shape[2]) + self.box.left - self.margin[1]
        inside = ((y >= 0) & (y < self.image_shape[0]))[:, None] & ((x >= 0) & (x < self.image_shape[1]))
        return inside if self.known is None else inside & self.known


@dataclass(frozen=True)
class Canvas:
    """What a method learns from: it can cut any tile, or visit them all."""

    source: Source
    plane: int
    scale: Scale
    tile_side: int | None = None
    mapper: Mapper = overlapped

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[1:3]

    @property
    def channels(self) -> int:
        return self.source.shape[3]

    def tile(self, box: Box, margin: tuple[int, int] = (0, 0)) -> Tile:
        y = _mirrored(box.top - margin[0], box.rows + 2 * margin[0], self.shape[0])
        x = _mirrored(box.left - margin[1], box.cols + 2 * margin[1], self.shape[1])
        top, left = int(y.min()), int(x.min())
        raw = self.source.read(self.plane, slice(top, int(y.max()) + 1), slice(left, int(x.max()) + 1))
        values = buffer(self.channels, len(y), len(x))
        rows, cols = _runs(y - top), _runs(x - left)
        unit = np.moveaxis(raw - self.scale.low, -1, 0)
        unit /= self.scale.span
        for (down, source_rows), (across, source_cols) in itertools.product(rows, cols):
            values[:, down, across] = unit[:, source_rows, source_cols]
        known = None
        if not -FARTHEST < unit.min() <= unit.max() < FARTHEST:
            if (abs(unit[np.isfinite(unit)]) >= FARTHEST).any():
                raise RefsepError(
                    "its values lie a million times outside the grey scale: give a --range that fits them"
                )
            known = np.isfinite(values).all(0)
            _fill(values)
        return Tile(values, known, box, margin, self.shape)

    def around(self, piece: Piece, margin: tuple[int, int] = (0, 0)) -> Tile:
        """The tile whose box is that of a piece of a mark, on the piece's own plane."""
        box = Box(piece.top, piece.left, *piece.inside.shape)
        return replace(self, plane=piece.plane).tile(box, margin)

    def boxes(self, margin: tuple[int, int] = (0, 0)) -> list[Box]:
        """Tiles of about equal size. Unless the user set their side, they hold about a million values."""
        side = self.tile_side or max(1024 if self.channels <= 4 else int(2048 / self.channels**0.5), 4 * max(margin))
        down, across = (even_spans(length, side) for length in self.shape)
        return [Box(y.start, x.start, y.stop - y.start, x.stop - x.start) for y in down for x in across]

    def visit(self, work: Callable[[Tile], Result], margin: tuple[int, int] = (0, 0)) -> Iterator[Result]:
        """`work` on every tile, in order. It must be picklable, as it may run on a cluster."""
        return mapped(self.mapper, partial(_on_tile, self.alone(), work, margin), self.boxes(margin))

    def alone(self) -> "Canvas":
        """The same canvas without its mapper, to be sent to a worker."""
        return replace(self, mapper=overlapped)


def mapped(mapper: Mapper, work: Callable[[Any], Result], items: list[Any]) -> Iterator[Result]:
    return map(work, items) if len(items) == 1 else mapper(work, items)


def _on_tile(canvas: Canvas, work: Callable[[Tile], Result], margin: tuple[int, int], box: Box) -> Result:
    return work(canvas.tile(box, margin))


def _mirrored(start: int, count: int, length: int) -> np.ndarray:
    """Indices as NumPy's `reflect` continues them, however far outside."""
    period = max(2 * length - 2, 1)
    index = np.arange(start, start + count) % period
    return np.minimum(index, period - index)


def _runs(indices: np.ndarray) -> list[tuple[slice, slice]]:
    """Mirrored indices as pairs of slices, to and from, which copy far faster than a list of indices."""
    steps = np.diff(indices)
    edges = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist(), len(indices)]
    runs = []
    for start, stop in itertools.pairwise(edges):
        first, last = int(indices[start]), int(indices[stop - 1])
        source = slice(first, last + 1) if first <= last else slice(first, last - 1 if last else None, -1)
        runs.append((slice(start, stop), source))
    return runs


def _fill(values: np.ndarray) -> None:
    """Replace NaN by a mean of the nearest data, so that a hole makes no edge."""
    missing = ~np.isfinite(values)
    values[missing] = 0
    for sigma in (1.0, 3.0, 9.0, 27.0):
        weight = blur(~missing, sigma)
        near = missing & (weight > 0.02)
        values[near] = blur(values, sigma)[near] / weight[near]
        missing &= ~near
        if not missing.any():
            return
    for channel, holes in zip(values, missing, strict=True):
        channel[holes] = 0.5 if holes.all() else channel[~holes].mean()
