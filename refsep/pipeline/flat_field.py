"""Flat-field correction. The work is done on (v - dark) / (flat - dark), and its results go back to the units of v.

So the same fields, applied later as a reconstruction applies them, give the clean picture.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.engine.model import Model
from refsep.engine.tiles import Scale, Source
from refsep.errors import RefsepError
from refsep.pipeline.applying import Block
from refsep.pipeline.nodata_screen import named


def _frame_axes(shape: tuple[int, ...], axes: Axes) -> tuple[tuple[int, ...], list[int]] | None:
    """A field's shape with as many axes as the image, and along which its frames lie. Axis -1 comes before all."""
    whole, rows = axes.array_shape, axes.letters.find("Y")
    of_planes = [k for k, letter in enumerate(axes.letters) if letter not in "YXC"]
    along = [k for k in (*of_planes, rows) if k <= rows] if axes.across_frames else of_planes
    frame = tuple(length for k, length in enumerate(whole) if k not in along)
    differs = {k for k, pair in enumerate(zip(shape, whole, strict=False)) if pair[0] != pair[1]}
    if len(shape) == len(whole) and differs <= {*along}:
        return shape, along
    if frame in (shape, shape[1:]):
        return tuple(1 if k in along else length for k, length in enumerate(whole)), [-1] * (shape != frame)
    if len(shape) == len(whole) and differs == {rows} and (of_planes or shape[rows] == 1):
        # Sinograms, as they are stored once they have been cut out of their projections.
        return shape, [rows]
    return ((1, *shape), []) if axes.letters == "YX" and shape == whole[1:] else None


def averaged(frames: Any, axes: Axes, name: str, values: Callable[[Any], np.ndarray] = np.asarray) -> np.ndarray:
    """The mean of some frames, read one at a time, in a shape that broadcasts to the image's."""
    if not (found := _frame_axes(shape := tuple(frames.shape), axes)):
        sizes = ["x".join(map(str, each)) for each in (shape, axes.array_shape)]
        raise RefsepError(f"{name} is {sizes[0]}, and the image is {sizes[1]}: give frames of the same size and layout")
    (laid, along), total, count = found, np.zeros(1), np.zeros(1)
    first = max(along[0], 0) if along else None
    for k in range(1 if first is None else shape[first]):
        part = values(frames[tuple(slice(k, k + 1) if axis == first else slice(None) for axis in range(len(shape)))])
        known = np.isfinite(part)
        total, count = (
            was + each.sum(tuple(max(axis, 0) for axis in along), "f8", keepdims=True)
            for was, each in ((total, np.where(known, part, 0)), (count, known))
        )
    mean = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
    return mean.reshape([1 if k in along else length for k, length in enumerate(laid)])


@dataclass(frozen=True)
class Fields:
    """Each array broadcasts to the image's."""

    axes: Axes
    dark: np.ndarray
    flat: np.ndarray | None = None
    passing: np.ndarray | None = None
    """The frames that are no projections, and pass through unchanged."""

    @cached_property
    def gain(self) -> np.ndarray:
        """NaN where the flat field is no brighter than the dark one."""
        lit = np.ones(1) if self.flat is None else self.flat - self.dark
        return np.where(lit > 0, lit, np.nan)

    @property
    def kind(self) -> str:
        return "dark" if self.flat is None else "flat"

    @cached_property
    def _usual(self) -> tuple[float, float]:
        if np.isnan(self.gain).all() or np.isnan(self.dark).all():
            raise RefsepError("its flat field is nowhere brighter than its dark one: are they the wrong way round?")
        return float(np.nanmedian(self.dark)), float(np.nanmedian(self.gain))

    def in_units(self, value: float) -> float:
        """A corrected value as a usual pixel would record it."""
        return self._usual[0] + value * self._usual[1]

    def scale_in_units(self, scale: Scale) -> Scale:
        return Scale(self.in_units(scale.low), self.in_units(scale.high))

    def corrected(self, value: float) -> float:
        return (value - self._usual[0]) / self._usual[1]

    def at(self, field: np.ndarray, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return self.axes.read(np.broadcast_to(field, self.axes.array_shape), plane, rows, cols)


@dataclass(frozen=True)
class Corrected:
    """A `Source` in front of another. What cannot be corrected is no data."""

    source: Source
    fields: Fields
    nodata: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.source.shape

    def _field(self, field: np.ndarray, *place: Any) -> np.ndarray:
        return self.fields.at(field, *place)[..., : self.shape[3]]

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        raw, fields = self.source.read(plane, rows, cols), self.fields
        values = raw - self._field(fields.dark, plane, rows, cols).astype(raw.dtype)
        values /= self._field(fields.gain, plane, rows, cols).astype(raw.dtype)
        passing = None if fields.passing is None else self._field(fields.passing, plane, rows, cols)
        for hidden in (named(raw, self.nodata), passing):
            if hidden is not None:
                values[hidden] = np.nan
        return values

    def in_units(self, block: Block) -> Block:
        """What could not be corrected stays as it is."""
        raw = self.source.read(block.plane, *block.box.slices)
        gain = self._field(self.fields.gain, block.plane, *block.box.slices).astype(raw.dtype)
        patterns = tuple(np.where(np.isnan(own := each * gain) & np.isfinite(raw), 0, own) for each in block.patterns)
        return replace(block, patterns=patterns, residual=np.where(np.isfinite(raw), raw - sum(patterns), np.nan))


def doubts(model: Model, fields: Fields | None) -> list[str]:
    """Of a saved model on an image that is corrected otherwise than its own was."""
    then, now = model.reading.corrected, fields and fields.kind
    if then == now:
        return []
    if now is None:
        return [f"the model was learnt under a {then} field: unless this image is corrected already, give --{then}"]
    learnt = f"with a {then} field" + " alone" * (then == "dark") if then else "on uncorrected values"
    return [f"the model was learnt {learnt}, and this image has a {now} field: learn it again with that"]
