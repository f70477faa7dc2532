"""Files of one slice each, as one volume. Its values are floats, as each slice may have its own scale and fill."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.errors import RefsepError, UsageError
from refsep.files import images, limits, packed
from refsep.files.failures import reading
from refsep.files.lazy import Index, Lazy
from refsep.files.picture import Picture
from refsep.files.raw import RawArray

KEPT_BYTES, KEPT = 2**28, (4, 40)
"""The slices that stay open, for the planes beside the one at work: so many bytes, within these counts."""


def in_order(paths: Sequence[Path]) -> list[Path]:
    """DICOM slices go by their position. Any others stay as they are."""
    with reading():
        if images.format_of(paths[0]) != "dicom":
            return list(paths)
    places = {}
    for path in paths:
        with reading(str(path)):
            places[path] = images.FORMATS["dicom"].code().place(path)
    if len(series := {own for own, _ in places.values()}) > 1:
        raise RefsepError(f"its slices are of {len(series)} series: give each series' files in a run of their own")
    return sorted(paths, key=places.__getitem__)


class Slices:
    def __init__(self, paths: Sequence[Path], dataset: str | None) -> None:
        self.paths, self.dataset = paths, dataset
        self.first = self._opened(0)
        size = math.prod(self.first.axes.array_shape) * self.first.dtype.itemsize
        self.opened = lru_cache(int(np.clip(KEPT_BYTES // size, *KEPT)))(self._checked)

    def _opened(self, index: int) -> Picture:
        try:
            picture = images.open_image(self.paths[index], None, self.dataset)
        except RefsepError as error:
            raise RefsepError(f"{self.paths[index].name}: {error}") from error
        if picture.shape[0] > 1:
            raise RefsepError(
                f"{picture.path.name} holds {picture.shape[0]} planes, and is no slice: leave --stack out"
            )
        return picture

    def _checked(self, index: int) -> Picture:
        picture, first = self._opened(index), self.first
        if picture.shape != first.shape:
            sizes = [
                f"{each.path.name} is {each.shape[2]}x{each.shape[1]}"
                + f" in {each.shape[3]} channels" * (each.shape[3] > 1)
                for each in (picture, first)
            ]
            raise RefsepError(f"{sizes[0]}, and {sizes[1]}: move out what is no slice of it, or leave --stack out")
        return picture

    def fetch(self, index: Index) -> np.ndarray:
        planes, rows, cols, *channels = index
        parts = [self.opened(k).read(0, rows, cols) for k in range(planes.start, planes.stop)]
        return np.array(parts)[..., channels[0] if channels else 0]


def _copied(array: Lazy) -> Any:
    """Each plane that cuts across the files would open them all, so they are first put into one."""
    scratch = packed.Scratch()
    try:
        copy = RawArray(scratch.path, 0, array.shape, array.dtype, holder=scratch).reserved()
    except OSError:
        raise packed.no_room() from None
    for k in range(array.shape[0]):
        copy[k] = array[k, *[slice(None)] * (len(array.shape) - 1)]
    return copy


def open_volume(path: Path, paths: Sequence[Path], axes: str | None = None, dataset: str | None = None) -> Picture:
    """`path` stands for it. Its `slices` are in its metadata."""
    slices = Slices(paths, dataset)
    first, (_, rows, cols, channels) = slices.first, slices.first.shape
    shape = len(paths), rows, cols, *[channels] * (channels > 1)
    layout, array = Axes.of(shape, axes or "ZYXC"[: len(shape)]), Lazy(shape, working_type(first.dtype), slices.fetch)
    if layout.letters[0] in "YXC" and not layout.across_frames:
        raise UsageError(f"--axes {axes}: under --stack the files are planes, as in ZYX, or projections, as in YZX")
    held = (
        _copied(array)
        if layout.across_frames and len(paths) * rows * cols * channels * 4 > limits.STREAM_BYTES
        else None
    )
    picture = Picture(
        path, first.format, held or (array[...] if layout.across_frames else array), layout, colours=first.colours
    )
    picture.white, picture.dataset = int(first.full_scale or 0) or None, first.dataset
    picture.metadata, picture.warnings = {"slices": slices}, first.warnings
    changed = max(each.stat().st_mtime_ns for each in paths)
    picture.reopen = partial(_reopened, path, tuple(each.absolute() for each in paths), axes, dataset, changed)
    return picture


@lru_cache(maxsize=1)
def _reopened(path: Path, paths: tuple[Path, ...], axes: str | None, dataset: str | None, changed: int) -> Picture:
    return open_volume(path, paths, axes, dataset)
