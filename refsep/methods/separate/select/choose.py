"""A mark's model: the candidates of its best trial, or none if the best is to remove nothing."""

import hashlib
from dataclasses import replace

import numpy as np

from refsep.engine.model import Coverage, Learnt
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Marks, area, largest
from refsep.methods.separate.estimators.interface import Candidate
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.spectral import mark_samples
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.model import MarkRecord, PatternModel
from refsep.methods.separate.select import looks, surroundings
from refsep.methods.separate.select.moves import Trial
from refsep.methods.separate.select.scorer import FAMILIES, WHOLE_PLANE
from refsep.methods.separate.select.surroundings import Surroundings
from refsep.methods.separate.select.trials import ENOUGH, Trials, standing
from refsep.methods.separate.stacks.volume.neighbour_mean import NewOnPlane
from refsep.methods.shared import mark_summary
from refsep.options import Settings

CLEARLY = 3.0
SAYS_FOLLOW = (1.0, 2.5)
"""`--follow` is tried if it promises the first of these dB, and on rings alone if a mark gains less than the second.
It is advised if it is then expected to add the second, or the first where nothing else is gained."""
FOLLOWED = ("oblique lines", "rings", "cascade")
"""The moves that it changes."""
FOLLOW = "the pattern seems to turn or to change its spacing: --follow is expected to gain {:.0f} dB more"


def for_mark(canvas: Canvas, marks: Marks, settings: Settings, evidence: float) -> Learnt[PatternModel]:
    """The `evidence` is that of the mark alone. The summary has the scorer's, which has seen the result."""
    around = Surroundings.of(canvas, marks, settings, evidence)
    look = looks.named(around.search)
    trials = Trials(around, recognised=look[1].share if look else 0.0)
    best = _best(trials)
    look = look or looks.likeliest(around.search, best.verdict)
    if look and looks.weight(look[1], best.verdict.gain * best.verdict.takes) > looks.SLIGHT:
        best = replace(best, verdict=best.verdict._replace(evidence=max(best.verdict.evidence, look[1].evidence)))
        more = _gain_by_following(trials, best, evidence, look[1].gain)
        return _learnt(best, best.verdict.takes, look[0], _advice(more, True))
    more, on_new = _gain_by_following(trials, best, evidence), _on_what_is_new(trials, evidence)
    advice = _advice(more, best.verdict.takes)
    if more > SAYS_FOLLOW[1] and not best.verdict.takes and (local := trials.likeliest(["cascade"])):
        # There is a pattern after all, of which little runs as it does in the mark.
        best = replace(local, verdict=local.verdict.believed())
    if on_new and on_new.verdict.takes and on_new.verdict.gain > best.verdict.gain:
        return _learnt(replace(on_new, search=around.search_in(trials.domains()[0])), False, None, advice)
    return _learnt(best, best.verdict.takes, None, advice)


def _best(trials: Trials) -> Trial:
    """A result that gains nothing is still kept if it is trusted, has lines to repair, or may hold on other planes."""
    search = trials.around.search
    best = trials.best()
    if own := max(trials.of_other_estimators(), key=standing, default=None):
        # An estimator that was written for a pattern has it, unless another does clearly better.
        best = (
            trials.finished(own)
            if own.verdict.takes and own.verdict.gain > min(best.verdict.gain - CLEARLY, ENOUGH)
            else best
        )
    if best.verdict.takes:
        return best
    broken = (name for name in trials.moves if name in FAMILIES and trials.around.families[name].defective)
    if search.settings.stuck_lines != "keep" and (move := next(broken, None)):
        return trials.make(move) or best
    if search.settings.trust_mark:
        return trials.likeliest(["cascade"]) or trials.likeliest() or best
    if search.settings.kind and not search.marks.chosen and search.canvas.source.shape[0] > 1:
        return trials.likeliest(WHOLE_PLANE) or trials.nothing
    # Each verdict estimates the same odds, and the highest of several would be too high.
    seen = [trial.verdict.evidence for trial in trials.among(trials.moves)] or [best.verdict.evidence]
    return replace(trials.nothing, verdict=trials.nothing.verdict._replace(evidence=float(np.mean(seen))))


