"""What is measured around a mark before anything is tried: its families of lines, its spectral peaks and its mixing."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Marks, area, largest
from refsep.methods.separate.estimators.interface import Search
from refsep.methods.separate.estimators.plane import Plane, inner
from refsep.methods.separate.estimators.sinusoids import demodulation, peak_search
from refsep.methods.separate.estimators.spectral import mark_samples
from refsep.methods.separate.estimators.stripes import defective_lines, orientation_search
from refsep.methods.separate.estimators.stripes.coherence import SEGMENT, Coherence, StripeMeasures
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.select import add_or_multiply, regions
from refsep.methods.separate.select.scorer import FAMILIES, MOVES
from refsep.methods.separate.transforms import mosaic
from refsep.methods.separate.transforms.domain import Domain
from refsep.methods.shared import period
from refsep.options import Settings

USUAL_PERIOD = 9
"""The stride is chosen to bring a longer period down to about this."""
PIECE = 256
"""Candidates are measured on the mark's largest piece, cut down to this side."""
AROUND = 640
"""On a large plane they are fitted to a crop of this side around that piece."""
SMALLEST = 24
"""On an image with a shorter side, no lines or peaks are looked for."""
PARALLEL = np.radians(3)
"""Two families of lines that differ by less than this are one."""
OF_FAMILY = len(Coherence._fields) + 5
COUNT = (len(FAMILIES) + 1) * OF_FAMILY + 6 + 10 + len(MOVES)
AUTO = -9 - len(MOVES)
"""Where the measures say that nobody chose the mark, from their end."""


class Family(NamedTuple):
    geometry: Geometry
    coherence: float
    defective: bool
    """Some of its lines are, in the mark or, if nobody chose that, anywhere around it."""
    measures: np.ndarray

    def is_parallel_to(self, other: Geometry) -> bool:
        ours = self.geometry
        return ours.rings == other.rings and abs(np.sin(ours.angle - other.angle)) < PARALLEL


@dataclass(frozen=True)
class Surroundings:
    search: Search
    """In the domain of a pattern that adds."""
    mixings: add_or_multiply.Mixings
    families: dict[str, Family]
    """By the names of `FAMILIES`."""
    peaks: peak_search.Peaks
    evidence: float
    """The log odds of a pattern, from the mark alone."""

    @classmethod
    def of(cls, canvas: Canvas, marks: Marks, settings: Settings, evidence: float) -> "Surroundings":
        search = _search(canvas, marks, settings)
        mixings = partial(add_or_multiply.measure, canvas, mark_samples.pieces(marks.pattern, search.stride)[0])
        if not is_searchable(search):
            return cls(search, mixings(search.stride), {}, peak_search.NONE, evidence)
        lines, rest = threads.both(
            lambda: families(search), lambda: (mixings(search.stride), peak_search.strong_peaks(search.plane))
        )
        return cls(search, rest[0], lines, rest[1], evidence)

    def search_in(self, domain: Domain) -> Search:
        search, plane = self.search, self.search.plane
        if (domain := replace(domain, mosaic=plane.domain.mosaic)) == plane.domain:
            return search
        plane = Plane.crop(plane.canvas, domain, plane.box)
        return replace(search, original=plane, plane=plane)

    def measures(self, move: str | None, own: Family | None, leads: tuple[float, float]) -> np.ndarray:
        """For the scorer, with the move that made a result, the lines it starts from, and their `leads` as gains."""
        search, peaks = self.search, self.peaks
        lines = [each.measures if each else np.zeros(OF_FAMILY) for each in (own, *map(self.families.get, FAMILIES))]
        credible = demodulation.credibility(peaks.coarse_variation, peaks.chance)
        heights = 1 / (peaks.chance + 1e-6)
        of_peaks: list[float] = [
            len(heights),
            credible.sum(),
            heights.max(initial=0),
            (heights * credible).max(initial=0),
        ]
        of_peaks += [30 * each.clip(0, 9) @ heights / (heights.sum() + 1e-9) for each in peaks[2:]]
        sides = [np.count_nonzero(search.inside.any(axis)) for axis in (0, 1)]
        sizes = np.log(np.array([area(search.marks.pattern), min(sides), search.stride]))
        of_mark = [np.clip(self.evidence, -8, 8), not search.marks.chosen, *self.mixings.measures(), *sizes]
        return np.concatenate(
            [
                *lines,
                np.log1p(of_peaks),
                of_mark,
                np.arcsinh(200 * np.clip(leads, -1, 1)),
                [move == each for each in MOVES],
            ]
        )


