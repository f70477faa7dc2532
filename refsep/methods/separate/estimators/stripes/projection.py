"""Projections of an image's detail along a family of lines, from a random sample of its pixels.

For straight lines, a projection is one angle of the Radon transform (Deans, 1983). Along the right geometry the
picture's detail cancels in it, and the stripes add up.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Doubles, Floats, Ints, larger, load, smaller, spread, sqrt, store
from refsep.methods.separate.estimators.stripes.geometry import Geometry

POINTS = 30_000
"""The usual size of a sample."""


@cache
def _first_lots() -> np.ndarray:
    return np.random.default_rng(0).random(2**20, "f4")


def _lots(count: int) -> np.ndarray:
    """Seeded, and uniform from 0 to 1. A search takes several samples, so they are drawn once."""
    return _first_lots()[:count] if count <= 2**20 else np.random.default_rng(0).random(count, "f4")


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
            index = index[np.flatnonzero(_lots(len(index)) < most / len(index))]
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
        """The last point is repeated to fill a vector."""
        y, x = (buffered(np.pad(each, (0, -len(each) % LANES), "edge")) for each in (self.y, self.x))
        return y, x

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
        both = self._projected(geometry, segments)[0]
        return both[..., 0], both[..., 1]

    def explained(self, geometry: Geometry, segments: np.ndarray | int = 0) -> float:
        """The share of the energy that the lines' means explain, beyond what they would of white noise."""
        if not len(self.z):
            return 0.0
        energy, lines = self._projected(geometry, segments)[1].tolist()
        chance = lines / len(self.z)
        return float((energy / (self.energy + 1e-20) - chance) / max(1 - chance, 0.1))

    def _projected(self, geometry: Geometry, segments: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """(segments, lines, 2); and the energy of the lines' means, with the number that have a point."""
        u, cos, sin = buffer(len(self.z), zeroed=False), math.cos(geometry.angle), math.sin(geometry.angle)
        ends, totals, cut = np.empty((2, LANES), "f4"), np.empty(2), np.asarray(segments, "i4")
        if geometry.axis is None:
            lines = _Lines(*geometry.origin, cos, sin, geometry.spread, geometry.rings)
            _across(lines, *self._in_buffers, len(u), u, ends)
        else:
            u[:] = geometry.across(self.y, self.x)
            ends[0], ends[1] = u.min(), u.max()
        least, most = min(ends[0].tolist()), max(ends[1].tolist())
        both = np.empty((int(cut.max()) + 1, int((most - least) * geometry.density + 0.5) + 1, 2))
        places = _Places(u, least, geometry.density, cut, cut.ndim, both.shape[1])
        _gather(places, self.z, len(u), both, both.size, totals)
        return both, totals


class _Lines(NamedTuple):
    y: float
    x: float
    cos: float
    sin: float
    spread: float
    rings: int


@kernel
def _across(lines: _Lines, ys: Floats, xs: Floats, count: int, u: Floats, ends: Floats) -> None:
    """`Geometry.across`, which a search asks for hundreds of times; and each lane's least and greatest."""
    least, most = spread(1e30), spread(-1e30)
    for i in range(0, count, LANES):
        y, x = load(ys, i) - lines.y, load(xs, i) - lines.x
        if lines.rings:
            own = sqrt(y * y + x * x)
        else:
            apart = larger((y * lines.cos - x * lines.sin) * lines.spread + 1.0, 0.1)
            own = (x * lines.cos + y * lines.sin) / apart
        store(u, i, own)
        least, most = smaller(least, own), larger(most, own)
    store(ends, 0, least)
    store(ends, LANES, most)


class _Places(NamedTuple):
    u: Floats
    least: float
    density: float
    segments: Ints
    step: int
    """From one point's segment to the next one's: 0 if all share one."""
    lines: int


@kernel
def _gather(places: _Places, values: Doubles, count: int, both: Doubles, size: int, totals: Doubles) -> None:
    for cell in range(size):
        both[cell] = 0.0
    for i in range(count):
        line = min(int((places.u[i] - places.least) * places.density + 0.5), places.lines - 1)
        cell = 2 * (places.segments[i * places.step] * places.lines + line)
        both[cell] += values[i]
        both[cell + 1] += 1
    energy = lines = 0.0
    for cell in range(0, size, 2):
        energy, lines = energy + both[cell] * both[cell] / max(both[cell + 1], 1.0), lines + (both[cell + 1] > 0)
    totals[0], totals[1] = energy, lines
