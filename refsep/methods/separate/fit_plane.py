"""Fitting a model to one plane and judging it there: all that must be done before the plane's tiles can be rendered."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from refsep.engine.method import Adapted, Judgement
from refsep.engine.model import Learnt
from refsep.engine.tiles import Box, Canvas, Tile
from refsep.errors import RefsepError
from refsep.methods.separate.estimators.interface import Candidate, Component
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.spectral.reference import Reference
from refsep.methods.separate.estimators.spectral.render import CascadeFit
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.model import FixedPatternModel, MarkRecord, PatternModel
from refsep.methods.separate.rendering import apply, total_light
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import choose, judge, looks, regions, result_measures, stack_rules
from refsep.methods.separate.select.scorer import Verdict
from refsep.methods.separate.signal.octaves import BANDS
from refsep.methods.separate.stacks.volume import blocks, neighbour_mean
from refsep.methods.separate.transforms.chroma import AllChannels, ChromaOnly
from refsep.methods.separate.transforms.colour_wiener_filter import AnyColour
from refsep.methods.separate.transforms.domain import ADDS, Domain
from refsep.options import Settings

STANDBY = (8.0, 3.0)
"""Under the first of these dB the cascade on standby is tried, and with the second more it is taken."""


class Judged(NamedTuple):
    fitted: FittedPlane
    """Not yet shrunk."""
    case: judge.Case
    verdict: Verdict

    def taken(self, settings: Settings) -> FittedPlane:
        return self.fitted if settings.trust_mark else self.fitted.shrunk(self.verdict.shares)

    def judgement(self, settings: Settings, canvas: Canvas) -> Judgement:
        verdict, energies = self.verdict, np.exp(self.case.inputs[:BANDS])
        share = 1.0 if settings.trust_mark else float(verdict.shares @ energies / energies.sum())
        removed = share**2 * self.case.energy * canvas.channels * min(canvas.scale.span, 1e100) ** 2
        blank = not any(each.known.any() and np.ptp(each.residual) for each in self.case.regions)
        left = 0.0 if blank else 1 - share * (1 - verdict.pattern_left)
        return Judgement(verdict.gain if removed else 0.0, removed, left, verdict.picture_taken)


def fit(learnt: Learnt[PatternModel], canvas: Canvas) -> Adapted:
    model, settings = learnt.state, learnt.settings
    domain, reference = model.domain_under(settings), model.reference
    if isinstance(model, FixedPatternModel):
        _require_same_size(model, canvas)
        fixed = FittedPlane(domain, (blocks.Raster(model.fixed_pattern),), reference)
        judged = judged_on(canvas, fixed, settings, None)
        return Adapted(judged.taken(settings), judgement=judged.judgement(settings, canvas) if learnt.present else None)
    if not learnt.present:
        # Nothing will be removed, but the maps still show what is like the mark.
        return Adapted(FittedPlane(domain, () if model.sufficient else (CascadeFit(reference),), reference))
    adapted, box = _fit_estimators(learnt, canvas, domain)
    return _with_look(learnt, model.look, adapted, canvas, box) if model.look else adapted


def _fit_estimators(learnt: Learnt[PatternModel], canvas: Canvas, domain: Domain) -> tuple[Adapted, Box]:
    """All but a U-Net. Also gives the first box that they were judged in."""
    model, settings, deep = learnt.state, learnt.settings, len(canvas.near(learnt.settings.depth)) > 1
    judged = alone = _on_first_plane(model, canvas) or _or_fallback(
        learnt, _fit_alone(learnt, canvas, domain, model.record), canvas
    )
    deep = deep and bool(alone.fitted.components) and not alone.case.assessment
    local = deep and stack_rules.is_local(alone.fitted)
    if deep and not local:
        judged = _fit_with_plane_mean(learnt, alone, canvas)
    fitted = judged.taken(settings)
    defective = dict.fromkeys(
        line for each in judged.fitted.components if isinstance(each, StripeFit) for line in each.defective
    )
    if in_volume := bool(local and fitted.share):
        fitted = _fit_in_volume(learnt, fitted, canvas)
    fitted = total_light.kept(fitted, [each.tile for each in alone.case.regions if each.tile])
    facts = {"deep": in_volume or judged is not alone}
    return Adapted(fitted, facts, tuple(defective), judged.judgement(settings, canvas)), alone.case.regions[0].box


def _with_look(learnt: Learnt[PatternModel], look: UNet, others: Adapted, canvas: Canvas, box: Box) -> Adapted:
    (own,), settings, first = look.fit(Plane.whole(canvas, ADDS)), learnt.settings, others.judgement
    assert own.assessment
    assert first
    if not (weight := looks.weight(own.assessment, first.gain)):
        return others
    alone = judged_on(canvas, FittedPlane(ADDS, (own,), _in_all_channels(learnt.state.reference)), settings, None)
    whole = alone._replace(verdict=alone.verdict._replace(shares=np.ones(BANDS))).judgement(settings, canvas)
    fitted = looks.blended(others.state, alone.fitted, weight, settings, canvas, box)
    return others._replace(state=fitted, judgement=looks.judgement(first, whole, weight))


def judged_on(
    canvas: Canvas,
    fitted: FittedPlane,
    settings: Settings,
    record: MarkRecord | None,
    by: judge.Judge = judge.by_scorer,
) -> Judged:
    """A result that takes long to render is rendered whole if that is one tile, and is then kept for that tile."""
    boxes = regions.windows(canvas.shape, record.box if record else None)
    if fitted.filters and len(whole := replace(canvas, tile_side=None).boxes()) == 1:
        fitted = replace(fitted, rendered=regions.render(canvas, fitted, settings, whole[0])[1])
    seen = [regions.render(canvas, fitted, settings, box)[0] for box in boxes]
    measures = result_measures.measure(seen, judge.binning(fitted.reference.stride))
    case = judge.case(fitted, settings, canvas.shape, seen, measures, record.mark_measures if record else None)
    case = case._replace(recognised=(record and record.recognised) or 0.0)
    return Judged(fitted, case, by(case))


def components_on(candidates: tuple[Candidate, ...], plane: Plane) -> tuple[Component, ...]:
    components: tuple[Component, ...] = ()
    for candidate in candidates:
        components += candidate.fit(plane.without(*components))
    return components


def whole_pattern(learnt: Learnt[PatternModel], canvas: Canvas) -> np.ndarray:
    """One plane's pattern as a single (channels, rows, cols) array, in the additive domain and with a mean of 0."""
    work, margin = partial(_in_box, learnt.holding(fit(learnt, canvas).state)), apply.margin(learnt)
    pattern = np.empty((canvas.channels, *canvas.shape), "f4")
    for box, part in zip(canvas.boxes(margin), canvas.visit(work, margin), strict=True):
        pattern[:, *box.slices] = part
    return pattern


