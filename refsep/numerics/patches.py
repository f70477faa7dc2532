"""Every patch of an image, as offsets into it. Patches are copied out only a block at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from refsep.jit.loading import buffer, round_up, run
from refsep.numerics.filters import box_sums


@dataclass(frozen=True)
class Patches:
    """The patches that lie wholly inside `values`, each named by its top-left corner."""

    values: np.ndarray
    """(channels, rows, cols), in a kernel `buffer`."""
    shape: tuple[int, int]
    """Samples down and across."""
    spacing: int = 1
    """Pixels from one sample to the next."""

    @property
    def rows(self) -> int:
        return self.values.shape[1] - (self.shape[0] - 1) * self.spacing

    @property
    def cols(self) -> int:
        return self.values.shape[2] - (self.shape[1] - 1) * self.spacing

    @cached_property
    def offsets(self) -> np.ndarray:
        channels, rows, cols = self.values.shape
        c, y, x = np.ogrid[:channels, : self.shape[0], : self.shape[1]]
        return (c * rows * cols + (y * cols + x) * self.spacing).ravel().astype("i4")

    def starts(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (y * self.values.shape[2] + x).ravel().astype("i4")

    def cut(self, starts: np.ndarray) -> np.ndarray:
        """One patch a column, with columns of zeros up to a whole run."""
        out = buffer(len(self.offsets), round_up(len(starts)))
        run(
            "refsep.numerics.patches_kernel.gather",
            self.values,
            starts,
            len(starts),
            self.offsets,
            len(out),
            out,
            out.shape[1],
        )
        return out

    def add(self, starts: np.ndarray, columns: np.ndarray) -> None:
        """Add patches, laid out as `cut` gives them, into `values`."""
        taps, stride = columns.shape
        run(
            "refsep.numerics.patches_kernel.scatter",
            self.values,
            starts,
            len(starts),
            self.offsets,
            taps,
            columns,
            stride,
        )

    def norms(self) -> np.ndarray:
        """The squared norm of every patch, when the spacing is 1."""
        return box_sums(np.einsum("cyx,cyx->yx", self.values, self.values), self.shape)


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between the rows of `a` and of `b`. Centring first keeps the precision of the dot products."""
    centre = b.mean(0)
    a, b = a - centre, b - centre
    distances = a @ (-2 * b.T)
    distances += np.einsum("ij,ij->i", a, a)[:, None]
    distances += np.einsum("ij,ij->i", b, b)
    return np.maximum(distances, 0, out=distances)
