"""The search for the direction of a mark's stripes, or for the centre of its rings.

The right geometry is that whose projection explains most of the image's detail. The mark's power spectrum gives a first
direction. That is refined by hill climbing on ever more of the image, so that each step needs only a small search.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.methods.separate.estimators.plane import Patch, Plane, inner
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.projection import POINTS, Points
from refsep.methods.separate.signal.highpass import normalised_detail
from refsep.options import Settings

SIMPLER = 0.93
"""Parallel lines are proposed in place of a fan if they explain this share of what it does."""
FAN = 0.12
"""Without `--follow`, lines may turn by this many radians from the mark to the farthest."""
LEAPS = (-2, 2, -4, 4, -8, 8)
"""In steps. The pixels' grid ripples the slope that leads to a fan, which stops a climb from parallel lines."""
STRIP = (4096, 160)
"""The length and the width of the part of a plane in which a slight lean is looked for."""
CHANCE = 0.003
"""A search finds a geometry that explains about this much more of any detail."""


def _climb(score: Callable[[np.ndarray], float], start: np.ndarray, steps: np.ndarray, halvings: int) -> np.ndarray:
    """Coordinate ascent: uphill along each axis in turn. A step of 0 holds that axis."""
    units = np.where(steps > 0, steps, 1) / 2**halvings
    best, height, passed = start, score(start), {(0,) * len(start)}
    for halving in range(halvings):
        for _ in range(6):
            before = height
            for move in np.diag(steps)[steps > 0] / 2**halving:
                for trial in (best + move, best - move):
                    if (place := tuple(map(round, ((trial - start) / units).tolist()))) in passed:
                        continue
                    passed.add(place)
                    if (tried := score(trial)) > height:
                        best, height = trial, tried
                        break
            if height == before:
                break
    return best


def _best_lines(
    points: Points, geometry: Geometry, turn: float, spread: float, halvings: int, leaps: tuple[int, ...] = ()
) -> Geometry:
    """The best geometry near a straight or fanned one, by these first steps, after the best of some `leaps` in spread.

    A change of spread holds the direction in the middle of the points, so that it needs no change of angle to pay.
    """
    middle = float(geometry.across(points.y, points.x).mean()) if spread and len(points.z) else 0.0

    def near(numbers: np.ndarray) -> Geometry:
        angle, more = numbers.tolist()
        return Geometry(angle + float(np.arctan(more * middle)), geometry.origin, geometry.spread + more)

    def score(numbers: np.ndarray) -> float:
        return points.explained(near(numbers))

    starts = [np.array([geometry.angle, leap * spread]) for leap in (0, *leaps)]
    return near(_climb(score, max(starts, key=score) if leaps else starts[0], np.array([turn, spread]), halvings))


def _best_rings(points: Points, centre: np.ndarray, searches: tuple[tuple[float | None, float, int], ...]) -> Geometry:
    """The best rings near a centre. Each search is a length of arc, a first step, and how often that is halved."""

    def about(at: np.ndarray) -> Geometry:
        return Geometry(0.0, (float(at[0]), float(at[1])), rings=True)

    def score(arcs: np.ndarray | int, at: np.ndarray) -> float:
        return points.explained(about(at), arcs)

    for arc, step, halvings in searches:
        centre = _climb(partial(score, points.segments(about(centre), arc)), centre, np.array([step, step]), halvings)
    return about(centre)


def _grey_detail(patch: Patch) -> np.ndarray:
    """The normalised detail of the channels' mean, or of the first if their stripes cancel in that."""
    known = np.asarray(~patch.missing.all(0))
    mean = patch.values.mean(0, keepdims=True)
    steps = [
        abs(np.diff(part[0, ::7], 2)).mean() + abs(np.diff(part[0, :, ::7], 2, 0)).mean()
        for part in (mean, patch.values)
    ]
    return normalised_detail(mean if steps[0] > 0.3 * steps[1] else patch.values[:1], known)[0]


