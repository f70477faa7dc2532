"""An uncompressed array in a file. It is mapped only for each access, so that memory does not fill with it."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from refsep.files import limits
from refsep.files.failures import cut_short


@dataclass(frozen=True)
class RawArray:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"
    holder: Any = None
    """What keeps a temporary file there."""

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def _mapped(self, mode: Literal["r", "r+"]) -> np.ndarray:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(self._mapped("r")[index])

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self._mapped("r+")[index] = values

    def opened(self) -> "RawArray | np.ndarray":
        """For reading: a small array is loaded at once."""
        limits.require_size(self.shape)
        missing = self.offset + self.nbytes - self.path.stat().st_size
        if missing > 0:
            raise cut_short(f"{missing} bytes of its pixels are missing")
        return self if self.nbytes > limits.STREAM_BYTES or not self.nbytes else self[...]

    def reserved(self) -> "RawArray":
        """For writing: take the disk space now, as a full disk under a mapping would kill the process."""
        with open(self.path, "r+b" if self.path.exists() else "wb") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), self.offset, self.nbytes)
            else:
                file.seek(self.offset)
                for start in range(0, self.nbytes, 2**24):
                    file.write(bytes(min(2**24, self.nbytes - start)))
        return self


def blocks(array: RawArray | np.ndarray, order: Literal["C", "F"] = "C") -> Iterator[np.ndarray]:
    """Every value, a few million at a time. An array on disk must already lie in that order."""
    size = math.prod(array.shape)
    flat = array.ravel(order) if isinstance(array, np.ndarray) else replace(array, shape=(size,))
    return (flat[start : start + 2**21] for start in range(0, size, 2**21))


def statistics(array: RawArray | np.ndarray, nodata: float | None = None) -> tuple[float, float, float, float] | None:
    """The least, the greatest, the mean and the standard deviation of the values that are data, if any are."""
    parts = []
    for block in blocks(array):
        values = block[np.isfinite(block) & (block != nodata if nodata is not None else True)].astype("f8")
        if values.size:
            parts.append((values.size, values.min(), values.max(), values.mean(), values.var()))
    if not parts:
        return None
    counts, least, greatest, means, variances = np.transpose(parts)
    mean = np.average(means, weights=counts)
    deviation = np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5
    return float(least.min()), float(greatest.max()), float(mean), float(deviation)
