"""Which of the `moves` are made around a mark, and which result is the best.

A verdict says what each other move is expected to add, and moves are made in turn if that is worth their time.
Before a poor result is accepted, the most coherent families, the sinusoids and the cascade have all been tried.
A result that is freer to take picture, or is only a variant of another, must be better by its `HANDICAP`.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from refsep.marks.pieces import area
from refsep.methods.separate.estimators.registry import ESTIMATORS
from refsep.methods.separate.estimators.sinusoids.estimator import Sinusoids
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.select import judge, regions, surroundings
from refsep.methods.separate.select.auto_mark import AutoMarks
from refsep.methods.separate.select.moves import WIDER, Moves, Trial
from refsep.methods.separate.select.scorer import FAMILIES, MOVES, STRIPES, WHOLE_PLANE, Verdict
from refsep.methods.separate.select.surroundings import Surroundings

WORTH = 0.4
"""A move is made if it is expected to add so many dB, and as much again for each dB of its handicap."""
ENOUGH, ERROR = 20.0, 3.0
"""No eye sees a gain beyond the first of these dB, and the scorer errs by the second. No move is made after both."""
FAIR = 3.0
"""Until a result gains so many dB, the first moves are made whatever they promise."""
SLIM = 1.5
"""A first move that promises less than so many dB, and less than the cascade, waits for the cascade's verdict."""
HANDICAP = dict.fromkeys(MOVES, 0.0) | {
    "sinusoids": 0.5,
    "second family": 2.0,
    "sinusoids after": 2.0,
    "cascade": 0.5,
    "cascade after": 2.3,
    "cascade, other mixing": 2.5,
    "cascade, unsteered": 2.5,
    "cascade, wider mark": 1.3,
}
"""In dB. The highest of several uncertain merits is mostly too high, and these make up for that."""
LOCAL = (0.15, 0.7)
"""Over this range of their wavering, the handicap of the cascade after stripes falls to its own.

What a detector's even lines leave is picture. Curtains, which come and go, leave more of themselves.
"""
FADED = 4.0
"""A result that has all but faded out loses so many dB of its merit."""
RULED = 2.5
"""Printed rules have this start, as the cascade would darken their paper, and the scorer counts no change of mean."""
RIVAL = 0.6
"""A family with this share of the best one's coherence is tried too."""
MISSED = 14.0
"""The cascade or sinusoids lose so many dB times the share that they leave, in the mark, of the best result before.

That is mostly their broad part, which the scorer cannot see in a residual.
"""
SAME = 0.12
"""If a wider mark changes the result by over this share of its energy, it has met another pattern."""
FIRST = (*FAMILIES, "sinusoids")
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


def standing(trial: Trial) -> tuple[bool, float]:
    """Its `rank`, with the start that printed rules have."""
    takes, merit = rank(trial.verdict, trial.move, trial.fitted.wavering)
    return takes, merit + takes * RULED * trial.fitted.on_ground


def handicap(move: str, wavering: float) -> float:
    if move != "cascade after":
        return HANDICAP[move]
    return float(np.interp(wavering, LOCAL, (HANDICAP[move], HANDICAP["cascade"])))


def rank(verdict: Verdict, move: str | None, wavering: float = 0.0) -> tuple[bool, float]:
    """The highest is chosen."""
    if not (verdict.takes and move):
        return False, verdict.gain
    return True, verdict.merit - handicap(move, wavering) - FADED * (1 - float(verdict.shares.max()))


def is_worth(verdict: Verdict, move: str, behind: float = 0.0, wavering: float = 0.0) -> bool:
    """From a verdict that is so many dB `behind` the best so far."""
    # What helps a pattern that turns may help through a wider mark too.
    promised = max(verdict.promises[move], verdict.promises["follow"] * (move == "cascade, wider mark"))
    return verdict.gain + behind < ENOUGH + ERROR and promised - behind >= WORTH * (1 + handicap(move, wavering))


