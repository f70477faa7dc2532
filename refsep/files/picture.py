"""An opened image, and the description of one to be written."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, full_scale, working_type
from refsep.errors import RefsepError


@dataclass
class Picture:
    """A `Source`. Its pixels are as a viewer shows them: turned upright, palette expanded, black lowest."""

    path: Path
    format: str
    array: Any
    """In memory, or anything that reads from disk when it is sliced."""
    axes: Axes
    alpha: bool = False
    """The last channel is alpha: it is carried through, and is not one of the source's channels."""
    colours: str | None = None
    """`grey`, `rgb` or `cmyk`, if the file says."""
    nodata: float | None = None
    lossy: bool = False
    dpi: tuple[float, float] | None = None
    icc: bytes | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    """What only this format's writer understands."""
    warnings: list[str] = field(default_factory=list)
    reopen: Callable[[], "Picture"] | None = None
    """Opens the same picture again, in any process."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype).newbyteorder("=")

    @property
    def full_scale(self) -> float | None:
        return full_scale(self.dtype)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        planes, rows, cols, channels = self.axes.shape
        return planes, rows, cols, channels - self.alpha

    def stored(self, plane: int, rows: slice = slice(None), cols: slice = slice(None)) -> np.ndarray:
        """A block in the file's own type, with any alpha."""
        return self.axes.read(self.array, plane, rows, cols)

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return self._values(self.stored(plane, rows, cols))

    def planes(self, planes: slice) -> np.ndarray:
        return self._values(self.axes.read_planes(self.array, planes))

    def _values(self, stored: np.ndarray) -> np.ndarray:
        stored = stored[..., : self.shape[3]]
        values = stored.astype(working_type(self.dtype))
        if self.nodata is not None:
            values[stored == (stored.dtype.type(self.nodata) if stored.dtype.kind == "f" else self.nodata)] = np.nan
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent the name, and opens the file for itself."""
        assert self.reopen
        return self.reopen, ()


@dataclass(frozen=True)
class Target:
    path: Path
    format: str
    axes: Axes
    dtype: np.dtype
    like: Picture
    """Whose metadata it takes."""
    is_map: bool = False
    """It has the image's pixel grid but not its channels."""

    @property
    def native(self) -> bool:
        """It is in the input's own format and layout."""
        return self.format == self.like.format and not self.is_map

    @property
    def nbytes(self) -> int:
        return math.prod(self.axes.array_shape) * self.dtype.itemsize


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RefsepError(f"{purpose} needs the {name} extra: pip install 'refsep[{name}]'") from None


def upright(array: np.ndarray, orientation: Any, first: int = 0) -> np.ndarray:
    """Turn the axes `first` and the next by an EXIF orientation. An invalid one counts as 1."""
    if orientation in (5, 6, 7, 8):
        array = array.swapaxes(first, first + 1)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, first + 1)
    return np.flip(array, first) if orientation in (3, 4, 7, 8) else array


def plain(path: Path, format: str, array: np.ndarray, frames: bool = False, **details: Any) -> Picture:
    """A picture from (frames,) rows, columns (, channels), where 2 or 4 channels end in alpha."""
    letters = ("Z" if frames else "") + "YXC"[: array.ndim - frames]
    channels = array.shape[-1] if "C" in letters else 1
    colours = "rgb" if channels > 2 else "grey"
    return Picture(path, format, array, Axes(letters, array.shape), channels in (2, 4), colours, **details)
