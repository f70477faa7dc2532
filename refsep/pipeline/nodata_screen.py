"""What a method is shown of an image. Values that are not the picture become NaN, so that they sway no estimate."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from refsep.engine.tiles import Box, Source
from refsep.marks.pieces import Mark, Piece, covered, largest
from refsep.pipeline import constant_regions, range_survey

THIN, WIDEST = 4, 32
"""The most flat lines side by side that count as stuck: by themselves, and under `--stuck-lines repair`."""
END = 3
"""So many pixels at the end of a line show whether it is stuck there."""
SIDES = (5, 128)
"""The least and the greatest side of a blank square."""


@dataclass(frozen=True)
class Examined:
    """A box of the image, (rows, cols, channels). Each mask is None where it would be all false."""

    box: Box
    values: np.ndarray
    declared: np.ndarray | None = None
    """What `--nodata` names."""
    outliers: np.ndarray | None = None
    blank: np.ndarray | None = None
    """Flat areas and flat lines."""
    stuck_columns: np.ndarray | None = None
    """The blank lines that are thin enough to be repaired."""
    stuck_rows: np.ndarray | None = None

    def cut(self, box: Box) -> "Examined":
        place = box.within(self.box)
        return replace(self, box=box, **{name: a[place] for name, a in vars(self).items() if isinstance(a, np.ndarray)})


def union(*masks: np.ndarray | None) -> np.ndarray | None:
    there = [mask for mask in masks if mask is not None]
    return np.logical_or.reduce(there) if len(there) > 1 else there[0] if there else None


def named(values: np.ndarray, nodata: tuple[float, ...]) -> np.ndarray | None:
    """The ends of float32 are printed to six digits, so at that size a near value will do."""
    with np.errstate(over="ignore"):
        return union(*(np.isclose(values, v, 2e-6, 0) if abs(v) > 1e30 else values == v for v in nodata))


def _without(values: np.ndarray, hidden: np.ndarray | None) -> np.ndarray:
    if hidden is None:
        return values
    values = values.astype(np.result_type(values, np.nan))
    np.copyto(values, np.nan, where=hidden)
    return values


@dataclass(frozen=True, eq=False)
class Screen:
    """A `Source` in front of another."""

    source: Source
    nodata: tuple[float, ...] = ()
    fences: np.ndarray | None = None
    flat_side: int | None = None
    line_width: int = 0
    """The most flat lines side by side that are stuck. With 0, none is looked for."""
    hides_blanks: bool = True
    """A denoiser is shown them, as the zeros of sparse counts are flat too. They still keep their value."""
    depth: int = 1
    """How many planes are read in turn."""
    _last: list[tuple[int, Examined]] = field(default_factory=list, init=False, repr=False, compare=False)
    """Each group of channels reads the same few boxes again."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": []}

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.source.shape

    def read(self, plane: int, rows: slice, cols: slice, channels: tuple[int, ...] | None = None) -> np.ndarray:
        examined = self.examined(plane, Box.of(rows, cols))
        masks = [examined.declared, examined.outliers, examined.blank if self.hides_blanks else None]
        chosen = np.s_[..., slice(None) if channels is None else list(channels)]
        return _without(examined.values[chosen], union(*(mask[chosen] for mask in masks if mask is not None)))

    def of_channels(self, channels: tuple[int, ...]) -> Source:
        return Channels(self, channels)

    def examined(self, plane: int, box: Box) -> Examined:
        for there, examined in [*self._last]:
            if there == plane and examined.box.holds(box):
                return examined.cut(box)
        examined = self._examine(plane, box)
        self._last[:] = [(plane, examined), *self._last[: 2 * self.depth - 1]]
        return examined

    def stuck_in(self, mark: Mark) -> tuple[bool, bool]:
        pieces = [(self.examined(p.plane, Box.of_piece(p)), p.inside) for p in largest(mark, 512, 4)]
        columns, rows = (
            any(lines is not None and lines[inside].any() for lines, inside in pairs)
            for pairs in ([(s.stuck_columns, i) for s, i in pieces], [(s.stuck_rows, i) for s, i in pieces])
        )
        return columns, rows

    def _examine(self, plane: int, box: Box) -> Examined:
        reach = max(3 * (self.flat_side or 0), 3 * constant_regions.RUN if self.line_width else 0)
        wider = box.grown((reach, reach), self.shape[1:3])
        raw = self.source.read(plane, *wider.slices)
        declared = named(raw, self.nodata)
        values = _without(raw, declared)
        examined = Examined(
            wider, raw, declared, None if self.fences is None else range_survey.beyond(values, self.fences)
        )
        if not reach:
            return examined.cut(box)
        examined = self._with_constant_regions(examined, values).cut(box)
        if self.line_width == WIDEST:
            return examined
        columns, rows = (
            lines if lines is None else self._reaching_an_edge(plane, examined, lines, axis)
            for axis, lines in enumerate((examined.stuck_columns, examined.stuck_rows))
        )
        return replace(examined, stuck_columns=columns, stuck_rows=rows)

    def _reaching_an_edge(self, plane: int, examined: Examined, stuck: np.ndarray, axis: int) -> np.ndarray:
        """A detector's line is stuck up to one end at least. One that stops short of both is drawn, as a border is."""
        if not stuck.any():
            return stuck
        length, lines = self.shape[1 + axis], constant_regions.holding(stuck, axis)
        values = examined.values.take(lines, 1 - axis)
        reaches = np.zeros(values.shape, bool)
        for end in (slice(0, min(END, length)), slice(max(length - END, 0), length)):
            spans = (end, examined.box.slices[1]) if axis == 0 else (examined.box.slices[0], end)
            raw = self.source.read(plane, *spans).take(lines, 1 - axis)
            absent = union(~np.isfinite(raw), named(raw, self.nodata))
            absent = union(absent, None if self.fences is None else range_survey.beyond(raw, self.fences))
            assert absent is not None
            # The end holds one value, or none.
            low, high = (pick.reduce(np.where(absent, np.nan, raw), axis, keepdims=True) for pick in (np.fmin, np.fmax))
            reaches |= np.isnan(low) | (values == np.where(low == high, low, np.nan))
        return constant_regions.put_back(stuck.take(lines, 1 - axis) & reaches, lines, axis, stuck.shape)

    def _with_constant_regions(self, examined: Examined, values: np.ndarray) -> Examined:
        equal, reach = (
            constant_regions.Equal.of(values),
            min(max(self.flat_side or 0, 8, self.line_width), constant_regions.RUN),
        )
        # A line of outliers says as little as a line of one value.
        alike = (
            equal
            if examined.outliers is None
            else constant_regions.Equal(*map(np.logical_or, equal, constant_regions.Equal.both(examined.outliers)))
        )
        lines = [constant_regions.lines(values, alike, axis, self.shape[1 + axis], reach) for axis in (0, 1)]
        blank = union(constant_regions.areas(equal, self.flat_side) if self.flat_side else None, *lines)
        stuck = [
            None
            if flat is None
            else constant_regions.thin(flat, _wide(blank, lines[1 - axis]), values, axis, self.line_width)
            for axis, flat in enumerate(lines)
        ]
        return replace(examined, blank=blank, stuck_columns=stuck[0], stuck_rows=stuck[1])


