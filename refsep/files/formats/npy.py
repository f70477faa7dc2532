"""NumPy's own files. Nothing is unpickled."""

from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as header

from refsep.engine.axes import Axes, working_type
from refsep.files import limits
from refsep.files.picture import Picture, Target
from refsep.files.raw import RawArray


def described(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, Literal["C", "F"]]:
    """The shape, type and order in a header. The stream is left at the first value."""
    old = header.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (header.read_array_header_1_0 if old else header.read_array_header_2_0)(stream)
    return shape, dtype, "F" if fortran else "C"


def mapped(path: Path, start: int = 0, holder: Any = None) -> RawArray | np.ndarray:
    with open(path, "rb") as file:
        file.seek(start)
        shape, dtype, order = described(file)
        working_type(dtype)
        return RawArray(path, file.tell(), shape, dtype, order, holder).opened()


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    array = mapped(path)
    return Picture(path, "npy", array, Axes.of(array.shape, axes))


def create(path: Path, target: Target) -> RawArray | None:
    if target.nbytes <= limits.STREAM_BYTES:
        return None
    shape = target.axes.array_shape
    with open(path, "wb") as file:
        header.write_array_header_1_0(file, {"descr": target.dtype.str, "fortran_order": False, "shape": shape})
        array = RawArray(path, file.tell(), shape, target.dtype)
    return array.reserved()


def write(path: Path, array: np.ndarray, target: Target) -> None:
    with open(path, "wb") as file:
        header.write_array_header_1_0(file, header.header_data_from_array_1_0(array))
        # Unlike `np.save`, this reports a full disk as one.
        file.write(array.data)
