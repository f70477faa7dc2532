"""From a mark to the models of its patterns: one for each cluster of the mark, in each group of channels."""

from dataclasses import replace

import numpy as np

from refsep.engine.model import Learnt
from refsep.engine.tiles import Canvas
from refsep.marks.pieces import Marks
from refsep.methods.separate import fit_plane
from refsep.methods.separate.estimators.unet.estimator import DISTINCT, UNet
from refsep.methods.separate.model import FixedPatternModel, PatternModel
from refsep.methods.separate.rendering import apply
from refsep.methods.separate.select import choose, mark_clusters, stack_rules
from refsep.methods.separate.stacks import fixed_pattern, temporal_mean
from refsep.methods.separate.transforms import logarithm
from refsep.methods.shared import mark_summary
from refsep.methods.shared.channel_groups import MarkedChannels, of_group
from refsep.options import Settings

NOTHING_EVIDENT = "no pattern is evident, so nothing is removed: if you see one, mark it, as with `refsep mark`"


def learn(canvas: Canvas, marks: Marks, settings: Settings) -> list[Learnt[PatternModel]]:
    """Those that are present. If none is, one is kept that removes nothing, and says why."""
    learn_from, patterns = _from_film if settings.fixed else choose.for_mark, []
    for cluster in mark_clusters.split(canvas, marks.pattern):
        channels = MarkedChannels.of(replace(canvas, plane=cluster[0].plane), cluster)
        groups, marked = channels.all_groups(), replace(marks, pattern=cluster)
        # Each ink shows in a channel of its own, and a look is known only by all of them.
        printed = settings.kind in ("screen", "rules") and canvas.channels <= 4
        if len(groups) > 1 and (printed or UNet.recognised(canvas, marked, settings, DISTINCT)):
            groups = []
        for group in groups or [None]:
            own = of_group(channels.canvas, group)
            patterns.append(replace(learn_from(own, marked, settings, channels.evidence(group)), group=group))
    return [learnt for learnt in patterns if learnt.present] or [_without_pattern(patterns[0], canvas, marks)]


def _without_pattern(learnt: Learnt[PatternModel], canvas: Canvas, marks: Marks) -> Learnt[PatternModel]:
    if marks.chosen:
        return mark_summary.without_pattern(learnt, canvas, marks.pattern)
    # Nobody chose the mark, so stuck lines were meant only if their direction was named.
    kind = learnt.settings.kind
    summary = learnt.summary and replace(learnt.summary, along_rows=kind == "rows", along_columns=kind == "columns")
    said = NOTHING_EVIDENT.replace("no pattern", f"no pattern of the kind {kind}") if kind else NOTHING_EVIDENT
    return replace(learnt, summary=summary, warnings=(said, *learnt.warnings))


def _from_film(canvas: Canvas, marks: Marks, settings: Settings, evidence: float) -> Learnt[PatternModel]:
    """Under `--fixed`, the mark is learnt on the film's temporal mean, and the pattern itself is kept."""
    domain = stack_rules.film_domain(canvas, marks, settings)
    mean = temporal_mean.measure(canvas, domain)
    still = mean.as_image(canvas, domain)
    on_still = Marks(*(tuple(replace(piece, plane=0) for piece in mark) for mark in (marks.pattern, marks.keep)))
    learnt = choose.for_mark(still, on_still, replace(settings, mixing=domain.mixing, strength=1.0), evidence)
    marked = np.zeros_like(mean.values)
    if learnt.present:
        marked = fit_plane.whole_pattern(replace(learnt, settings=replace(learnt.settings, fixed=False)), still)
    fixed = fixed_pattern.estimate(mean, marked, learnt.state.reference, frames=canvas.source.shape[0])
    values = logarithm.to_unit_gain(fixed.values, apply.gain_sigma(learnt)) if domain.multiplies else fixed.values
    state = FixedPatternModel(
        learnt.state.candidates, learnt.state.sufficient, np.ascontiguousarray(values, "f4"), domain=domain
    )
    return replace(
        learnt,
        settings=replace(learnt.settings, strength=settings.strength),
        state=state,
        warnings=(*learnt.warnings, *fixed.warnings),
        present=learnt.present or stack_rules.stands_above_the_scene(fixed, mean),
    )
