"""Stripes as a candidate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.engine import soundness
from refsep.engine.tiles import Box
from refsep.marks import robust_statistics as robust
from refsep.methods.separate.estimators.interface import Candidate, Component, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane, inner
from refsep.methods.separate.estimators.stripes import crossings, orientation_search, profiles
from refsep.methods.separate.estimators.stripes.coherence import StripeMeasures
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.projection import POINTS
from refsep.methods.separate.estimators.stripes.resampling import MOST_BLOCKS
from refsep.methods.shared import outliers
from refsep.numerics import poisson
from refsep.numerics.order_statistics import quantile

MOST_FAMILIES = 2
HEADROOM = 4.0
"""A stripe's gradient may be so many times that which four in five marked pixels stay under."""
RIDGE = 7
"""A ring is compared with the median of so many."""


@dataclass(frozen=True)
class Stripes(Candidate):
    geometries: np.ndarray
    """A row for each family of lines, as `Geometry.to_row` gives it."""
    largest_step: float
    """The steepest gradient across the lines that a part of a stripe is believed to hold."""
    levels: bool = False
    """The lines are brought to the level of their ground, as `--level` asks."""
    most_blocks: int = MOST_BLOCKS
    """Along a line."""

    @classmethod
    def propose(cls, search: Search) -> Iterator[Proposal]:
        """Columns, rows, the best straight or fanned lines, and the best rings if they are allowed."""
        orientation, largest = (
            orientation_search.OrientationSearch.of(search.plane, search.inside),
            _largest_step(search),
        )
        around, marked = orientation.points(most=8 * POINTS), orientation.points(search.inside)
        for geometry in orientation.geometries(search.settings):
            yield Proposal(cls(np.array([geometry.to_row()]), largest), StripeMeasures(geometry, around, marked))

    @classmethod
    def along(cls, geometries: list[Geometry], search: Search) -> "Stripes":
        """Those of some geometries that are known already, as strong as the mark shows them in its domain."""
        rows = np.array([geometry.to_row() for geometry in geometries])
        return cls(rows, _largest_step(search, geometries), search.settings.level)

    @property
    def families(self) -> list[Geometry]:
        return [Geometry.from_row(row) for row in self.geometries]

    def refine(self, plane: Plane, tried: Sequence[Component]) -> "Stripes":
        """For a whole plane, which is larger than the crop that was searched and `tried`."""
        blocks = max(each.blocks_needed for each in tried if isinstance(each, profiles.StripeFit))
        plane = plane if all(each.axis is not None for each in self.families) else plane.cached()
        refined = (orientation_search.refine(plane, orientation_search.lean(plane, each)) for each in self.families)
        return replace(self, geometries=np.array([geometry.to_row() for geometry in refined]), most_blocks=blocks)

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        """The profiles of each family in turn, and then their crossings."""
        plane, fitted = plane.cached() if len(self.geometries) else plane, list[Component]()
        for geometry in self.families:
            rest = plane.without(*fitted)
            geometry = geometry if plane.is_crop else orientation_search.refine(rest, geometry)
            fitted.append(profiles.fit(rest, geometry, self.largest_step, self.levels, self.most_blocks))
        if len(fitted) > 1:
            fitted.append(crossings.fit(plane.without(*fitted), *fitted))
        return tuple(fitted)

    def check(self, channels: int) -> None:
        soundness.sized("geometries", self.geometries, None, 5, most=1e7)
        soundness.within(0, MOST_FAMILIES, geometries=len(self.geometries))
        soundness.within(0, 0.1, spread=float(abs(self.geometries[:, 3]).max(initial=0)))
        soundness.within(2, MOST_BLOCKS, most_blocks=self.most_blocks)
        soundness.within(0, 1e15, largest_step=self.largest_step)

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        return {"lines": [geometry.describe() for geometry in self.families]}


def _largest_step(search: Search, families: Sequence[Geometry] = ()) -> float:
    """One bold ring counts too: in the mark, or anywhere if only the kind was named."""
    plane = search.original
    values, marked = inner(plane.patch.values), search.inside & plane.known()
    where = plane.known() if search.settings.kind == "rings" and not search.marks.chosen else marked
    ridges = (boldest_ring(values, where, each, plane.box) for each in families if each.rings)
    return steepest_stripe(values, marked, max(ridges, default=0.0))


def steepest_stripe(values: np.ndarray, inside: np.ndarray, ring: float) -> float:
    """A bound well above the gradients that a mark holds, or that recur or run through it, and above a `ring`."""
    y, x = (np.flatnonzero(inside.any(axis)) for axis in (1, 0))
    # The crop starts on the grid of squares that the statistics are taken in, and has room for a last difference.
    crop = np.s_[..., y[0] - y[0] % robust.SQUARE : y[-1] + 2, x[0] - x[0] % robust.SQUARE : x[-1] + 2]
    marked = np.where(inside[crop], outliers.steepness(poisson.gradients(values[crop])), np.nan)
    recurring = np.fmax(robust.usual_peak(marked), robust.line_medians(marked)[0].max(initial=0))
    return max(float(np.fmax(HEADROOM * quantile(marked[~np.isnan(marked)], 0.8), 2 * recurring)), HEADROOM * ring)


def boldest_ring(values: np.ndarray, inside: np.ndarray, geometry: Geometry, box: Box) -> float:
    """How far a ring stands out from those on both its sides. A specimen's rim does not, and nor does a star."""
    y, x = np.nonzero(inside)
    radii = geometry.across(y + box.top, x + box.left).astype("i4")
    order = radii.argsort(kind="stable")
    rings = np.split(values[:, y[order], x[order]], np.flatnonzero(np.diff(radii[order])) + 1, 1)
    middles = (np.sort(each)[:, n // 4 : -(n // 4)] for each in rings if (n := each.shape[1]) >= robust.SQUARE)
    if len(means := np.array([each.mean(1) for each in middles])) < RIDGE:
        return 0.0
    return float(abs(means[RIDGE // 2 : -(RIDGE // 2)] - np.median(sliding_window_view(means, RIDGE, 0), 2)).max())