def is_searchable(search: Search) -> bool:
    return min(search.inside.shape) >= SMALLEST and bool((search.inside & search.plane.known()).any())


def _search(canvas: Canvas, marks: Marks, settings: Settings) -> Search:
    periods = period.measure(canvas, marks.pattern)
    # A broad-band pattern needs room for its long waves too.
    length = settings.period or max(periods.main, 0.7 * periods.longest)
    stride = max(1, min(round(length / USUAL_PERIOD), max(canvas.shape) // 16))
    (piece,), (rows, cols) = largest(marks.pattern, PIECE, 1), canvas.shape
    side = AROUND if canvas.channels <= 4 else PIECE
    small = rows * cols <= regions.WHOLE * (side / AROUND) ** 2
    box = Box.of_piece(piece).widened(canvas.shape if small else (side, side), canvas.shape)
    inside = np.zeros(box[2:], bool)
    inside[Box.of_piece(piece).within(box)] = piece.inside
    plane = Plane.crop(replace(canvas, plane=piece.plane), Domain(), box)
    if has_mosaic(inner(plane.patch.values), settings):
        plane = Plane.crop(plane.canvas, Domain(mosaic=True), box)
    return Search(canvas, marks, replace(settings, period=length), stride, plane, plane, inside, periods)


def has_mosaic(values: np.ndarray, settings: Settings) -> bool:
    """A chequerboard is a pattern like any other if the user says that it is."""
    return not (settings.trust_mark or settings.kind in ("screen", "texture")) and mosaic.is_present(values)


def families(search: Search) -> dict[str, Family]:
    """The axes are named by their coherence, so that rows and columns fare alike. One may be replaced by a lean."""
    measures = [proposal.measures for proposal in Stripes.propose(search)]
    columns, rows, oblique, *rings = threads.parallel(partial(_family, search=search), measures)
    axes, others = [columns, rows], {"oblique lines": oblique} | dict(zip(["rings"], rings, strict=False))
    for index, axis in enumerate(axes):
        if oblique.is_parallel_to(axis.geometry):
            others.pop("oblique lines")
            if orientation_search.is_lean(measures[0].around, oblique.geometry, axis.geometry):
                axes[index] = oblique
    return dict(zip(FAMILIES, sorted(axes, key=lambda each: -each.coherence), strict=False)) | others


def _family(measured: StripeMeasures, search: Search) -> Family:
    geometry, coherence = measured.geometry, measured.coherence() or Coherence(*[0.0] * len(Coherence._fields))
    lone, defective = 0.0, False
    if geometry.axis is not None:
        values, missing, _ = search.plane.patch
        shown = regions.shown_channels(len(values))
        np.copyto(grey := inner(values)[shown].mean(0), np.nan, where=inner(missing)[shown].any(0))
        grey, marked = grey.T if geometry.axis else grey, np.asarray(search.inside.any(geometry.axis))
        steps = abs(np.median(np.sort(np.nan_to_num(np.diff(grey[:: len(grey) // 48 + 1])).T), 1))
        lone = float(np.log1p(steps.max() / (steps.mean() + 1e-9)))
        defective = bool((marked | (not search.marks.chosen))[defective_lines.find(grey)].any())
    shares = np.arcsinh(100 * np.array([measured.explained(), measured.explained(SEGMENT), *coherence[:6]]))
    measures = np.r_[1, shares, coherence[6:8], np.log1p(coherence.low_frequencies), lone, defective]
    return Family(geometry, coherence.near + 0.25 * coherence.marked, defective, np.nan_to_num(measures))
