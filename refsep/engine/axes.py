"""Arrays of any layout, seen as (planes, rows, columns, channels)."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from refsep.errors import OtherRank, RefsepError, UsageError


def working_type(dtype: np.dtype) -> np.dtype:
    """float32, or float64 where that would lose digits."""
    if dtype.kind not in "biuf":
        raise RefsepError(f"it holds {dtype} values, and only real numbers can be filtered")
    return np.dtype("f4" if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else "f8")


def full_scale(dtype: np.dtype) -> float | None:
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else None


@dataclass(frozen=True)
class Axes:
    """One letter for each axis: Y rows, X columns, C channels, and any other letter for planes.

    Of those, Z is depth, T is time, and E is wavelengths or channels that are not filtered together.
    """

    letters: str
    array_shape: tuple[int, ...]
    counted: tuple[int, ...] = ()
    """If its axes of planes were rearranged: the rank that each has in a plane's number, the slowest being 0."""

    @classmethod
    def of(cls, shape: tuple[int, ...], letters: str | None = None) -> "Axes":
        """Without letters, the last of three or more axes holds channels if it is at most 4 long."""
        if not shape or not math.prod(shape):
            raise RefsepError(f"its shape is {shape}, so it holds no image")
        if letters is None:
            tail = "X" if len(shape) == 1 else "YXC" if len(shape) > 2 and shape[-1] <= 4 else "YX"
            return cls(tail.rjust(len(shape), "Z"), shape)
        letters = letters.upper()
        if not letters.isalpha() or letters.count("Y") != 1 or letters.count("X") != 1 or letters.count("C") > 1:
            raise UsageError(f"--axes {letters}: name each axis, with one Y, one X and at most one C, as in ZYX")
        if len(letters) != len(shape):
            raise OtherRank(f"--axes {letters} names {len(letters)} axes, but its shape is {shape}")
        return cls(letters, shape)

    def _length(self, letter: str) -> int:
        return self.array_shape[self.letters.index(letter)] if letter in self.letters else 1

    @cached_property
    def planes(self) -> tuple[int, ...]:
        return tuple(n for letter, n in zip(self.letters, self.array_shape, strict=True) if letter not in "YXC")

    @property
    def run(self) -> int:
        """The length of the last axis of planes that has several: along it, they are neighbours."""
        return next((length for length in self.planes[::-1] if length > 1), 1)

    @property
    def across_frames(self) -> bool:
        """Its planes cut across the stored frames, as sinograms do across projections."""
        return any(letter not in "YXC" for letter in re.sub("^[^YX]*|[^YX]*$", "", self.letters))

    @cached_property
    def shape(self) -> tuple[int, int, int, int]:
        return math.prod(self.planes), self._length("Y"), self._length("X"), self._length("C")

    def index(self, plane: int, rows: slice, cols: slice) -> tuple[Any, ...]:
        ranks = self.counted or range(len(self.planes))
        lengths = [length for _, length in sorted(zip(ranks, self.planes, strict=True))]
        places = (np.unravel_index(plane, lengths)[rank] for rank in ranks)
        named = {"Y": rows, "X": cols, "C": slice(None)}
        return tuple(named[letter] if letter in named else int(next(places)) for letter in self.letters)

    def _order(self) -> list[int]:
        kept = [letter for letter in self.letters if letter in "YXC"]
        kept += [letter for letter in "YXC" if letter not in kept]
        return [kept.index(letter) for letter in "YXC"]

    def read(self, array: Any, plane: int, rows: slice, cols: slice) -> np.ndarray:
        """A (rows, cols, channels) block of anything that can be sliced like an array."""
        block = np.asarray(array[self.index(plane, rows, cols)])
        return block.reshape(block.shape + (1,) * (3 - block.ndim)).transpose(self._order())

    def read_planes(self, array: Any, planes: slice) -> np.ndarray:
        """(planes, rows, cols, channels), in one access where the layout allows."""
        if self.letters[1:] in ("X", "YX", "YXC") and self.planes:
            return np.asarray(array[(planes, *[slice(None)] * (len(self.letters) - 1))]).reshape(-1, *self.shape[1:])
        return np.stack([self.read(array, k, slice(None), slice(None)) for k in range(planes.start, planes.stop)])

    def write(self, array: Any, plane: int, top: int, left: int, block: np.ndarray) -> None:
        index = self.index(plane, slice(top, top + block.shape[0]), slice(left, left + block.shape[1]))
        block = block.transpose(np.argsort(self._order()))
        array[index] = block.reshape(block.shape[: sum(letter in "YXC" for letter in self.letters)])

    def arranged(self, order: str) -> "Axes":
        """The same planes with their axes in an order such as `*YXC`, where the star stands for any other letters."""
        places = sorted(
            range(len(self.letters)), key=[order.index(c if c in order else "*") for c in self.letters].__getitem__
        )
        planes = [k for k in places if self.letters[k] not in "YXC"]
        counted = () if planes == sorted(planes) else tuple(map(sorted(planes).index, planes))
        return Axes("".join(self.letters[k] for k in places), tuple(self.array_shape[k] for k in places), counted)

    def with_layers(self, layers: int | None) -> "Axes":
        """The layout of a map of this image: no channels, and any layers just before its rows."""
        planes = "".join(letter for letter in self.letters if letter not in "YXC")
        if layers is None:
            return Axes(planes + "YX", (*self.planes, *self.shape[1:3]))
        return Axes(planes + "CYX", (*self.planes, layers, *self.shape[1:3]))


@dataclass(frozen=True, eq=False)
class ArraySource:
    """A `Source` of an array, which may be one of Dask's."""

    array: Any
    axes: Axes

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.axes.shape

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return self.axes.read(self.array, plane, rows, cols).astype(working_type(self.array.dtype), copy=False)