class Trials:
    def __init__(self, around: Surroundings, by: judge.Judge = judge.by_scorer, recognised: float = 0.0) -> None:
        """A mark may have been `recognised`, as in `judge.Case`."""
        self.around, self._settings, self._moves = around, around.search.settings, Moves(around, by, recognised)
        self.made: dict[str, Trial | None] = {}
        """None for a move that had nothing to propose."""
        self.nothing, self.domains = self._moves.nothing, self._moves.domains
        self.moves = [move for move in OF_KIND.get(self._settings.kind or "", MOVES) if self._is_possible(move)]
        if self._settings.level and (lines := [move for move in self.moves if move in FAMILIES]):
            self.moves = lines
        self.moves.sort(key=lambda move: move not in FIRST)

    def best(self, moves: Collection[str] = MOVES) -> Trial:
        """Of those of these moves that are worth making. It may be to remove `nothing`."""
        for turn, hopeful in enumerate((True, True, False)):
            due = [move for move in moves if turn != 1 or move in FIRST]
            for move in self.moves:
                if move in due and move not in self.made and self._is_wanted(move, hopeful, moves):
                    self.make(move)
            if turn and self._best_so_far(moves).verdict.gain > FAIR:
                break
        return self._best_so_far(moves)

    def _best_so_far(self, moves: Collection[str] = MOVES) -> Trial:
        return max([self.nothing, *self.among(moves)], key=standing)

    def _is_wanted(self, move: str, hopeful: bool, among: Collection[str]) -> bool:
        """While `hopeful`, a first move that promises little waits for the others, which may make it needless."""
        best, families = self._best_so_far(), self.around.families
        if self._settings.level and move in FAMILIES[:2]:
            return True
        if hopeful and move in FIRST:
            promises = self.nothing.verdict.promises
            waits = "cascade" in among and "cascade" in self.moves and promises[move] < min(promises["cascade"], SLIM)
            if not is_worth(self.nothing.verdict, move):
                return False
            if waits and not ("cascade" in self.made and is_worth(best.verdict, move)):
                return False
        if move in FAMILIES:
            highest = max(families[name].coherence for name in self.moves if name in FAMILIES)
            return families[move].coherence >= min(RIVAL * highest, highest) or move == "rings"
        if move == "sinusoids":
            return True
        if move in BUILDS_ON:
            bases = self.among(BUILDS_ON[move])
            base = max(bases, key=standing, default=self.nothing)
            if move == "sinusoids after" and base.verdict.takes and self._best_so_far(["sinusoids"]).verdict.takes:
                return True
            behind = standing(best)[1] - standing(base)[1] if base.verdict.takes else max(best.verdict.gain, 0)
            return (
                bool(bases) and base.verdict.evidence > 0 and is_worth(base.verdict, move, behind, base.fitted.wavering)
            )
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
        return max(self.among(moves), key=standing, default=None)

    def of_other_estimators(self) -> list[Trial]:
        """Each proposal of any estimator that has no move of its own."""
        search, others = self.around.search, (each for each in ESTIMATORS if each not in OWN)
        if self._settings.kind or not surroundings.is_searchable(search):
            return []
        return [
            self._moves.of_proposal("sinusoids", search, proposal)
            for each in others
            for proposal in each.propose(search)
        ]

    def finished(self, trial: Trial) -> Trial:
        """With the cascade after it, unless that is expected to do harm."""
        after = self._moves.cascade_after(trial)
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

    def _make(self, move: str) -> Trial | None:
        moves = self._moves
        if move in FAMILIES:
            return moves.family(move)
        if move == "sinusoids":
            return (trial := moves.sinusoids()) and self._beside_the_others(trial)
        if move in _CASCADE:
            return self._beside_the_others(moves.cascade(move))
        after = {"second family": moves.second_family, "sinusoids after": moves.sinusoids_after}
        before = self.likeliest(BUILDS_ON[move])
        return before and after.get(move, moves.cascade_after)(before)

    def _beside_the_others(self, trial: Trial) -> Trial | None:
        """A trial less what it has `MISSED`. None if a wider mark has not given the `SAME`."""
        if (whole := self._best_so_far(WHOLE_PLANE)).verdict.takes:
            first, own = whole.case.regions[0], trial.case.regions[0]
            loss = MISSED * regions.share_missed(first, own, trial.search.inside)
            if trial.fitted.filters:
                # As far as it only repeats that result, it is the cascade after it, and as free to take picture.
                repeated = 1 - regions.share_missed(own, first, own.known)
                # Of a result that is nearly perfect, little can be picture.
                repeated *= float(np.clip(2 - 2 * trial.verdict.gain / ENOUGH, 0, 1))
                loss += (HANDICAP["cascade after"] - HANDICAP["cascade"]) * repeated
            loss *= 1 - whole.verdict.picture_taken
            trial = replace(trial, verdict=trial.verdict._replace(merit=trial.verdict.merit - loss))
        narrow = self.made.get("cascade") if trial.move == "cascade, wider mark" else None
        if not narrow:
            return trial
        ours, theirs = (each.case.regions[0].pattern for each in (trial, narrow))
        return trial if np.var(ours - theirs) < SAME * np.var(theirs) else None
