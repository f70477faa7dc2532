"""The moves that can be tried around a mark. They are few and unlike, as the scorer cannot choose among near equals.

    first axis, second axis     rows or columns, the more coherent first
    oblique lines, rings        the best geometry of that shape
    second family               the best of those four, and the lines that cross it
    sinusoids, cascade          alone
    ... after                   on what the best of the moves before has left
    cascade, other mixing
    cascade, unsteered          under `--follow`, which is no help to every pattern
    cascade, wider mark         a small mark grown, for a pattern that has more looks than it holds

Stripes and sinusoids come in the mixing that leaves the smoother image. `trials` decides which moves are made.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box
from refsep.marks.pieces import largest
from refsep.methods.separate.estimators.interface import Candidate, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.sinusoids.estimator import Sinusoids
from refsep.methods.separate.estimators.sinusoids.peak_search import Peaks
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import dark_level, judge, regions, result_measures, smoothness, surroundings
from refsep.methods.separate.select.result_measures import NOTHING
from refsep.methods.separate.select.scorer import Verdict
from refsep.methods.separate.select.surroundings import Family, Surroundings
from refsep.methods.separate.transforms.domain import ADDS, Domain

WIDER = 144
"""The side that a mark is grown to, in decimated pixels."""


@dataclass(frozen=True)
class Trial:
    """Some candidates, fitted in turn."""

    search: Search
    """Its plane is what they leave, but for any filter."""
    taken: tuple[Candidate, ...]
    fitted: FittedPlane
    family: Family | None
    """The lines that it starts from."""
    mark_measures: np.ndarray
    case: judge.Case
    verdict: Verdict
    move: str | None
    warnings: tuple[str, ...] = ()


class Moves:
    """Each gives its trial, or None if it has nothing to propose."""

    def __init__(self, around: Surroundings, by: judge.Judge, recognised: float) -> None:
        self.around, self._judge, self._recognised, self._settings = around, by, recognised, around.search.settings
        self._gains: dict[Geometry, dark_level.Gains] = {}
        self.nothing = self._judged(None, around.search, (), FittedPlane(around.search.plane.domain), None)

    def domains(self) -> list[Domain]:
        """One for each mixing that is possible, the likelier first."""
        told = self._settings.mixing or ("add" if self._settings.level else None)
        mixings = [told] if told else self.around.mixings.possible
        return [Domain(mixing == "multiply") for mixing in mixings]

    def family(self, move: str) -> Trial:
        """It is fitted as offsets, which shows from what level it would count as gains, and then as those."""
        around, domains, family = self.around, self.domains(), self.around.families[move]
        first = [*dict.fromkeys([ADDS, *domains])]
        fits = dict(zip(first, threads.parallel(partial(self._fitted, family), first), strict=True))
        possible, offsets = around.mixings.possible, fits[ADDS].after.removed[-1]
        assert isinstance(offsets, StripeFit)
        gains = self._gains[family.geometry] = dark_level.measure(around.search.plane, offsets, "multiply" in possible)
        # A film's fixed pattern and sparse counts are taken from the file's zero.
        as_told = self._settings.mixing == "add" or self._settings.fixed or self._settings.level
        if gains.level_is_better and not as_told and "add" in possible:
            domains.append(gains.at_level)
        return self._smoothest(move, [fits.get(each) or self._fitted(family, each) for each in domains], family)

    def second_family(self, first: Trial) -> Trial | None:
        family = first.family
        assert family
        others = [
            each for each in surroundings.families(first.search).values() if not family.is_parallel_to(each.geometry)
        ]
        if not (second := max(others, key=lambda family: family.coherence, default=None)):
            return None
        search = replace(first.search, plane=first.search.original)
        both = Stripes.along([family.geometry, second.geometry], search)
        return self.of_proposal("second family", search, Proposal(both), family=second)

    def sinusoids(self) -> Trial | None:
        around = self.around
        if not (proposal := self._sinusoids(around.search, around.peaks)):
            return None
        fits = [smoothness.attempt(around.search_in(each), proposal.candidate) for each in self.domains()]
        return self._smoothest("sinusoids", fits, None)

    def cascade(self, move: str) -> Trial:
        search = shown = self.around.search_in(self.domains()[move == "cascade, other mixing"])
        if move == "cascade, unsteered":
            shown = replace(search, settings=replace(search.settings, follow=False))
        elif move == "cascade, wider mark":
            (piece,) = largest(search.marks.pattern, surroundings.PIECE, 1)
            box = Box.of_piece(piece).widened((WIDER * search.stride,) * 2, search.canvas.shape)
            grown = replace(piece, top=box.top, left=box.left, inside=np.ones(box[2:], bool))
            shown = replace(search, marks=replace(search.marks, pattern=(grown,)))
        return self.of_proposal(move, search, next(Cascade.propose(shown)))

    def sinusoids_after(self, before: Trial) -> Trial | None:
        proposal = self._sinusoids(before.search)
        return proposal and self.of_proposal("sinusoids after", before.search, proposal, before)

    def cascade_after(self, before: Trial) -> Trial:
        return self.of_proposal("cascade after", before.search, next(Cascade.propose(before.search)), before)

    def of_proposal(
        self, move: str, search: Search, proposal: Proposal, before: Trial | None = None, family: Family | None = None
    ) -> Trial:
        candidate, start = proposal.candidate, before or self.nothing
        own = candidate.fit(search.plane)
        reference = candidate.reference if isinstance(candidate, Cascade) else None
        fitted = FittedPlane(search.plane.domain, (*start.fitted.components, *own), reference)
        search = search if fitted.filters else replace(search, plane=search.plane.without(*own))
        trial = self._judged(move, search, (*start.taken, candidate), fitted, family or start.family)
        return replace(trial, warnings=(*start.warnings, *proposal.warnings))

    def _sinusoids(self, search: Search, peaks: Peaks | None = None) -> Proposal | None:
        """Less those of the sample to keep, unless that holds the marked pattern itself."""
        proposal = next(Sinusoids.propose(search, peaks), None)
        if not (proposal and search.marks.keep) or next(Cascade.propose(self.around.search, standby=True)).warnings:
            return proposal
        assert isinstance(proposal.candidate, Sinusoids)
        (piece,) = largest(search.marks.keep, surroundings.PIECE, 1)
        sample = Plane.crop(replace(search.canvas, plane=piece.plane), search.plane.domain, Box.of_piece(piece))
        waves = proposal.candidate.absent_from(sample, search.plane)
        return Proposal(waves) if waves.provisional else None

    def _smoothest(self, move: str, attempts: list[smoothness.Attempt], family: Family | None) -> Trial:
        search, candidate, fitted, after = smoothness.smoothest(attempts)
        return self._judged(move, replace(search, plane=after), (candidate,), fitted, family)

    def _fitted(self, family: Family, domain: Domain) -> smoothness.Attempt:
        search = self.around.search_in(domain)
        return smoothness.attempt(search, Stripes.along([family.geometry], search))

    def _judged(
        self, move: str | None, search: Search, taken: tuple[Candidate, ...], fitted: FittedPlane, family: Family | None
    ) -> Trial:
        plane, binning = search.plane, judge.binning(search.stride)
        # Under `--fixed` this is the film's mean, which is judged as any image is.
        settings = replace(search.settings, fixed=False)
        region, rendered = regions.render(plane.canvas, fitted, settings, plane.box)
        parts = region, region.within(search.inside)
        around, marked = threads.parallel(lambda r: result_measures.measure([r], binning) if taken else NOTHING, parts)
        # In its own domain a pattern adds, so there gains have no lead.
        gains = self._gains.get(family.geometry) if family and not fitted.domain.multiplies else None
        of_mark = judge.mark_measures(
            around, marked, self.around.measures(move, family, (gains or dark_level.Gains())[1:])
        )
        case = judge.case(fitted, settings, plane.box[2:], [region], around, of_mark)
        case = case._replace(recognised=self._recognised)
        return Trial(search, taken, replace(fitted, rendered=rendered), family, of_mark, case, self._judge(case), move)
