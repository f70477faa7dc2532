"""One look at all of an image: each channel's range, and the fences beyond which a value is an outlier.

A channel's *body* is the range of its picture: the bulk of its values, and whatever fills an area. Constant areas do
not count, as a fill is constant. An outlier lies beyond the body by `FENCE` times the body's width.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from refsep.engine.tiles import Box, Canvas, Scale, Source, mapped
from refsep.errors import NoData
from refsep.marks import robust_statistics
from refsep.marks.pieces import Mark, largest
from refsep.marks.robust_statistics import quantiles
from refsep.pipeline import constant_regions

FENCE = 3
CONSTANT = 100
"""The fence of a band of one value, in widths of the other bands."""
AREA = 16
"""What covers half of a square of this side is picture, however bright."""
SAMPLE = 2**14
FILL = 9
"""So many pixels of one outlying value are likely to be a fill."""

Place = tuple[int, Box]


@dataclass(frozen=True)
class Survey:
    ends: np.ndarray
    """(2, channels): the least and the greatest value that is no outlier; NaN for a channel with no data."""
    usual: np.ndarray
    """Each channel's median."""
    fences: np.ndarray | None = None
    """(2, channels), or None if no value is an outlier."""
    fills: dict[float, int] = field(default_factory=dict)
    """How many there are of each outlying value that is likely to be a fill."""

    def scale(self) -> Scale:
        return Scale.spanning(self.ends)


