"""Which lines or waves a mark shows, how they meet the picture, and whether they leave anything for the cascade.

They are looked for in the image around the mark, and are accepted only if taking them clears the mark.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Piece
from refsep.methods.separate import logarithm, signature
from refsep.methods.separate.far import crossings, finding, lasting, lines, lone, waves
from refsep.methods.separate.far.course import Course
from refsep.methods.separate.far.surface import Layer, Surface, inner
from refsep.numerics.filters import blur

AROUND = 640
"""The side of what is searched."""
CLEARED, HELPED = 0.06, 0.6
"""If less of the mark's pattern is left than the first share, none is. If more than the second, it was another."""
FEW = 12
Estimator = Callable[[Surface], Layer]


@dataclass(frozen=True)
class Far:
    courses: np.ndarray
    """A row for each family of lines, as `Course.row` gives it."""
    frequencies: np.ndarray
    """(waves, 2)"""
    sufficient: bool
    """They are all of the pattern, so the cascade has nothing to do."""

    def estimated(self, surface: Surface) -> tuple[Layer, ...]:
        for row in self.courses:
            surface = surface.without(lines.estimated(surface, finding.refined(surface, Course.of(row))))
        if len(self.courses) > 1:
            surface = surface.without(crossings.estimated(surface))
        if len(self.frequencies):
            surface = surface.without(waves.estimated(surface, self.frequencies))
        return surface.layers

    def described(self) -> dict[str, list[dict[str, Any]]]:
        return {
            "lines": [Course.of(row).described() for row in self.courses],
            "waves": waves.described(self.frequencies),
        }


class Discovery(NamedTuple):
    far: Far
    mixing: str
    certain: bool
    """They are a pattern, however faint the mark shows them."""


class Family(NamedTuple):
    course: Course
    whole: bool
    narrow: bool
    certain: bool
    fills: bool
    """Its stripes are much of the mark's detail. If not, the cascade would learn the picture there."""


class Trial(NamedTuple):
    """The image around the mark under each mixing that is still possible, the likeliest first."""

    surfaces: list[Surface]

    @property
    def best(self) -> Surface:
        return self.surfaces[0]

    def after(self, estimator: Estimator) -> "Trial":
        """The mixing that leaves the smoother image is the true one."""
        done = threads.parallel(lambda surface: surface.without(estimator(surface)), self.surfaces)
        changed = [
            after
            for before, after in zip(self.surfaces, done, strict=True)
            if (after.patch().values != before.patch().values).any()
        ]
        return Trial([min(changed, key=_roughness)] if len(changed) > 1 else changed or done[:1])


