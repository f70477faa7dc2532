"""An opened image, and the description of one to be written."""

import importlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, full_scale, working_type
from refsep.errors import RefsepError

_UNITS = {"m": 1e6, "meter": 1e6, "cm": 1e4, "centimeter": 1e4, "mm": 1e3, "millimeter": 1e3, "pm": 1e-6}
_UNITS |= {"nm": 1e-3, "nanometer": 1e-3, "\xc5": 1e-4, "angstrom": 1e-4, "picometer": 1e-6}
_UNITS |= dict.fromkeys(("micron", "micrometer", "um", "\xb5m", "\u03bcm", "\\u00B5m"), 1.0)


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
    """The stored number that stands for none."""
    valid: Any = None
    """An array of rows and columns that is 0 where no plane or channel has data."""
    calibration: tuple[float, float] = (1.0, 0.0)
    """A value is the stored number times the first, plus the second, as the format's own library gives it."""
    white: int | None = None
    """The highest number that may be stored, if the file says."""
    bits: int | None = None
    """How many of its type's bits it uses, if the file says. Its values are as stored."""
    lossy: bool = False
    turned: bool = False
    """It is not stored upright."""
    dpi: tuple[float, float] | None = None
    spacing: dict[str, float] = field(default_factory=dict)
    """A voxel's sides in micrometres, by the letters X, Y and Z."""
    interval: Fraction | None = None
    """The seconds from one frame to the next."""
    names_axes: bool = False
    """The file says what each axis is."""
    unit: str | None = None
    """Of its values."""
    credits: dict[int, bytes] = field(default_factory=dict)
    """As `credits.py` has them."""
    icc: bytes | None = None
    place: Any = None
    """A `geo.Place`, if it lies on a map."""
    dataset: str | None = None
    """Its name in a container."""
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
        return None if self.calibration != (1, 0) else self.white or full_scale(self.dtype)

    @property
    def peak(self) -> int | None:
        """The number that is shown as white, if that is not its type's highest."""
        few = self.bits and self.dtype.kind == "u" and self.bits < 8 * self.dtype.itemsize
        return self.white or (2**self.bits - 1 if self.bits and few else None)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        planes, rows, cols, channels = self.axes.shape
        return planes, rows, cols, channels - self.alpha

    def stored(self, plane: int, rows: slice = slice(None), cols: slice = slice(None)) -> np.ndarray:
        """A block in the file's own type, with any alpha."""
        return self.axes.read(self.array, plane, rows, cols)

    def read(self, plane: int, rows: slice, cols: slice) -> np.ndarray:
        return self._values(self.stored(plane, rows, cols), rows, cols)

    def planes(self, planes: slice) -> np.ndarray:
        return self._values(self.axes.read_planes(self.array, planes), slice(None), slice(None))

    def _values(self, stored: np.ndarray, rows: slice, cols: slice) -> np.ndarray:
        values = self.calibrated(stored[..., : self.shape[3]])
        if self.valid is not None:
            values[..., self.valid[rows, cols] == 0, :] = np.nan
        return values

    def calibrated(self, stored: np.ndarray) -> np.ndarray:
        """Some of its stored numbers as floats, with NaN for its fill."""
        values = stored.astype(working_type(self.dtype))
        if self.calibration != (1, 0):
            values *= self.calibration[0]
            values += self.calibration[1]
        if self.nodata is not None:
            with np.errstate(over="ignore"):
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
    signed: bool = False
    """It swings about zero, so it is a difference of the input's values and not one of them."""
    gain: float = 1.0
    offset: float = 0.0
    """A stored number is value * `gain` + `offset`."""
    nodata: float | None = None

    def scaling(self, scale: float = 1.0, offset: float = 0.0) -> tuple[float, float]:
        """What a reader must multiply a stored number by, and add, if it uses these on the input's values."""
        return scale / self.gain, (0.0 if self.signed else offset) - self.offset * scale / self.gain

    @property
    def native(self) -> bool:
        """It is in the input's own format and layout."""
        return self.format == self.like.format and not self.is_map

    @property
    def top(self) -> int:
        """The highest integer that it stores."""
        highest = int(np.iinfo(self.dtype).max)
        return min(self.like.white or highest, highest) if self.native else highest

    @property
    def nbytes(self) -> int:
        return math.prod(self.axes.array_shape) * self.dtype.itemsize


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RefsepError(f"{purpose} needs the {name} extra: pip install 'refsep[{name}]'") from None


def micrometres(sides: dict[str, tuple[Any, Any]]) -> dict[str, float]:
    """From each axis's length and unit, where both make sense."""
    lengths = {}
    for letter, (side, unit) in sides.items():
        with suppress(KeyError, TypeError, ValueError):
            lengths[letter] = abs(float(side)) * _UNITS[unit]
    return {letter: side for letter, side in lengths.items() if letter in ("X", "Y", "Z") and 0 < side < math.inf}


def upright(array: np.ndarray, orientation: Any, first: int = 0) -> np.ndarray:
    """Turn the axes `first` and the next by an EXIF orientation. An invalid one counts as 1."""
    if orientation in (5, 6, 7, 8):
        array = array.swapaxes(first, first + 1)
    if orientation in (2, 3, 6, 7):
        array = np.flip(array, first + 1)
    return np.flip(array, first) if orientation in (3, 4, 7, 8) else array


def plain(path: Path, format: str, array: np.ndarray, frames: bool = False, **details: Any) -> Picture:
    """A picture from (frames,) rows, columns (, channels), where 2 or 4 channels end in alpha."""
    letters = ("Z" if frames else "") + "YXC"[: len(array.shape) - frames]
    channels = array.shape[-1] if "C" in letters else 1
    colours = "rgb" if channels > 2 else "grey"
    return Picture(path, format, array, Axes(letters, array.shape), channels in (2, 4), colours, **details)