class Surveyor:
    """One pass over every plane, and two more if some values look like outliers. It does not depend on `--tile`.

    Only the fences depend on the mark, so the passes serve any number of marks.
    """

    def __init__(self, canvas: Canvas) -> None:
        self.source = source = canvas.source
        self._mapper = canvas.mapper
        boxes = Canvas(source, 0, canvas.scale).boxes()
        self._places = [(plane, box) for plane in range(source.shape[0]) for box in boxes]
        size = max(SAMPLE // len(self._places) // (1 + canvas.channels // 16), 16)
        ends, values, flat = zip(*self._everywhere(partial(_glance, source, size)), strict=True)
        self._extremes = _hull(*ends)
        if np.isnan(self._extremes).all():
            raise NoData("it holds no data: every pixel is NaN or no-data")
        self._samples = list(zip(np.concatenate(values).T, np.concatenate(flat).T, strict=True))
        self._usual = np.array([quantiles(v[~flat] if (~flat).any() else v, 0.5)[0] for v, flat in self._samples])
        self._fenced: dict[bytes, Survey] = {}

    def survey(self, mark: Mark, fencing: bool = True) -> Survey:
        plain = Survey(self._extremes, self._usual)
        if not fencing or self._fences(self._extremes * np.nan) is None:
            return plain
        if (fences := self._fences(_hull(self._areas, *_marked(self.source, mark)))) is None:
            return plain
        if fences.tobytes() not in self._fenced:
            ends, counts = zip(*self._everywhere(partial(_within, self.source, fences)), strict=True)
            fills = {value: count for value, count in sum(counts, Counter[float]()).most_common(3) if count >= FILL}
            usual = np.where(np.isnan(_hull(*ends)[0]), np.nan, self._usual)
            self._fenced[fences.tobytes()] = Survey(_hull(*ends), usual, fences, fills)
        return self._fenced[fences.tobytes()]

    def _everywhere(self, work: Callable[[Place], Any]) -> Iterator[Any]:
        return mapped(self._mapper, work, self._places, 0.15)

    @cached_property
    def _areas(self) -> np.ndarray:
        return _hull(*self._everywhere(partial(_areas, self.source)))

    def _fences(self, areas: np.ndarray) -> np.ndarray | None:
        extremes = self._extremes
        fences = np.transpose([_fences(*sample, held) for sample, held in zip(self._samples, areas.T, strict=True)])
        if (constant := extremes[0] == extremes[1]).any() and (varied := extremes[0] < extremes[1]).any():
            # A band of one value has no picture of its own to be judged by.
            low, high = np.fmax(fences[0], extremes[0])[varied].min(), np.fmin(fences[1], extremes[1])[varied].max()
            fences[:, constant] = [[low - CONSTANT * (high - low)], [high + CONSTANT * (high - low)]]
        return fences if (extremes[0] < fences[0]).any() or (extremes[1] > fences[1]).any() else None


def _hull(*ends: np.ndarray) -> np.ndarray:
    """Of ranges, each (2, ...). NaN is no range."""
    return np.array([np.fmin.reduce(ends, 0)[0], np.fmax.reduce(ends, 0)[1]], "f8")


def _ends(values: np.ndarray) -> np.ndarray:
    """Of the finite values of each channel of (..., channels)."""
    rows = values.reshape(-1, values.shape[-1])
    columns = rows.T if rows.shape[1] > 4 else np.ascontiguousarray(rows.T)
    ends = np.array([np.fmin.reduce(columns, 1), np.fmax.reduce(columns, 1)], "f8")
    return _ends(np.where(np.isinf(values), np.nan, values)) if np.isinf(ends).any() else ends


def _glance(source: Source, size: int, place: Place) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A box's extremes, a sample of its pixels, and which of those equal a neighbour."""
    values, (_, _, rows, cols) = source.read(place[0], *place[1].slices), place[1]
    # A stride with no factor in common with the size visits every row and column alike.
    stride = next(k for k in range(int(rows * cols * 0.382) + 1, 2 * rows * cols + 2) if math.gcd(k, rows * cols) == 1)
    pixels, chosen = values.reshape(rows * cols, -1), np.arange(min(size, rows * cols)) * stride % (rows * cols)
    sample, flat = pixels.take(chosen, 0), np.zeros((len(chosen), values.shape[2]), bool)
    for step in (-1, 1) * (cols > 1) + (-cols, cols) * (rows > 1):
        flat |= pixels.take(chosen + step, 0, mode="wrap") == sample
    return _ends(pixels), sample, flat


def _fences(values: np.ndarray, flat: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """For one channel. The body grows for as long as values lie thickly enough within its fences."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    # A fill that is scattered is not flat, but it is common, and lies at one end.
    ends = [end for step in (1, -1) for end in levels[::step][:3][counts[::step][:3] > 0.01 * len(values)]]
    picture = values[~flat & np.isfinite(values) & ~np.isin(values, ends)].astype("f8")
    body = _hull(quantiles(picture, 0.05, 0.95), areas)
    if picture.size < max(100, 0.1 * np.count_nonzero(np.isfinite(values))) or body[0] == body[1]:
        # In a drawing or in sparse counts, the flat areas are the picture.
        picture = values[np.isfinite(values)].astype("f8")
        body = _hull(quantiles(picture, 0.05, 0.95), body)
    if picture.size < 100 or not body[0] < body[1]:
        return np.array([-np.inf, np.inf])
    while True:
        fences = body + FENCE * np.ptp(body) * np.array([-1, 1])
        grown = _hull(quantiles(picture[(picture >= fences[0]) & (picture <= fences[1])], 0.001, 0.999), body)
        if np.array_equal(grown, body):
            return fences
        body = grown


def _areas(source: Source, place: Place) -> np.ndarray:
    """The range of the medians of a box's squares. One that is mostly missing, flat or at its extreme has no say."""
    values = source.read(place[0], *place[1].slices)
    if (flat := constant_regions.areas(constant_regions.Equal.of(values), 3)) is not None:
        values = np.where(flat, np.nan, values)
    padded = np.pad(values, [(0, -length % AREA) for length in values.shape[:2]] + [(0, 0)], constant_values=np.nan)
    squares = padded.reshape(-1, AREA, padded.shape[1] // AREA, AREA, values.shape[2]).transpose(0, 2, 4, 1, 3)
    ordered = np.sort(squares.reshape(-1, values.shape[2], AREA**2))
    count = np.count_nonzero(~np.isnan(ordered), 2, keepdims=True)
    median, top = (np.take_along_axis(ordered, index.clip(0), 2) for index in (count // 2, count - 1))
    return _ends(
        np.where((count >= AREA**2 / 2) & (ordered[..., :1] < median) & (median < top), median, np.nan)[..., 0]
    )


def _marked(source: Source, mark: Mark) -> list[np.ndarray]:
    """What is marked is picture too, however small or thin, unless it is one value."""
    ranges = []
    for piece in largest(mark, 192, 8):
        values = source.read(piece.plane, *Box.of_piece(piece).slices)
        channels = np.where(piece.inside & np.isfinite(np.moveaxis(values, -1, 0)), np.moveaxis(values, -1, 0), np.nan)
        ranges.append(np.transpose([_ends(_held(channel)[:, None])[:, 0] for channel in channels]))
    return ranges


def _held(values: np.ndarray) -> np.ndarray:
    """What one channel of a mark holds on the whole, along a line, or all over."""
    low, median, high = quantiles(values, 0, 0.5, 1)
    medians, varies = robust_statistics.line_medians(values)
    held = [median if low < median < high else np.nan, *medians[varies]]
    for sign in (1, -1):
        peaks = robust_statistics.peaks(sign * values)
        if len(np.unique(peaks)) > max(len(peaks) / 3, 3):
            held.append(median + sign * robust_statistics.usual_peak(sign * (values - median)))
    return np.array(held, "f8")


def _within(source: Source, fences: np.ndarray, place: Place) -> tuple[np.ndarray, Counter[float]]:
    values = source.read(place[0], *place[1].slices)
    outliers = beyond(values, fences)
    levels, counts = np.unique(values[outliers], return_counts=True)
    commonest = {float(levels[index]): int(counts[index]) for index in np.argsort(-counts)[:8]}
    return _ends(np.where(outliers, np.nan, values)), Counter(commonest)


def beyond(values: np.ndarray, fences: np.ndarray) -> np.ndarray:
    """Which finite values of (..., channels) are outliers."""
    low, high = fences.clip(-np.finfo(values.dtype).max, np.finfo(values.dtype).max).astype(values.dtype)
    return ((values < low) | (values > high)) & np.isfinite(values)