def discovered(canvas: Canvas, piece: Piece, mixings: list[str], follow: bool) -> Discovery | None:
    size = np.minimum(canvas.shape, np.maximum(AROUND, piece.inside.shape))
    centre = np.add((piece.top, piece.left), np.array(piece.inside.shape) // 2)
    box = Box(*map(int, (*np.clip(centre - size // 2, 0, canvas.shape - size), *size)))
    inside = np.zeros(box[2:], bool)
    inside[Box(piece.top, piece.left, *piece.inside.shape).within(box)] = piece.inside
    trial = Trial([Surface.of(replace(canvas, plane=piece.plane), mixing, box).thinned(3) for mixing in mixings])
    if min(box[2:]) < 24 or not (inside & trial.best.known()).any():
        return None
    start, left, families = trial, 1.0, list[Family]()
    while len(families) < 2 and left > CLEARED and (found := _family(trial.best, inside, follow, families)):
        tried = trial.after(partial(lines.estimated, course=found.course))
        share = _left(start, tried.best, inside)
        if share > (0.4 * left if families else 0.95) or (families and not found.whole):
            break
        trial, left, families = tried, share, [*families, found]
    frequencies = np.zeros((0, 2))
    if families and (left > (2 * CLEARED if families[0].narrow else 0.95 if families[0].certain else HELPED)):
        trial, left, families = start, 1.0, []
    if not families or left > 2 * CLEARED:
        tried = trial.after(_waves)
        if isinstance(exact := tried.best.layers[-1], waves.Waves) and len(exact.frequencies):
            # Many waves that leave anything are a lattice that is not quite exact.
            most = HELPED * left if len(exact.frequencies) < FEW else CLEARED / 6
            if (share := _left(start, tried.best, inside)) < most:
                trial, left, frequencies = tried, share, exact.frequencies
    if not families and not len(frequencies):
        return None
    enough = HELPED if len(families) == 1 and (families[0].whole or not families[0].fills) else CLEARED
    enough = 1 if families and families[0].course.rings else enough
    far = Far(np.array([family.course.row() for family in families]).reshape(-1, 5), frequencies, left < enough)
    return Discovery(far, str(trial.best.mixing), bool(len(frequencies)) or families[0].certain)


def _waves(surface: Surface) -> Layer:
    return waves.estimated(surface, waves.found(surface))


def _family(surface: Surface, inside: np.ndarray, follow: bool, before: list[Family]) -> Family | None:
    search = finding.Search.of(surface, inside)
    around, marked, best = search.points(most=8 * finding.POINTS), search.points(inside), None
    most = 0.0
    for course in search.courses(follow):
        if any(course == family.course for family in before) or marked.gathered(course) < 0.005:
            continue
        kind = lasting.measured(around, marked, course)
        most = max(most, kind.near if kind else 0)
        if kind and kind.striped(course.axis is not None) and (not best or finding.SIMPLER * kind.near > best[1].near):
            best = course, kind
    if best:
        course, kind = best
        fills = marked.gathered(course, lasting.STRETCH) > 0.2 and not course.rings
        return Family(course, kind.whole(), kind.narrow(), kind.certain() or course.rings, fills)
    values = np.where(inner(surface.patch().missing), np.nan, inner(surface.patch().values)).mean(0)
    for axis in (0, 1) if not before and most < 0.1 else ():
        if np.asarray(inside.any(axis))[lone.lines(values.T if axis else values)].any():
            return Family(Course(axis * np.pi / 2), whole=True, narrow=False, certain=True, fills=False)
    return None


def _linear(surface: Surface) -> np.ndarray:
    """Its values under the mixing undone, so that two mixings can be compared."""
    values = inner(surface.patch().values)
    return np.exp((values / np.float32(logarithm.LOG_SCALE)).clip(-60, 20)) if surface.mixing == "multiply" else values


def _roughness(surface: Surface) -> float:
    values = _linear(surface)
    energy = blur((np.diff(values, axis=1)[..., 1:] ** 2 + np.diff(values, axis=2)[:, 1:] ** 2).sum(0), 1.5)
    energy = energy[surface.known()[1:, 1:]]
    return float(np.log(energy + 1e-3 * np.median(energy) + 1e-14).mean())


def _left(start: Trial, after: Surface, inside: np.ndarray) -> float:
    """The share of the mark's pattern that is still there. The pattern is what stands above its ring of frequencies."""
    before = next(surface for surface in start.surfaces if surface.mixing == after.mixing)
    y, x = (np.flatnonzero(inside.any(axis)) for axis in (1, 0))
    crop = np.s_[..., y[0] : y[-1] + 1, x[0] : x[-1] + 1]
    window = signature.soft_window(np.pad(inside[crop], signature.THICKNESS))
    window = window[signature.THICKNESS : -signature.THICKNESS, signature.THICKNESS : -signature.THICKNESS]
    details = [(values - blur(values, 8)) for values in (inner(each.patch().values)[crop] for each in (before, after))]
    window = signature.calmed(details[1], window + 1e-6) * (after.known()[crop] + 1e-6)
    was, now = (signature.through_windows(signature.periodogram(detail, window))[3] for detail in details)
    floor = np.exp2(signature.ring_levels(now)[1].astype("f8"))
    standing = [((np.exp2(logs.astype("f8")) - 2 * floor).clip(0) * signature.emphasis()).sum() for logs in (was, now)]
    return float(standing[1] / (standing[0] + 1e-300))