@dataclass(frozen=True)
class OrientationSearch:
    """The detail of the neighbourhood of a mark."""

    detail: np.ndarray
    known: np.ndarray
    inside: np.ndarray
    """The mark, in the same box."""
    corner: tuple[int, int]
    middle: np.ndarray
    """Of the whole image, where a tomogram has its centre."""

    @classmethod
    def of(cls, plane: Plane, inside: np.ndarray) -> "OrientationSearch":
        return cls(
            np.ascontiguousarray(inner(_grey_detail(plane.patch))),
            plane.known(),
            inside,
            plane.box[:2],
            np.subtract(plane.canvas.shape, 1) / 2,
        )

    def points(self, chosen: np.ndarray | bool = True, most: int = POINTS) -> Points:
        return Points.of(self.detail, self.corner, self.known & chosen, most)

    def direction(self) -> float:
        """The angle across the mark's longest lines: its spectrum has a ridge that way."""
        y, x = (np.flatnonzero(self.inside.any(axis)) for axis in (1, 0))
        marked = (self.detail * self.inside)[y[0] : y[-1] + 1, x[0] : x[-1] + 1]
        side = 2 * max(*marked.shape, 32)
        power = abs(np.fft.rfft2(marked * np.outer(*map(np.hanning, marked.shape)), (side, side))) ** 2
        angles, radii = np.linspace(-np.pi / 2, np.pi / 2, 2 * side, endpoint=False), np.arange(4, side // 2)
        rows, cols = (np.rint(np.outer(part(angles), radii)).astype(int) for part in (np.sin, np.cos))
        # From -45 to 135 degrees, so that lines are counted from the top or the left, as rows and columns are.
        return float((angles[np.sqrt(power[rows, cols]).sum(1).argmax()] + np.pi / 4) % np.pi - np.pi / 4)

    def straight(self, angle: float, follow: bool) -> Geometry:
        """Parallel or fanned lines that pass the mark at about this angle."""
        y, x = np.divmod(np.flatnonzero(self.inside), self.inside.shape[1])
        origin = float(y.mean() + self.corner[0]), float(x.mean() + self.corner[1])
        down, across = (abs(np.arange(n) - c.mean()) for n, c in zip(self.known.shape, (y, x), strict=True))
        farthest = max(down.max(), across.max())
        radius, free = max(len(y) ** 0.5 / 2, 16), Geometry(angle + 1e-9, origin)
        while True:
            points = self.points((down <= radius)[:, None] & (across <= radius))
            free = _best_lines(points, free, 1 / radius, 1 / radius**2, 2, LEAPS)
            if radius >= farthest:
                break
            radius = min(1.7 * radius, farthest)
        free = _best_lines(points, free, 0.25 / radius, 0.25 / radius**2, 3)
        middle = float(free.coordinates(points.y, points.x)[1].mean())
        parallel = _best_lines(
            points, Geometry(free.angle - np.arctan(free.spread * middle), origin), 0.5 / radius, 0, 4
        )
        allowed = abs(free.spread) * radius < (0.6 if follow else FAN)
        return free if allowed and points.explained(parallel) < SIMPLER * points.explained(free) else parallel

    def rings(self) -> Geometry:
        """First the centre that most slopes point at, and then that about which ever longer arcs agree."""
        slope = np.gradient(self.detail, axis=1) + 1j * np.gradient(self.detail, axis=0)
        rows, cols = (n // (side := max(min(self.known.shape) // 24, 1)) for n in self.known.shape)
        turns = (slope**2)[: rows * side, : cols * side].reshape(rows, side, cols, side).mean((1, 3)).ravel()
        places = side * (np.arange(cols) + 0.5 + 1j * (np.arange(rows)[:, None] + 0.5)).ravel()

        def pointing(centre: np.ndarray) -> float:
            rays = places - complex(*centre[::-1])
            return float((turns * rays.conj() ** 2 / (abs(rays) ** 2 + side**2)).real.sum())

        spread = np.stack(np.meshgrid(*[np.linspace(-0.5, 1.5, 17)] * 2), -1).reshape(-1, 2) * self.known.shape
        centre = _climb(pointing, max(spread, key=pointing), np.array([24.0, 24.0]), 6) + self.corner
        points, searches = self.points(most=2 * POINTS), ((60, 4.0, 2), (200, 2.0, 2), (None, 1.0, 5))
        starts = [centre] if abs(centre - self.middle).max() < 40 else [centre, self.middle]
        return max((_best_rings(points, start, searches) for start in starts), key=points.explained)

    def geometries(self, settings: Settings) -> Iterator[Geometry]:
        """The best of each kind, the simplest first."""
        yield from (Geometry(0.0), Geometry(np.pi / 2))
        angle = {"columns": 0.0, "rows": np.pi / 2}.get(settings.kind or "")
        yield self.straight(self.direction() if angle is None else angle, settings.follow)
        if settings.follow or settings.kind == "rings":
            yield self.rings()


def lean(plane: Plane, geometry: Geometry) -> Geometry:
    """Rows or columns may lean by too little to show in a crop. A strip of their whole length shows it."""
    if geometry.axis is None:
        return geometry
    box = plane.box.widened((STRIP[::-1] if geometry.axis else STRIP), plane.canvas.shape)
    patch = Plane.crop(plane.canvas, plane.domain, box).patch
    points = Points.of(inner(_grey_detail(patch)), box[:2], np.asarray(~inner(patch.missing).all(0)), 2 * POINTS)
    middle, step = (box.top + box.rows / 2, box.left + box.cols / 2), 1 / box[2 + geometry.axis]
    leaning = [Geometry(geometry.angle + 1e-9 + k * step, middle) for k in (0, -1, 1, -2, 2, -3, 3, -4.5, 4.5)]
    best = _best_lines(points, max(leaning, key=points.explained), step / 2, 0, 3)
    return best if is_lean(points, best, geometry) else geometry


def is_lean(points: Points, leaning: Geometry, upright: Geometry) -> bool:
    """Whether lines that lean a little from the rows or columns explain more than those do.

    Any lean has closer lines, and cuts each column into pieces, which explain more of a picture's upright edges. So
    it must also beat its own mirror image, which does both as well.
    """
    mirrored = replace(leaning, angle=2 * upright.angle - leaning.angle, spread=-leaning.spread)
    return SIMPLER * points.explained(leaning) > max(points.explained(upright), points.explained(mirrored), 0) + CHANCE


def _sample(count: int, patch: Patch) -> Points:
    known = np.asarray(~inner(patch.missing).all(0))
    return Points.of(inner(_grey_detail(patch)), patch.box[:2], known, count * known.size // 2**20 + 1)


def refine(plane: Plane, geometry: Geometry) -> Geometry:
    """Correct a geometry on a whole plane, which may be far larger than what was searched, or be another image."""
    if geometry.axis is not None:
        return geometry
    rows, cols = plane.box[2:]
    count = max(2 * POINTS, (120 if geometry.rings else 60) * (rows + cols)) * 2**20 // (rows * cols) + 1
    points = Points.join(plane.visit(partial(_sample, count)))
    distance = np.hypot(points.y - geometry.origin[0], points.x - geometry.origin[1])
    if len(distance) < 100:
        return geometry
    if geometry.rings:
        # The shorter the arcs, the farther off a centre can be and still be found by them.
        radius = float(distance.mean())
        searches = ((radius / 10, 8.0, 2), (radius / 3, 3.0, 2), (radius, 1.5, 2), (None, 0.5, 4))
        return _best_rings(points, np.array(geometry.origin), searches)
    radius = max(400.0, 2 * float(distance.min()))
    while True:
        radius = min(radius, float(distance.max()))
        geometry = _best_lines(
            points.within(distance <= radius), geometry, 0.5 / radius, 0.5 * bool(geometry.spread) / radius**2, 3
        )
        if radius >= distance.max():
            return geometry
        radius *= 2
