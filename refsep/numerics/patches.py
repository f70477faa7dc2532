"""Every patch of an image, as offsets into it. Patches are copied out only a block at a time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from refsep.jit.buffers import Offsets, Rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.vectors import Floats, shifted
from refsep.numerics.filters import box_sums

TINY = 1e-20
"""Added to a patch's energy, so that a blank one divides."""


@kernel
def gather(source: Floats, starts: Offsets, taps: Offsets, out: Rows) -> None:
    for t in range(taps.size):
        at, row = shifted(source, taps.at[t] + 0), shifted(out.start, t * out.stride)
        for i in range(starts.size):
            row[i] = at[starts.at[i]]


@kernel
def _scatter(target: Floats, starts: Offsets, taps: Offsets, columns: Rows) -> None:
    for t in range(taps.size):
        at, row = shifted(target, taps.at[t] + 0), shifted(columns.start, t * columns.stride)
        for i in range(starts.size):
            at[starts.at[i]] += row[i]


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
        gather(self.values, Offsets.of(starts), Offsets.of(self.offsets), Rows.of(out))
        return out

    def add(self, starts: np.ndarray, columns: np.ndarray) -> None:
        """Add patches, laid out as `cut` gives them, into `values`."""
        _scatter(self.values, Offsets.of(starts), Offsets.of(self.offsets), Rows.of(columns))

    def centred(self, points: np.ndarray) -> tuple["Patches", np.ndarray]:
        """These patches and some points, one a row, both less the points' mean in each channel.

        Distances are the same, and float32 dot products no longer lose them under the brightness.
        """
        channels = len(self.values)
        level = points.reshape(len(points), channels, -1).mean((0, 2))
        values = np.subtract(self.values, level[:, None, None], out=buffer(*self.values.shape))
        return replace(self, values=values), points - np.repeat(level, points.shape[1] // channels)

    def norms(self) -> np.ndarray:
        """The squared norm of every patch, when the spacing is 1."""
        return box_sums(np.einsum("cyx,cyx->yx", self.values, self.values), self.shape)


def radii(shape: tuple[int, int]) -> tuple[int, int]:
    """How far a patch reaches from its centre."""
    return shape[0] // 2, shape[1] // 2


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each column of `a` with the same column of `b`."""
    return np.einsum("tn,tn->n", a, b)


def squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between the rows of `a` and of `b`. Centring first keeps the precision of the dot products."""
    centre = b.mean(0)
    a, b = a - centre, b - centre
    distances = a @ (-2 * b.T)
    distances += np.einsum("ij,ij->i", a, a)[:, None]
    distances += np.einsum("ij,ij->i", b, b)
    return np.maximum(distances, 0, out=distances)
