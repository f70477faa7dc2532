"""Trying candidates around a mark. They are few and unlike, since the scorer cannot choose among near equals.

    first axis, second axis     rows or columns, the more coherent first
    oblique lines, rings        the best geometry of that shape
    second family               the best of those four, and the lines that cross it
    sinusoids, cascade          alone
    ... after                   on what the best of the moves before has left
    cascade, other mixing
    cascade, unsteered          under `--follow`, which is no help to every pattern
    cascade, wider mark         a small mark grown, for a pattern that has more looks than it holds

Stripes and sinusoids come in the mixing that leaves the smoother image. A result that is freer to take picture, or is
only a variant of another, must be better by its `HANDICAP`.

A verdict also says what each other move is expected to add, and moves are made in turn if that is worth their time.
Before a poor result is accepted, the most coherent families, the sinusoids and the cascade have all been tried.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box
from refsep.marks.pieces import area, largest
from refsep.methods.separate.estimators.interface import Candidate, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.registry import ESTIMATORS
from refsep.methods.separate.estimators.sinusoids.estimator import Sinusoids
from refsep.methods.separate.estimators.sinusoids.peak_search import Peaks
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import dark_level, judge, regions, result_measures, smoothness, surroundings
from refsep.methods.separate.select.auto_mark import AutoMarks
from refsep.methods.separate.select.scorer import FAMILIES, MOVES, STRIPES, WHOLE_PLANE, Verdict
from refsep.methods.separate.select.surroundings import Family, Surroundings
from refsep.methods.separate.transforms.domain import ADDS, Domain

WORTH = 0.4
"""A move is made if it is expected to add so many dB, and as much again for each dB of its handicap."""
ENOUGH = 20.0
"""No eye sees a gain beyond so many dB, so no move is made after it."""
FAIR = 3.0
"""Until a result gains so many dB, the first moves are made whatever they promise."""
HANDICAP = dict.fromkeys(MOVES, 0.0) | {
    "sinusoids": 0.5,
    "second family": 1.0,
    "sinusoids after": 2.0,
    "cascade": 0.5,
    "cascade after": 2.5,
    "cascade, other mixing": 2.5,
    "cascade, unsteered": 2.5,
    "cascade, wider mark": 1.0,
}
"""In dB. The highest of several uncertain merits is mostly too high, and these make up for that."""
FADED = 4.0
"""A result that has all but faded out loses so many dB of its merit."""
RULED = 2.5
"""Printed rules have this start, as the cascade would darken their paper, and the scorer counts no change of mean."""
RIVAL = 0.6
"""A family with this share of the best one's coherence is tried too."""
MISSED = 14.0
"""The cascade alone loses so many dB times the share that it leaves, in the mark, of the best stripes or sinusoids.

That is mostly their broad part, which the scorer cannot see in a residual.
"""
WIDER = 144
"""The side that a mark is grown to, in decimated pixels."""
SAME = 0.12
"""If the result then changes by over this share of its energy, it has met another pattern."""
_CASCADE = ("cascade", "cascade, other mixing", "cascade, unsteered", "cascade, wider mark")
OF_KIND = {
    "columns": FAMILIES[:2],
    "rows": FAMILIES[:2],
    "stripes": FAMILIES[:3],
    "rings": ("rings",),
    "waves": ("sinusoids", "cascade after", *_CASCADE),
    "screen": _CASCADE,
    "rules": (*FAMILIES[:3], "second family", "cascade after", *_CASCADE),
    "texture": _CASCADE,
}
"""The moves that each `--kind` allows."""
OWN = (UNet, Stripes, Sinusoids, Cascade)
BUILDS_ON = {"second family": FAMILIES, "sinusoids after": STRIPES, "cascade after": WHOLE_PLANE}
ACROSS = {"columns": 0.0, "rows": np.pi / 2}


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

    @property
    def rank(self) -> tuple[bool, float]:
        takes, merit = rank(self.verdict, self.move)
        ruled = max((each.on_ground for each in self.fitted.components if isinstance(each, StripeFit)), default=0)
        return takes, merit + takes * RULED * ruled


