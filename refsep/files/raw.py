"""An uncompressed array in a file. It is mapped only for each access, so that memory does not fill with it."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from refsep.errors import RefsepError
from refsep.files import limits


@dataclass(frozen=True)
class RawArray:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"] = "C"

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
        missing = self.offset + self.nbytes - self.path.stat().st_size
        if missing > 0:
            raise RefsepError(f"it is cut short: {missing} bytes of its pixels are missing; copy it again")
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
