"""One plane of an image of any size, rescaled to [0, 1] and read as tiles with mirrored margins."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np

from refsep import progress
from refsep.errors import RefsepError
from refsep.jit.buffers import buffer, buffered
from refsep.marks.pieces import Mark, Piece
from refsep.numerics.filters import blur, cropped, reach
from refsep.numerics.patches import Patches, radii
from refsep.threads import even_spans, spread

FARTHEST = 1e6
"""From the grey scale, in its spans. Squared sums of larger values lose all meaning in float32."""
FILLS = [1.0, 3.0, 9.0, 27.0]
"""The blurs that fill a hole, from its rim inward."""
FILL_REACH = reach(FILLS[0])
"""Every tile is read with so much more around it, which is all that a thin hole needs."""
Result = TypeVar("Result")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like `map`, in order. It may run its function on other threads or machines."""


class Source(Protocol):
    """Pixels in the image's own units. `read` gives (rows, cols, channels) floats, NaN for no-data."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(planes, rows, cols, channels)"""

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray: ...


@runtime_checkable
class Screened(Source, Protocol):
    """A source as the pipeline shows it to a method, with whatever is not the picture given as no-data."""

    def of_channels(self, channels: tuple[int, ...]) -> Source: ...

    def stuck_in(self, mark: Mark) -> tuple[bool, bool]:
        """Whether the mark holds a stuck column, and a stuck row."""


