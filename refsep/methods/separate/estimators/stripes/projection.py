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

from refsep.jit.buffers import buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Doubles, Floats, Ints, larger, load, shifted, smaller, spread, sqrt, store
from refsep.methods.separate.estimators.stripes.geometry import Geometry

POINTS = 30_000
"""The usual size of a sample."""
NARROWEST = 0.1
"""A fan's lines close up to no less than this share of their spacing."""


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
        x = index - (y := index // chosen.shape[1]) * chosen.shape[1]
        return cls(np.add(y, corner[0], dtype="f4"), np.add(x, corner[1], dtype="f4"), detail.take(index).astype("f8"))

    @classmethod
    def join(cls, several: Iterable["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*((each.y, each.x, each.z) for each in several), strict=True)))

    @cached_property
    def energy(self) -> float:
        return float(self.z @ self.z)

    @cached_property
    def _in_buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """The last point is repeated to fill a vector."""
        y, x = (buffered(np.concatenate([each, each[-1:].repeat(LANES)])) for each in (self.y, self.x))
        return y, x

    @cached_property
    def _bounds(self) -> list[float]:
        return [float(end(each)) for each in (self.y, self.x) for end in (np.min, np.max)]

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
        both, totals = self._projected(geometry, segments)
        both = both[: 2 * int(totals[2]) * (int(np.max(segments)) + 1)].reshape(-1, int(totals[2]), 2)
        return both[..., 0], both[..., 1]

    def explained(self, geometry: Geometry, segments: np.ndarray | int = 0) -> float:
        """The share of the energy that the lines' means explain, beyond what they would of white noise."""
        if not len(self.z):
            return 0.0
        energy, lines, _ = self._projected(geometry, segments)[1].tolist()
        chance = lines / len(self.z)
        return float((energy / (self.energy + 1e-20) - chance) / max(1 - chance, 0.1))

    def _projected(self, geometry: Geometry, segments: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Room that starts with (segments, lines, 2); and the energy of the lines' means, the number that have a
        point, and the number of lines."""
        (y, x), (top, bottom, left, right) = geometry.origin, self._bounds
        farthest = math.hypot(max(y - top, bottom - y), max(x - left, right - x))
        width = 2 * farthest / NARROWEST if geometry.spread else math.hypot(bottom - top, right - left)
        cut, totals = np.asarray(segments, "i4"), np.empty(3)
        count = int(cut.max()) + 1 if cut.ndim else 1
        both, u = np.empty(2 * count * (int(width * geometry.density) + 4)), np.empty(len(self.z) + 3 * LANES, "f4")
        lines = _Lines(y, x, math.cos(geometry.angle), math.sin(geometry.angle), geometry.spread, geometry.rings)
        sample = _Sample(*self._in_buffers, self.z, len(self.z))
        _project(
            lines, sample, _Cells(geometry.density, cut, cut.ndim, count, both.size // (2 * count)), u, both, totals
        )
        return both, totals


class _Lines(NamedTuple):
    y: float
    x: float
    cos: float
    sin: float
    spread: float
    rings: int


class _Sample(NamedTuple):
    y: Floats
    x: Floats
    z: Doubles
    size: int


class _Cells(NamedTuple):
    density: float
    segments: Ints
    is_cut: int
    """0 if all the points share one segment."""
    rows: int
    """The number of segments."""
    most_lines: int


def _across(lines: _Lines, sample: _Sample, u: Floats, ends: Floats) -> None:
    """`Geometry.across`; and each lane's least and greatest."""
    least, most = spread(1e30), spread(-1e30)
    for i in range(0, sample.size, LANES):
        y, x = load(sample.y, i) - lines.y, load(sample.x, i) - lines.x
        if lines.rings:
            own = sqrt(y * y + x * x)
        else:
            apart = larger((y * lines.cos - x * lines.sin) * lines.spread + 1.0, NARROWEST)
            own = (x * lines.cos + y * lines.sin) / apart
        store(u, i, own)
        least, most = smaller(least, own), larger(most, own)
    store(ends, 0, least)
    store(ends, LANES, most)


@kernel
def _project(family: _Lines, sample: _Sample, cells: _Cells, u: Floats, both: Doubles, totals: Doubles) -> None:
    """A search asks for it hundreds of times. The lanes' ends are kept in `u`, after the points."""
    ends = shifted(u, sample.size + LANES)
    _across(family, sample, u, ends)
    least, most = 1e30, -1e30
    for lane in range(LANES):
        least, most = min(least, ends[lane]), max(most, ends[LANES + lane])
    lines = max(min(int((most - least) * cells.density + 0.5) + 1, cells.most_lines), 1)
    for cell in range(2 * cells.rows * lines):
        both[cell] = 0.0
    for i in range(0, sample.size, LANES):
        store(u, i, smaller(larger((load(u, i) - least) * cells.density + 0.5, 0.0), lines - 1))
    for i in range(sample.size):
        cell = 2 * (int(u[i]) + (cells.segments[i] * lines if cells.is_cut else 0))
        both[cell] += sample.z[i]
        both[cell + 1] += 1
    energy = used = 0.0
    for cell in range(0, 2 * cells.rows * lines, 2):
        energy, used = energy + both[cell] * both[cell] / max(both[cell + 1], 1.0), used + (both[cell + 1] > 0)
    totals[0], totals[1], totals[2] = energy, used, lines