def _in_box(learnt: Learnt[FittedPlane], tile: Tile) -> np.ndarray:
    patterns, _, held = apply.separate([learnt], tile, unit_gain=False)
    return patterns[0, :, *tile.box.within(held)]


def _require_same_size(model: FixedPatternModel, canvas: Canvas) -> None:
    if (size := model.fixed_pattern.shape[1:]) != canvas.shape:
        raise RefsepError(
            f"it is {canvas.shape[1]}x{canvas.shape[0]} pixels, and the model holds a fixed pattern of "
            f"{size[1]}x{size[0]}: give whole frames from the same detector"
        )


def _on_first_plane(model: PatternModel, canvas: Canvas) -> Judged | None:
    """The trial that the model was chosen by, if that was of all of this plane."""
    if model.first_plane and (tried := model.first_plane.pop(choose.fingerprint(canvas), None)):
        return Judged(replace(tried[0], measured=model.reference), *tried[1:])
    return None


def _fit_alone(learnt: Learnt[PatternModel], canvas: Canvas, domain: Domain, record: MarkRecord | None) -> Judged:
    model = learnt.state
    fitted = FittedPlane(
        domain,
        components_on(tuple(each for each in model.active if each is not model.look), Plane.whole(canvas, domain)),
        model.reference,
    )
    return judged_on(canvas, fitted, learnt.settings, record)


def _or_fallback(learnt: Learnt[PatternModel], best: Judged, canvas: Canvas) -> Judged:
    """A cascade on standby is tried where a provisional candidate does poorly, and taken if it is clearly better."""
    model, domain = learnt.state, best.fitted.domain
    if (
        not model.sufficient
        or model.never_falls_back
        or best.verdict.gain > STANDBY[0]
        or judge.is_unasked(best.case.inputs)
    ):
        return best
    fitted = FittedPlane(domain, components_on(model.candidates[-1:], Plane.whole(canvas, domain)), model.reference)
    other = judged_on(canvas, fitted, learnt.settings, None)
    return other if other.verdict.gain > max(best.verdict.gain, 0) + STANDBY[1] else best


def _fit_with_plane_mean(learnt: Learnt[PatternModel], alone: Judged, canvas: Canvas) -> Judged:
    """Whole lines and sinusoids under `--depth`. They stay as they were `alone` if the other planes do not help."""
    settings, domain = learnt.settings, alone.fitted.domain
    mean = neighbour_mean.ScaledMean(**vars(canvas), depth=settings.depth, domain=domain)
    of_mean = _fit_alone(learnt, mean, ADDS, None).taken(settings)
    difference = neighbour_mean.LessCleanedMean(**vars(mean), of_mean=of_mean.components, share=of_mean.share)
    deep = _fit_alone(learnt, difference, ADDS, None)
    before, after = Plane.whole(canvas, domain), Plane.whole(difference, ADDS)
    if not stack_rules.planes_help(before.without(*alone.fitted.components), after.without(*deep.fitted.components)):
        return alone
    # What was missed of the mean's pattern does not show in the difference, and N planes gain no more than this.
    gain = min(deep.verdict.gain, max(alone.verdict.gain, 0) + 10 * np.log10(len(canvas.near(settings.depth))))
    return Judged(replace(deep.fitted, domain=domain), deep.case, deep.verdict._replace(gain=float(gain)))


def _fit_in_volume(learnt: Learnt[PatternModel], alone: FittedPlane, canvas: Canvas) -> FittedPlane:
    """Any other pattern under `--depth`. What the plane gives `alone` is the first guess."""
    settings, reference = replace(learnt.settings, strength=1), alone.reference
    first_guess = partial(_first_guess, replace(learnt, settings=settings).holding(alone))
    problem = blocks.Problem(settings.depth, alone.domain, reference.contrast, apply.margin(learnt), first_guess)
    reference = _in_all_channels(reference) if isinstance(reference.colour_space, ChromaOnly) else reference
    return FittedPlane(alone.domain, (blocks.solve(canvas, problem),), reference)


def _in_all_channels(reference: Reference) -> Reference:
    """For a result that is not the cascade's, to which the colours that were measured on that mean nothing."""
    return replace(reference, colour_space=AllChannels(), colours=AnyColour())


def _first_guess(learnt: Learnt[FittedPlane], tile: Tile) -> tuple[np.ndarray, Box]:
    (pattern,), _, held = apply.separate([learnt], tile)
    return pattern, held