class Box(NamedTuple):
    top: int
    left: int
    rows: int
    cols: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.rows), slice(self.left, self.left + self.cols)

    @classmethod
    def of(cls, rows: slice, cols: slice) -> "Box":
        return cls(rows.start, cols.start, rows.stop - rows.start, cols.stop - cols.start)

    def grown(self, margin: tuple[int, int], shape: tuple[int, int]) -> "Box":
        """With as much of a margin as lies within an image."""
        ends = zip(self.slices, margin, shape, strict=True)
        return Box.of(*(slice(max(span.start - more, 0), min(span.stop + more, last)) for span, more, last in ends))

    @classmethod
    def of_piece(cls, piece: Piece) -> "Box":
        return cls(piece.top, piece.left, *piece.inside.shape)

    def widened(self, size: tuple[int, int], shape: tuple[int, int]) -> "Box":
        """The box of this size, or of the image's, that lies within the image and is nearest to sharing its centre."""
        sides = np.minimum(size, shape)
        corner = np.clip(np.add(self[:2], np.array(self[2:]) // 2) - sides // 2, 0, shape - sides)
        return Box(*corner.tolist(), *sides.tolist())

    def holds(self, inner: "Box") -> bool:
        return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(self.slices, inner.slices, strict=True))

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Its place in an array of the outer box."""
        return Box(self.top - outer.top, self.left - outer.left, self.rows, self.cols).slices


@dataclass(frozen=True)
class Scale:
    """The values that map to 0 and 1."""

    low: float
    high: float

    @classmethod
    def spanning(cls, ranges: np.ndarray) -> "Scale":
        """The scale that covers some (2, channels) ranges. NaN is no range."""
        return cls(float(np.nanmin(ranges[0])), float(np.nanmax(ranges[1])))

    @property
    def span(self) -> float:
        return self.high - self.low or 1.0


@dataclass(frozen=True)
class Tile:
    """A box of the image with a margin all round, mirrored where it passes the image's edge."""

    values: np.ndarray
    """(channels, rows, cols) float32 in a kernel `buffer`, with no-data filled from its surroundings."""
    known: np.ndarray | None
    """(rows, cols): where any channel has data, or None if one has everywhere."""
    box: Box
    margin: tuple[int, int]
    image_shape: tuple[int, int]
    missing: np.ndarray | None = None
    """The values that were filled in, channel by channel, or None if none were."""
    black: float = 0.0
    """The image's own zero, on the scale of the values."""
    before: tuple["Tile", ...] = ()
    after: tuple["Tile", ...] = ()
    """Under `--depth`, the same box of the planes on either side, in order. At an end of the stack there are fewer."""

    @property
    def planes(self) -> tuple["Tile", ...]:
        return *self.before, self, *self.after

    def trimmed(self, values: np.ndarray, margin: tuple[int, int] = (0, 0)) -> np.ndarray:
        """An array of the tile's shape, cut down to the box and a smaller margin."""
        return cropped(values, self.margin[0] - margin[0], self.margin[1] - margin[1])

    def patches(self, shape: tuple[int, int]) -> Patches:
        """The patch of each pixel in the box."""
        return Patches(buffered(self.trimmed(self.values, radii(shape))), shape)

    def real(self) -> np.ndarray:
        """Where the tile holds measured pixels: neither mirrored nor filled."""
        top, left, (rows, cols) = self.margin[0] - self.box.top, self.margin[1] - self.box.left, self.image_shape
        inside = np.zeros(self.values.shape[1:], bool)
        inside[max(top, 0) : max(top + rows, 0), max(left, 0) : max(left + cols, 0)] = True
        return inside if self.known is None else inside & self.known


class _Reading(NamedTuple):
    unit: np.ndarray
    holes: np.ndarray | None

    def cut(self, box: Box) -> "_Reading":
        holes = None if self.holes is None else self.holes[:, *box.slices]
        return _Reading(self.unit[:, *box.slices], holes if holes is not None and holes.any() else None)


@dataclass(frozen=True)
class Canvas:
    """What a method learns from: it can cut any tile, or visit them all."""

    source: Source
    plane: int
    scale: Scale
    tile_side: int | None = None
    mapper: Mapper = spread
    usual: np.ndarray | None = None
    """Each channel's usual value, which fills what is far from all data."""
    run: int | None = None
    """So many planes in turn are one volume or film, as each time's Z stack is. By default, all of them."""
    ranges: np.ndarray | None = None
    """(2, channels): each channel's least and greatest value, less any outliers."""
    held: tuple[int, dict[tuple[Source, Scale], _Reading | None]] | None = None
    """The plane that it is `holding`, and that plane as each group of channels has read it."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"held": None}

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[1:3]

    @property
    def channels(self) -> int:
        return self.source.shape[3]

    def holding(self) -> "Canvas":
        """It reads all of its plane when it is first asked for any, and cuts each tile from that."""
        return replace(self, held=(self.plane, {}))

    def near(self, depth: int) -> range:
        """The planes of its run that lie within `depth` about its own."""
        run = self.run or self.source.shape[0]
        first = self.plane // run * run
        return range(max(self.plane - depth // 2, first), min(self.plane + depth // 2 + 1, first + run))

    def about(self, depth: int) -> range:
        """Those, and at an end of the run as many more from the other side."""
        near = self.near(2 * depth - 1)
        return near[max(min(near.index(self.plane) - depth // 2, len(near) - depth), 0) :][:depth]

    def deep_tile(self, box: Box, margin: tuple[int, int], depth: int) -> Tile:
        tiles = [replace(self, plane=plane).tile(box, margin) for plane in self.near(depth)]
        own = self.near(depth).index(self.plane)
        return replace(tiles[own], before=tuple(tiles[:own]), after=tuple(tiles[own + 1 :]))

    def tile(self, box: Box, margin: tuple[int, int] = (0, 0)) -> Tile:
        shape = self.channels, box.rows + 2 * margin[0], box.cols + 2 * margin[1]
        y, rows = _mirrored(box.top - margin[0], shape[1], self.shape[0])
        x, cols = _mirrored(box.left - margin[1], shape[2], self.shape[1])

        def mirrored(source: np.ndarray, out: np.ndarray) -> np.ndarray:
            for (down, source_rows), (across, source_cols) in itertools.product(rows, cols):
                out[:, down, across] = source[:, source_rows, source_cols]
            return out

        (unit, holes), known, missing = self._read(Box.of(y, x), max(margin) or math.inf), None, None
        if holes is not None:
            missing = mirrored(holes, np.empty(shape, bool))
            known = ~reduce(np.logical_and, missing)
        values = mirrored(unit, buffer(*shape, zeroed=False))
        known = None if known is None or known.all() else known
        return Tile(values, known, box, margin, self.shape, missing, -self.scale.low / self.scale.span)

    def _read(self, region: Box, depth: float) -> _Reading:
        """On the grey scale, with any holes filled so deep."""
        if self.held and self.held[0] == self.plane:
            readings, key = self.held[1], (self.source, self.scale)
            if key not in readings:
                whole, complete = self._thinly_filled(Box(0, 0, *self.shape))
                readings[key] = whole if complete else None
            if kept := readings[key]:
                return kept.cut(region)
        reading, complete = self._thinly_filled(region)
        return reading if complete else reading._replace(unit=self._filled(region, depth))

    def _thinly_filled(self, region: Box) -> tuple[_Reading, bool]:
        """Also whether that has filled every hole."""
        around = region.grown((FILL_REACH,) * 2, self.shape)
        read = self._unit(around)
        unit = read[:, *region.within(around)]
        if -FARTHEST < unit.min() <= unit.max() < FARTHEST:
            return _Reading(unit, None), True
        holes, unfilled = ~np.isfinite(unit), [_fill(channel, FILLS[:1], 0) for channel in read]
        if not -FARTHEST < unit.min() <= unit.max() < FARTHEST:
            raise RefsepError("its values lie a million times outside the grey scale: give a --range that fits them")
        return _Reading(unit, holes), not any(left[region.within(around)].any() for left in unfilled)

    def _unit(self, region: Box) -> np.ndarray:
        raw = self.source.read(self.plane, *region.slices)
        # A difference of two float32s can overflow.
        unit = np.moveaxis((raw.astype("f8") if self.scale.span > 1e37 else raw) - self.scale.low, -1, 0)
        unit /= self.scale.span
        return unit

    def _filled(self, region: Box, depth: float) -> np.ndarray:
        """With no-data replaced, so deep, by a mean of the nearest data. So a hole makes no edge, in whatever tile."""
        sigmas = [sigma for sigma in FILLS if sigma / 2 < depth]
        wider = region.grown((sum(map(reach, sigmas)),) * 2, self.shape)
        unit = self._unit(wider)
        usual = np.full(len(unit), 0.5) if self.usual is None else (self.usual - self.scale.low) / self.scale.span
        for channel, level in zip(unit, np.nan_to_num(usual, nan=0.5), strict=True):
            _fill(channel, sigmas, level)
        return unit[:, *region.within(wider)]

    def around(self, piece: Piece, margin: tuple[int, int] = (0, 0)) -> Tile:
        """The tile whose box is that of a piece of a mark, on the piece's own plane."""
        box = Box.of_piece(piece)
        return replace(self, plane=piece.plane).tile(box, margin)

    def boxes(self, margin: tuple[int, int] = (0, 0)) -> list[Box]:
        """Tiles of about equal size. Unless the user set their side, they hold about a million values."""
        side = self.tile_side or max(1024 if self.channels <= 4 else int(2048 / self.channels**0.5), 4 * max(margin))
        down, across = (even_spans(length, side) for length in self.shape)
        return [Box.of(y, x) for y in down for x in across]

    def visit(self, work: Callable[[Tile], Result], margin: tuple[int, int] = (0, 0)) -> Iterator[Result]:
        """`work` on every tile, in order. It must be picklable, as it may run on a cluster."""
        return mapped(self.mapper, partial(_on_tile, self.alone(), work, margin), self.boxes(margin), 0.5)

    def alone(self) -> "Canvas":
        """The same canvas without its mapper, to be sent to a worker."""
        return replace(self, mapper=spread)


def mapped(mapper: Mapper, work: Callable[[Any], Result], items: list[Any], share: float = 0) -> Iterator[Result]:
    """The items are together this `share` of the work whose progress is being measured."""
    pairs = [(progress.current().part(share / len(items)), item) for item in items]
    results = (map if len(items) == 1 else mapper)(partial(_metered, work), pairs)
    for result, (meter, _) in zip(results, pairs, strict=True):
        meter.advance()
        yield result


def _metered(work: Callable[[Any], Result], pair: tuple[progress.Meter, Any]) -> Result:
    with pair[0].running():
        return work(pair[1])


def _on_tile(canvas: Canvas, work: Callable[[Tile], Result], margin: tuple[int, int], box: Box) -> Result:
    return work(canvas.tile(box, margin))


@lru_cache(256)
def _mirrored(start: int, count: int, length: int) -> tuple[slice, list[tuple[slice, slice]]]:
    """Indices as NumPy's `reflect` continues them, however far outside: their span, and their runs within that."""
    period = max(2 * length - 2, 1)
    index = np.arange(start, start + count) % period
    index = np.minimum(index, period - index)
    return slice(int(index.min()), int(index.max()) + 1), _runs(index - index.min())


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


def _fill(values: np.ndarray, sigmas: list[float], level: float) -> np.ndarray:
    """In place. Gives the holes that were out of reach, and are set to the `level`."""
    missing = ~np.isfinite(values)
    for sigma in sigmas:
        if not missing.any() or missing.all():
            break
        # Only the rows and columns near a hole are blurred, as a large image often has just a few.
        y, x = (
            np.flatnonzero(np.convolve(missing.any(axis), np.ones(2 * reach(sigma) + 1))[reach(sigma) : -reach(sigma)])
            for axis in (1, 0)
        )
        holes, part = (
            each.take(x, 1).take(y, 0) if len(x) < len(y) else each.take(y, 0).take(x, 1) for each in (missing, values)
        )
        np.copyto(part, 0, where=holes)
        weight, total = blur(np.array([~holes, part], "f4"), sigma)
        down, across = np.divmod(near := np.flatnonzero(holes & (weight > 0.02)), len(x))
        values[y[down], x[across]], missing[y[down], x[across]] = total.take(near) / weight.take(near), False
    if missing.any():
        np.copyto(values, level, where=missing)
    return missing
