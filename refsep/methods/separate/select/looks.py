"""A U-Net that recognises a mark's look gives a second opinion, which is blended with the best trial's result.

The two err in unlike ways, so their mean is often better than either. Each counts by its expected signal-to-noise
ratio, as two measurements of one quantity do.
"""

from dataclasses import replace

import numpy as np

from refsep.engine.method import Judgement
from refsep.engine.model import Learnt
from refsep.engine.tiles import Box, Canvas
from refsep.methods.separate.estimators.interface import Assessment, Search
from refsep.methods.separate.estimators.unet import estimator
from refsep.methods.separate.estimators.unet.estimator import UNet, UNetFit
from refsep.methods.separate.rendering import apply
from refsep.methods.separate.rendering.fitted_plane import FittedPlane, SecondOpinion
from refsep.methods.separate.select import surroundings
from refsep.methods.separate.select.scorer import Verdict
from refsep.options import Settings

SHARPNESS = 1.5
"""The power of those ratios. It is over 1 as each result has been shrunk already, so that a poor one is mostly 0."""
UNLIKELY = -3.5
"""Under these log odds from the scorer, no time is spent on a look."""
SLIGHT = 0.08
"""Nor is it on a result that would count for less than this."""


def named(search: Search) -> tuple[UNet, Assessment] | None:
    """The look of the `--kind` that was given, if the mark has it. It is known before any trial."""
    return _best(search, estimator.DISTINCT) if search.settings.kind else None


def likeliest(search: Search, verdict: Verdict) -> tuple[UNet, Assessment] | None:
    """Any other look that the mark has, unless the `verdict` on a trial rules it out."""
    asked = estimator.DISTINCT if search.settings.kind else ()
    return _best(search, [k for k in estimator.LOOKS if k not in asked and verdict.looks.get(k, 0) > UNLIKELY])


def _best(search: Search, among: list[str]) -> tuple[UNet, Assessment] | None:
    if not surroundings.is_searchable(search):
        return None
    found = UNet.recognised(search.canvas, search.marks, search.settings, among)
    return max(found, key=lambda each: each[1].share * each[1].gain, default=None)


def weight(look: Assessment, other_gain: float) -> float:
    """The share of the blend that is the U-Net's, beside a result that is expected to gain so many dB."""
    own, other = ((10 ** (max(gain, 0) / 10) - 1) ** SHARPNESS for gain in (look.gain, other_gain))
    return look.share * own / (own + other + 1e-9)


def blended(
    first: FittedPlane, second: FittedPlane, weight: float, settings: Settings, canvas: Canvas, box: Box
) -> FittedPlane:
    """The U-Net's result is the `second`. It knows the colour of bare paper, so its mean in a box is kept.

    Stripes on bare ground know that too, unless they left a part to the cascade. Then the means are blended.
    """
    (fit,), tile = second.components, canvas.tile(box)
    assert isinstance(fit, UNetFit)
    opinion = SecondOpinion(second, weight, np.zeros((canvas.channels, 1, 1), "f4"))

    def mean(fitted: FittedPlane) -> np.ndarray:
        patterns = apply.separate([Learnt(replace(settings, strength=1), fitted)], tile).patterns
        return np.asarray(patterns[0].mean((1, 2), keepdims=True))

    if first.share and first.components:
        own = mean(replace(first, components=(), rendered=None, second_opinion=opinion._replace(weight=1)))
        unsure = 1 if first.filters else 1 - first.on_ground
        opinion = opinion._replace(level=(fit.found.share - weight) * unsure * (own - mean(first)))
    mended = fit.found.share * estimator.LOOKS[fit.candidate.look].under_ink
    return replace(first, second_opinion=opinion._replace(mends_notches=mended))


def judgement(first: Judgement, second: Judgement, weight: float) -> Judgement:
    """Of the blend. It is expected to gain what the better does, as their errors are partly the same."""
    parts = np.array([(each.removed**0.5, each.pattern_left, each.picture_taken) for each in (first, second)])
    size, left, picture = (np.array([1 - weight, weight]) @ parts).tolist()
    return Judgement(max(first.gain, second.gain), size**2, left, picture)
