"""Projections of an image's detail along a family of lines, from a random sample of its pixels.

For straight lines, a projection is one angle of the Radon transform (Deans, 1983). Along the right geometry the
picture's detail cancels in it, and the stripes add up.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from refsep.jit.calling import kernel
from refsep.jit.vectors import Doubles, Ints
from refsep.methods.separate.estimators.stripes.geometry import Geometry

POINTS = 30_000
"""The usual size of a sample."""


@dataclass(frozen=True)
class Points:
    """Pixels (y, x) and the value z of the image's normalised detail at each."""

    y: np.ndarray
    x: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, detail: np.ndarray, corner: tuple[int, int], chosen: np.ndarray, most: int = POINTS) -> "Points":
        index = np.flatnonzero(chosen)
        if len(index) > most:
            index = index[np.random.default_rng(0).random(len(index), "f4") < most / len(index)]
        y, x = np.divmod(index, chosen.shape[1])
        return cls((y + corner[0]).astype("f4"), (x + corner[1]).astype("f4"), detail.ravel()[index].astype("f8"))

    @classmethod
    def join(cls, several: Iterable["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*((each.y, each.x, each.z) for each in several), strict=True)))

    def within(self, chosen: np.ndarray) -> "Points":
        return Points(self.y[chosen], self.x[chosen], self.z[chosen])

    def segments(self, geometry: Geometry, length: float | None) -> np.ndarray | int:
        """Which segment of this length each point lies in, along its line. Rings are cut by angle."""
        if not length or not len(self.z):
            return 0
        t, u = geometry.coordinates(self.y, self.x)
        return np.asarray((t - t.min()) * ((u.mean() if geometry.rings else 1) / length), "i4")

    def project(self, geometry: Geometry, segments: np.ndarray | int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The sum and the count of the points on each segment of each line, as (segments, lines)."""
        u = geometry.across(self.y, self.x)
        lines = ((u - u.min()) * geometry.density + 0.5).astype("i4")
        width = int(lines.max()) + 1
        if np.ndim(segments):
            lines += segments * width
        both = np.zeros((int(np.max(segments)) + 1, width, 2))
        _gather(lines, self.z, len(lines), both)
        return both[..., 0], both[..., 1]

    def explained(self, geometry: Geometry, segments: np.ndarray | int = 0) -> float:
        """The share of the energy that the lines' means explain, beyond what they would of white noise."""
        if not len(self.z):
            return 0.0
        sums, counts = self.project(geometry, segments)
        chance = np.count_nonzero(counts) / len(self.z)
        return float(((sums**2 / counts.clip(1)).sum() / (self.z @ self.z + 1e-20) - chance) / max(1 - chance, 0.1))


@kernel
def _gather(lines: Ints, values: Doubles, count: int, both: Doubles) -> None:
    for i in range(count):
        both[2 * lines[i]] += values[i]
        both[2 * lines[i] + 1] += 1
