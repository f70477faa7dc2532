"""Projections of an image's detail along a family of lines, from a random sample of its pixels.

For straight lines, a projection is one angle of the Radon transform (Deans, 1983). Along the right geometry the
picture's detail cancels in it, and the stripes add up.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Doubles, Floats, Ints, larger, load, sqrt, store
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

    @cached_property
    def energy(self) -> float:
        return float(self.z @ self.z)

    @cached_property
    def _in_buffers(self) -> tuple[np.ndarray, np.ndarray]:
        return buffered(self.y), buffered(self.x)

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
        u, cos, sin = buffer(len(self.z), zeroed=False), math.cos(geometry.angle), math.sin(geometry.angle)
        if geometry.axis is None:
            _across(_Lines(*geometry.origin, cos, sin, geometry.spread, geometry.rings), *self._in_buffers, len(u), u)
        else:
            u[:] = geometry.across(self.y, self.x)
        least, cut = float(u.min()), np.asarray(segments, "i4")
        both = np.zeros((int(cut.max()) + 1, int((float(u.max()) - least) * geometry.density + 0.5) + 1, 2))
        _gather(_Places(u, least, geometry.density, cut, cut.ndim, both.shape[1]), self.z, len(u), both)
        return both[..., 0], both[..., 1]

    def explained(self, geometry: Geometry, segments: np.ndarray | int = 0) -> float:
        """The share of the energy that the lines' means explain, beyond what they would of white noise."""
        if not len(self.z):
            return 0.0
        sums, counts = self.project(geometry, segments)
        chance = np.count_nonzero(counts) / len(self.z)
        return float(((sums**2 / counts.clip(1)).sum() / (self.energy + 1e-20) - chance) / max(1 - chance, 0.1))


class _Lines(NamedTuple):
    y: float
    x: float
    cos: float
    sin: float
    spread: float
    rings: int


@kernel
def _across(lines: _Lines, ys: Floats, xs: Floats, count: int, u: Floats) -> None:
    """`Geometry.across`, which a search asks for hundreds of times."""
    for i in range(0, count, LANES):
        y, x = load(ys, i) - lines.y, load(xs, i) - lines.x
        if lines.rings:
            store(u, i, sqrt(y * y + x * x))
        else:
            apart = larger((y * lines.cos - x * lines.sin) * lines.spread + 1.0, 0.1)
            store(u, i, (x * lines.cos + y * lines.sin) / apart)


class _Places(NamedTuple):
    u: Floats
    least: float
    density: float
    segments: Ints
    step: int
    """From one point's segment to the next one's: 0 if all share one."""
    lines: int


@kernel
def _gather(places: _Places, values: Doubles, count: int, both: Doubles) -> None:
    for i in range(count):
        line = min(int((places.u[i] - places.least) * places.density + 0.5), places.lines - 1)
        cell = 2 * (places.segments[i * places.step] * places.lines + line)
        both[cell] += values[i]
        both[cell + 1] += 1