def _wide(blank: Any, crossing: np.ndarray | None) -> np.ndarray:
    """What is blank, apart from the lines that cross."""
    return blank if crossing is None else blank & ~crossing


@dataclass(frozen=True)
class Channels:
    """A `Source` of some of a screen's channels."""

    screen: Screen
    chosen: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return (*self.screen.shape[:3], len(self.chosen))

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return self.screen.read(plane, rows, cols, self.chosen)


@dataclass(frozen=True)
class Confined:
    """A `Source` that has data only within a region of another."""

    source: Source
    within: Mark

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.source.shape

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return np.where(covered(self.within, plane, rows, cols)[..., None], self.source.read(plane, rows, cols), np.nan)


def shows(source: Source, mark: Mark) -> bool:
    """Whether any of the mark is left to be seen."""
    values = (source.read(p.plane, *Box.of_piece(p).slices)[p.inside] for p in largest(mark, 384, 8))
    return any(np.isfinite(each).any() for each in values)


def flat_side(source: Source, mark: Mark, least: int) -> int | None:
    """The side of the smallest square that is blank if it holds one value.

    Rules on white paper, and sparse counts, are made of flat parts with all that varies close beside them. Then the
    side is doubled until the mark shows that no more.
    """
    side = max(SIDES[0], least)
    while side <= SIDES[1]:
        if not any(_is_piecewise_constant(source, piece, side) for piece in largest(mark, 384, 4)):
            return side
        side *= 2
    return None


def _is_piecewise_constant(source: Source, piece: Piece, side: int) -> bool:
    box = Box.of_piece(piece)
    wider = box.grown((side, side), source.shape[1:3])
    values = source.read(piece.plane, *wider.slices)
    if (flat := constant_regions.areas(constant_regions.Equal.of(values), side)) is None:
        return False
    marked, close, values = (
        a[box.within(wider)][piece.inside] for a in (flat, constant_regions.near(flat, side), values)
    )
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    return bool((varies & ((~close).sum(0) <= 0.3 * (~marked).sum(0))).any())