def _on_what_is_new(trials: Trials, evidence: float) -> Trial | None:
    """Under `--depth`, stripes that the picture hides may show in a plane less its neighbours."""
    search, best = trials.around.search, trials.best()
    canvas, settings = search.plane.canvas, search.settings
    if len(canvas.near(settings.depth)) < 2 or (best.verdict.takes and not best.fitted.filters):
        return None
    new = NewOnPlane(
        **vars(canvas), depth=settings.depth, domain=trials.around.search_in(trials.domains()[0]).plane.domain
    )
    return Trials(Surroundings.of(new, search.marks, replace(settings, mixing="add"), evidence)).best(WHOLE_PLANE)


def _advice(more: float, gains_already: bool) -> tuple[str, ...]:
    return (FOLLOW.format(more),) if more > SAYS_FOLLOW[gains_already] else ()


def _gain_by_following(trials: Trials, best: Trial, evidence: float, by_look: float = 0.0) -> float:
    """A U-Net may be expected to gain so many dB `by_look`."""
    search, gain = trials.around.search, max(best.verdict.gain, by_look)
    disappoints = gain < SAYS_FOLLOW[1] and search.marks.chosen
    promised = best.verdict.promises["follow"] - (gain - max(best.verdict.gain, 0))
    moves = FOLLOWED if promised >= SAYS_FOLLOW[0] else ("rings",) * disappoints
    if search.settings.follow or not moves:
        return 0.0
    followed = Trials(Surroundings.of(search.canvas, search.marks, replace(search.settings, follow=True), evidence))
    return followed.best(moves).verdict.gain - gain


def _learnt(trial: Trial, keeps_record: bool, look: UNet | None, advice: tuple[str, ...]) -> Learnt[PatternModel]:
    """The cascade is always in a model: it holds the mark's reference, and is on standby if it was not taken."""
    search, warnings = trial.search, trial.warnings
    domain, marked = search.plane.domain, search.marks.pattern
    taken = tuple(_on_whole_plane(each, trial) for each in trial.taken)
    if not trial.fitted.filters:
        standby = next(Cascade.propose(search, standby=True))
        taken, warnings = (*taken, standby.candidate), (*warnings, *standby.warnings)
    box = Box.of_piece(largest(marked, surroundings.PIECE, 1)[0])
    record = MarkRecord(trial.mark_measures, tuple(box), trial.case.recognised or None)
    present = bool(trial.taken or look)
    sufficient = present and not trial.fitted.filters
    model = PatternModel(
        (look, *taken) if look else taken, sufficient, domain=domain, record=record if keeps_record else None
    )
    if keeps_record and not search.plane.is_crop:
        model.first_plane[fingerprint(search.plane.canvas)] = trial.fitted, trial.case, trial.verdict
    families = (family for each in trial.taken if isinstance(each, Stripes) for family in each.families)
    axes = tuple(family.axis for family in families if family.axis is not None)
    return Learnt(
        replace(search.settings, mixing=search.settings.mixing or domain.mixing),
        model,
        Coverage.of(area(mark_samples.pieces(marked, search.stride)), area(marked)),
        warnings=(*warnings, *advice),
        present=present,
        summary=mark_summary.summarise(search.canvas, marked, trial.verdict.evidence, axes, search.periods),
    )


def _on_whole_plane(candidate: Candidate, trial: Trial) -> Candidate:
    """A tilt or a centre that was found on a crop is corrected on the whole plane before it is stored."""
    crop = trial.search.plane
    if isinstance(candidate, Stripes) and crop.is_crop:
        return candidate.refine(Plane.whole(crop.canvas, crop.domain), trial.fitted.components)
    return candidate


def fingerprint(canvas: Canvas) -> bytes:
    """Of a small plane's values, and of its zero."""
    tile = canvas.tile(Box(0, 0, *canvas.shape))
    digest = hashlib.sha256(repr((tile.black, canvas.shape)).encode())
    for part in (tile.values,) if tile.missing is None else (tile.values, tile.missing):
        digest.update(np.ascontiguousarray(part).data)
    return digest.digest()