def rank(verdict: Verdict, move: str | None) -> tuple[bool, float]:
    """The highest is chosen."""
    if not (verdict.takes and move):
        return False, verdict.gain
    return True, verdict.merit - HANDICAP[move] - FADED * (1 - float(verdict.shares.max()))


def is_worth(verdict: Verdict, move: str, behind: float = 0.0) -> bool:
    """From a verdict that is so many dB `behind` the best so far."""
    # What helps a pattern that turns may help through a wider mark too.
    promised = max(verdict.promises[move], verdict.promises["follow"] * (move == "cascade, wider mark"))
    return verdict.gain + behind < ENOUGH and promised - behind >= WORTH * (1 + HANDICAP[move])


class Trials:
    def __init__(self, around: Surroundings, by: judge.Judge = judge.by_scorer) -> None:
        self.around, self._judge, self._settings = around, by, around.search.settings
        self.made: dict[str, Trial | None] = {}
        """None for a move that had nothing to propose."""
        self._gains: dict[Geometry, dark_level.Gains] = {}
        self.nothing = self._judged(None, around.search, (), FittedPlane(around.search.plane.domain), None)
        self.moves = [move for move in OF_KIND.get(self._settings.kind or "", MOVES) if self._is_possible(move)]
        if self._settings.level and (lines := [move for move in self.moves if move in FAMILIES]):
            self.moves = lines
        self.moves.sort(key=lambda move: move not in (*FAMILIES, "sinusoids"))

    def best(self, moves: Collection[str] = MOVES) -> Trial:
        """Of those of these moves that are worth making. It may be to remove `nothing`."""
        for hopeful in (True, False):
            for move in self.moves:
                if move in moves and move not in self.made and self._is_wanted(move, hopeful):
                    self.make(move)
            if self._best_so_far(moves).verdict.gain > FAIR:
                break
        return self._best_so_far(moves)

    def _best_so_far(self, moves: Collection[str] = MOVES) -> Trial:
        return max([self.nothing, *self.among(moves)], key=lambda trial: trial.rank)

    def _is_wanted(self, move: str, hopeful: bool) -> bool:
        """While `hopeful`, a first move that promises little waits for the others, which may make it needless."""
        best, families = self._best_so_far(), self.around.families
        if self._settings.level and move in FAMILIES[:2]:
            return True
        if hopeful and move in (*FAMILIES, "sinusoids") and not is_worth(self.nothing.verdict, move):
            return False
        if move in FAMILIES:
            highest = max(families[name].coherence for name in self.moves if name in FAMILIES)
            return families[move].coherence >= min(RIVAL * highest, highest) or move == "rings"
        if move == "sinusoids":
            return True
        if move in BUILDS_ON:
            bases = self.among(BUILDS_ON[move])
            base = max(bases, key=lambda trial: trial.rank, default=self.nothing)
            if move == "sinusoids after" and base.verdict.takes and self._best_so_far(["sinusoids"]).verdict.takes:
                return True
            behind = best.rank[1] - base.rank[1] if base.verdict.takes else max(best.verdict.gain, 0)
            return bool(bases) and base.verdict.evidence > 0 and is_worth(base.verdict, move, behind)
        whole = self._best_so_far(WHOLE_PLANE)
        if move == "cascade, other mixing" and whole.verdict.shares.max() > 0.9:
            # Stripes and sinusoids have measured the mixing.
            return "cascade" in self.made and whole.fitted.domain.multiplies != self.domains()[0].multiplies
        if move != "cascade" and not any(trial.verdict.takes for trial in self.among(["cascade"])):
            return False
        return is_worth(best.verdict, move) or (move == "cascade" and not best.verdict.takes)

    def among(self, moves: Collection[str]) -> list[Trial]:
        return [trial for move, trial in self.made.items() if trial and move in moves]

    def likeliest(self, moves: Collection[str] = MOVES) -> Trial | None:
        """The best of these moves, even if it is expected to gain nothing."""
        self.best(moves)
        for move in sorted(self.moves, key=self.nothing.verdict.promises.__getitem__, reverse=True):
            if move in moves and not self.among(moves):
                self.make(move)
        return max(self.among(moves), key=lambda trial: trial.rank, default=None)

    def of_looks(self) -> list[Trial]:
        """The U-Nets that recognise the mark. They are recorded as sinusoids, and assess themselves."""
        return [self._with("sinusoids", self.around.search, Proposal(each)) for each, _ in self._looks]

    @cached_property
    def _looks(self) -> list[tuple[UNet, float]]:
        search = self.around.search
        found = UNet.recognising(search.canvas, search.marks, search.settings)
        return list(found if surroundings.is_searchable(search) else ())

    @property
    def _recognised(self) -> float:
        return max((share for _, share in self._looks), default=0.0) if self._settings.kind else 0.0

    def of_other_estimators(self) -> list[Trial]:
        """Each proposal of any estimator that has no move of its own."""
        search, others = self.around.search, (each for each in ESTIMATORS if each not in OWN)
        if self._settings.kind or not surroundings.is_searchable(search):
            return []
        return [self._with("sinusoids", search, proposal) for each in others for proposal in each.propose(search)]

    def finished(self, trial: Trial) -> Trial:
        """With the cascade after it, unless that is expected to do harm."""
        after = self._with("cascade after", trial.search, next(Cascade.propose(trial.search)), trial)
        return after if after.verdict.gain > min(trial.verdict.gain, ENOUGH) - 1 else trial

    def make(self, move: str) -> Trial | None:
        if move not in self.made:
            self.made[move] = None
            self.made[move] = self._make(move)
        return self.made[move]

    def _is_possible(self, move: str) -> bool:
        search, settings = self.around.search, self._settings
        if move in FAMILIES:
            family, angle = self.around.families.get(move), ACROSS.get(settings.kind or "")
            return bool(family and (angle is None or abs(np.cos(family.geometry.angle - angle)) > 0.9))
        if (
            isinstance(search.marks, AutoMarks)
            and (search.marks.drowned or not surroundings.is_searchable(search))
            and "cascade" in move
            and not settings.trust_mark
        ):
            return False
        return {
            "cascade": True,
            "cascade, other mixing": len(self.domains()) > 1,
            "cascade, unsteered": settings.follow,
            "cascade, wider mark": not settings.follow
            and 2 * area(search.marks.pattern) < (WIDER * search.stride) ** 2,
        }.get(move, bool(self.around.families))

    def domains(self) -> list[Domain]:
        """One for each mixing that is possible, the likelier first."""
        told = self._settings.mixing or ("add" if self._settings.level else None)
        mixings = [told] if told else self.around.mixings.possible
        return [Domain(mixing == "multiply") for mixing in mixings]

    def _make(self, move: str) -> Trial | None:
        around = self.around
        if move in FAMILIES:
            return self._family(move, around.families[move])
        if move == "sinusoids":
            if not (proposal := self._sinusoids(around.search, around.peaks)):
                return None
            fits = [smoothness.attempt(around.search_in(each), proposal.candidate) for each in self.domains()]
            return self._smoothest(move, fits, None)
        if move in _CASCADE:
            return self._cascade(move, around.search_in(self.domains()[move == "cascade, other mixing"]))
        if not (before := self.likeliest(BUILDS_ON[move])):
            return None
        if move == "second family":
            assert before.family
            return self._second_family(before, before.family)
        proposal = self._sinusoids(before.search) if move == "sinusoids after" else next(Cascade.propose(before.search))
        return proposal and self._with(move, before.search, proposal, before)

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

    def _family(self, move: str, family: Family) -> Trial:
        """It is fitted as offsets, which shows from what level it would count as gains, and then as those."""
        around, domains = self.around, self.domains()
        fits = {ADDS: self._fitted(family, ADDS)}
        possible, offsets = around.mixings.possible, fits[ADDS].after.removed[-1]
        assert isinstance(offsets, StripeFit)
        gains = self._gains[family.geometry] = dark_level.measure(around.search.plane, offsets, "multiply" in possible)
        # A film's fixed pattern and sparse counts are taken from the file's zero.
        as_told = self._settings.mixing == "add" or self._settings.fixed or self._settings.level
        if gains.level_is_better and not as_told and "add" in possible:
            domains.append(gains.at_level)
        attempts = threads.parallel(lambda domain: fits.get(domain) or self._fitted(family, domain), domains)
        return self._smoothest(move, attempts, family)

    def _smoothest(self, move: str, attempts: list[smoothness.Attempt], family: Family | None) -> Trial:
        search, candidate, fitted, after = smoothness.smoothest(attempts)
        return self._judged(move, replace(search, plane=after), (candidate,), fitted, family)

    def _fitted(self, family: Family, domain: Domain) -> smoothness.Attempt:
        search = self.around.search_in(domain)
        return smoothness.attempt(search, Stripes.along([family.geometry], search))

    def _cascade(self, move: str, search: Search) -> Trial | None:
        shown = search
        if move == "cascade, unsteered":
            shown = replace(search, settings=replace(search.settings, follow=False))
        elif move == "cascade, wider mark":
            (piece,) = largest(search.marks.pattern, surroundings.PIECE, 1)
            box = Box.of_piece(piece).widened((WIDER * search.stride,) * 2, search.canvas.shape)
            grown = replace(piece, top=box.top, left=box.left, inside=np.ones(box[2:], bool))
            shown = replace(search, marks=replace(search.marks, pattern=(grown,)))
        trial = self._with(move, search, next(Cascade.propose(shown)))
        if (whole := self._best_so_far(WHOLE_PLANE)).verdict.takes:
            missed = regions.share_missed(whole.case.regions[0], trial.case.regions[0], search.inside)
            loss = MISSED * missed * (1 - whole.verdict.picture_taken)
            trial = replace(trial, verdict=trial.verdict._replace(merit=trial.verdict.merit - loss))
        narrow = self.made.get("cascade") if move == "cascade, wider mark" else None
        if not narrow:
            return trial
        ours, theirs = (each.case.regions[0].pattern for each in (trial, narrow))
        return trial if np.var(ours - theirs) < SAME * np.var(theirs) else None

    def _second_family(self, first: Trial, family: Family) -> Trial | None:
        others = [
            each for each in surroundings.families(first.search).values() if not family.is_parallel_to(each.geometry)
        ]
        if not (second := max(others, key=lambda family: family.coherence, default=None)):
            return None
        search = replace(first.search, plane=first.search.original)
        both = Stripes.along([family.geometry, second.geometry], search)
        return self._with("second family", search, Proposal(both), family=second)

    def _with(
        self, move: str, search: Search, proposal: Proposal, before: Trial | None = None, family: Family | None = None
    ) -> Trial:
        candidate, start = proposal.candidate, before or self.nothing
        own = candidate.fit(search.plane)
        reference = candidate.reference if isinstance(candidate, Cascade) else None
        fitted = FittedPlane(search.plane.domain, (*start.fitted.components, *own), reference)
        search = search if fitted.filters else replace(search, plane=search.plane.without(*own))
        trial = self._judged(move, search, (*start.taken, candidate), fitted, family or start.family)
        return replace(trial, warnings=(*start.warnings, *proposal.warnings))

    def _judged(
        self, move: str | None, search: Search, taken: tuple[Candidate, ...], fitted: FittedPlane, family: Family | None
    ) -> Trial:
        plane, binning = search.plane, judge.binning(search.stride)
        # Under `--fixed` this is the film's mean, which is judged as any image is.
        settings = replace(search.settings, fixed=False)
        region, rendered = regions.render(plane.canvas, fitted, settings, plane.box)
        parts = region, region.within(search.inside)
        around, marked = (result_measures.measure([r], binning) if taken else result_measures.NOTHING for r in parts)
        # In its own domain a pattern adds, so there gains have no lead.
        gains = self._gains.get(family.geometry) if family and not fitted.domain.multiplies else None
        of_mark = judge.mark_measures(
            around, marked, self.around.measures(move, family, (gains or dark_level.Gains())[1:])
        )
        case = judge.case(fitted, settings, plane.box[2:], [region], around, of_mark)
        case = case._replace(recognised=self._recognised)
        return Trial(search, taken, replace(fitted, rendered=rendered), family, of_mark, case, self._judge(case), move)
