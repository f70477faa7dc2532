"""Rendering fitted patterns on one tile, with the transforms that come before and after the estimators."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from refsep.engine.method import Pass
from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Box, Tile
from refsep.methods.separate.estimators.interface import Pixels
from refsep.methods.separate.estimators.spectral.reference import channel_blocks
from refsep.methods.separate.estimators.spectral.render import CascadeFit, render_jointly
from refsep.methods.separate.model import FixedPatternModel, PatternModel
from refsep.methods.separate.rendering import diagnostics, joint_patterns
from refsep.methods.separate.rendering.fitted_plane import FittedPlane, SecondOpinion, Separated
from refsep.methods.separate.signal import highpass
from refsep.methods.separate.signal.polyphase import Phase
from refsep.methods.separate.transforms import logarithm, noise_gate, notches, strength
from refsep.methods.separate.transforms.chroma import ChromaOnly
from refsep.methods.separate.transforms.colour_wiener_filter import ColourFilter
from refsep.methods.separate.transforms.domain import Domain
from refsep.methods.separate.transforms.keep_sample import Protection
from refsep.numerics.filters import reach


def plan(patterns: Sequence[Learnt[PatternModel]]) -> list[Pass]:
    """A pass for each group of patterns that can be estimated jointly."""
    passes = []
    for members in joint_patterns.split(patterns):
        fixed = isinstance(patterns[members[0]].state, FixedPatternModel)
        passes.append(Pass(members, _apply_fixed if fixed else _apply, max(margin(patterns[k]) for k in members)))
    return passes


def margin(learnt: Learnt[PatternModel]) -> tuple[int, int]:
    """The rows and columns that a tile needs around it. It is the cascade's, if that or an STFT filter may run."""
    model, needed = learnt.state, 0
    if not isinstance(model, FixedPatternModel):
        filtered = isinstance(model.reference.protection, Protection) or learnt.settings.strength > 1
        idle = model.never_falls_back and not filtered
        needed = max(each.margin for each in model.candidates if not (each.fallback and idle))
    return (needed or reach(2 * (learnt.settings.period or 1)) + logarithm.REACH,) * 2


def gain_sigma(learnt: Learnt[Any]) -> float:
    """The sigma over which a pattern that multiplies has a mean gain of 1."""
    return min(2 * (learnt.settings.period or 1), 12 * learnt.state.reference.stride)


def separate(patterns: Sequence[Learnt[FittedPlane]], tile: Tile, unit_gain: bool = True) -> Separated:
    """One joint group. Unless `unit_gain` is off, what the cascade takes of a gain is made to keep the brightness."""
    lead = patterns[0].state
    if lead.rendered and len(patterns) == 1 and patterns[0].settings.strength == 1 and unit_gain:
        box = tile.box.grown(tile.margin, tile.image_shape)
        estimates, values = (part[..., *box.slices] for part in lead.rendered[:2])
    else:
        estimates, values, box = _whole_estimates(patterns, tile, unit_gain)
    estimates = estimates * np.array([each.state.share for each in patterns], "f4")[:, None, None, None]
    for estimate, learnt in zip(estimates, patterns if unit_gain else (), strict=False):
        _levelled(learnt, estimate)
    if opinion := lead.second_opinion:
        estimates = _blend(patterns[0], opinion, estimates, tile)
        if opinion.mends_notches:
            estimates = _mended(estimates, opinion.mends_notches, lead.domain, tile)
    return Separated(estimates, values, box)


def _blend(learnt: Learnt[FittedPlane], opinion: SecondOpinion, estimates: np.ndarray, tile: Tile) -> np.ndarray:
    domain, other = learnt.state.domain, separate([learnt.holding(opinion.fitted)], tile).patterns
    if domain.multiplies:
        other = logarithm.of_part(other, domain.above_dark(tile)[_within_the_image(tile)[1]])
    level = opinion.level * min(learnt.settings.strength, 1)
    return np.asarray(estimates + opinion.weight * (other - estimates) + level, "f4")


def _mended(estimates: np.ndarray, share: float, domain: Domain, tile: Tile) -> np.ndarray:
    crop = _within_the_image(tile)[1]
    light = domain.above_dark(tile)[crop]
    pattern = logarithm.to_shares(estimates) * light if domain.multiplies else estimates
    pattern = pattern - np.float32(share) * notches.made(tile.values[crop], pattern[0])
    return logarithm.of_part(pattern, light) if domain.multiplies else pattern


def _whole_estimates(patterns: Sequence[Learnt[FittedPlane]], tile: Tile, unit_gain: bool) -> Separated:
    lead, domain = patterns[0].state, patterns[0].state.domain
    values, known, box, crop = _read(tile, domain)
    values = lead.reference.colour_space.forward(values)
    settled = sum((each.render(box) for each in lead.components if not each.needs_pixels), np.zeros_like(values))
    pixels = Pixels(values - settled, settled, known, np.zeros_like(known), tile.box, tile.image_shape)
    pixels = _suppress_outliers(patterns, pixels) if lead.filters else pixels
    estimates, values = _render(patterns, box, pixels), pixels.values + settled
    for estimate, learnt in zip(estimates, patterns, strict=True):
        reference = learnt.state.reference
        if isinstance(reference.colours, ColourFilter):
            residual, light = (values - estimates.sum(0)) * known, domain.illumination(tile)[crop]
            missing = None if tile.missing is None else tile.missing[crop]
            estimate[...] = reference.colours.apply(estimate, residual, light, missing, box, reference.stride)
        estimate[...] = reference.colour_space.inverse(estimate)
    if unit_gain and domain.multiplies and lead.filters:
        for estimate, learnt in zip(estimates, patterns, strict=True):
            estimate[...] = settled + logarithm.to_unit_gain(estimate - settled, gain_sigma(learnt))
    return Separated(estimates, values, box)


def _apply(patterns: Sequence[Learnt[FittedPlane]], tile: Tile, maps: Collection[str]) -> list[Estimate]:
    (learnt, *others), fitted = patterns, patterns[0].state
    if others or maps or not _is_settled(learnt):
        return _as_estimates(patterns, separate(patterns, tile), tile, maps)
    total = fitted.components[0].render(tile.box) * np.float32(fitted.share * learnt.settings.strength)
    for component in fitted.components[1:]:
        total += component.render(tile.box) * np.float32(fitted.share * learnt.settings.strength)
    return _as_estimates(patterns, Separated(_levelled(learnt, total)[None], total, tile.box), tile, maps)


def _is_settled(learnt: Learnt[FittedPlane]) -> bool:
    """Whether its pattern is known without a look at the pixels, as that of stripes is."""
    fitted, reference = learnt.state, learnt.state.reference
    filtered = isinstance(reference.protection, Protection) or isinstance(reference.colours, ColourFilter)
    filtered = filtered or learnt.settings.strength > 1 or isinstance(reference.colour_space, ChromaOnly)
    return bool(fitted.components) and not (filtered or fitted.filters or fitted.second_opinion)


def _levelled(learnt: Learnt[FittedPlane], estimate: np.ndarray) -> np.ndarray:
    if learnt.state.level is not None:
        estimate += learnt.state.level * np.float32(min(learnt.settings.strength, 1) ** 2)
    return estimate


def _apply_fixed(patterns: Sequence[Learnt[FittedPlane]], tile: Tile, maps: Collection[str]) -> list[Estimate]:
    """A fixed pattern has been through every transform already."""
    (learnt,) = patterns
    values, _, box, _ = _read(tile, learnt.state.domain)
    pattern = learnt.state.components[0].render(box) * np.float32(learnt.settings.strength * learnt.state.share)
    return _as_estimates(patterns, Separated(pattern[None], values, box), tile, maps)


def _read(tile: Tile, domain: Domain) -> tuple[np.ndarray, np.ndarray, Box, tuple[Any, ...]]:
    """A tile in the additive domain and where it is known, without what was mirrored; that box; and its index.

    The cascade needs no mirrored border, as it is told which pixels are missing.
    """
    (box, crop), (values, known) = _within_the_image(tile), domain.forward(tile)
    return values[crop], known[crop], box, crop


def _within_the_image(tile: Tile) -> tuple[Box, tuple[Any, ...]]:
    box = tile.box.grown(tile.margin, tile.image_shape)
    return box, np.s_[..., *box.within(Box(tile.box.top - tile.margin[0], tile.box.left - tile.margin[1], 0, 0))]


def _suppress_outliers(patterns: Sequence[Learnt[FittedPlane]], pixels: Pixels) -> Pixels:
    """By the limits of the strongest pattern, so that no pattern is taken for an outlier."""
    references = (learnt.state.reference for learnt in patterns)
    strongest = max(references, key=lambda each: each.limits.threshold if each.limits else np.inf)
    if not strongest.limits:
        return pixels
    values, spikes = strongest.limits.suppress(pixels.values, strongest.stride)
    return pixels._replace(values=values, spikes=spikes)


def _render(patterns: Sequence[Learnt[FittedPlane]], box: Box, pixels: Pixels) -> np.ndarray:
    """Patterns of one stride share a residual throughout. Finer ones are taken out before coarser ones."""
    estimates = np.zeros((len(patterns), *pixels.values.shape), "f4")
    for stride in sorted({learnt.state.reference.stride for learnt in patterns}):
        rest = pixels._replace(values=pixels.values - estimates.sum(0)) if estimates.any() else pixels
        members = [k for k, learnt in enumerate(patterns) if learnt.state.reference.stride == stride]
        filtered = _render_filters([patterns[k].state for k in members], box, rest)
        for index, block in enumerate(channel_blocks(len(rest.values))):
            residual = partial(_residual, rest, filtered, block)
            for k, own in zip(members, filtered, strict=True):
                reference, factor = patterns[k].state.reference, patterns[k].settings.strength
                estimate = noise_gate.apply(own[block], reference.spectra[index], box, stride) + rest.removed[block]
                estimate = strength.apply(estimate, factor, residual, box, stride)
                estimates[k, block] = reference.protection.apply(estimate, index, box, stride)
    return estimates


def _render_filters(fits: list[FittedPlane], box: Box, pixels: Pixels) -> np.ndarray:
    """The sum of each pattern's filters. In a joint group, each has the cascade and nothing else."""
    if len(fits) > 1:
        cascades = [each for fit in fits for each in fit.filters if isinstance(each, CascadeFit)]
        return render_jointly(cascades, box, pixels)
    total = np.zeros((1, *pixels.values.shape), "f4")
    for index, component in enumerate(fits[0].filters):
        rest = pixels._replace(values=pixels.values - total[0], removed=pixels.removed + total[0]) if index else pixels
        total += component.render(box, rest)
    return total


def _residual(pixels: Pixels, filtered: np.ndarray, block: slice, phase: Phase) -> np.ndarray:
    """The detail that the filters have left, in one phase of a block of channels."""
    seen = (pixels.known & ~pixels.spikes)[phase.pixels]
    return (highpass.detail(pixels.values[block][phase.pixels], seen) - filtered[:, block][phase.pixels].sum(0)) * seen


def _as_estimates(
    patterns: Sequence[Learnt[FittedPlane]], done: Separated, tile: Tile, maps: Collection[str]
) -> list[Estimate]:
    domain, crop = patterns[0].state.domain, np.s_[..., *tile.box.within(done.box)]
    results, estimates = logarithm.to_shares(done.patterns[crop]) if domain.multiplies else done.patterns[crop], []
    if domain.dark_level is not None:
        results *= tile.trimmed(domain.above_dark(tile))
    relative = domain.multiplies and domain.dark_level is None
    for learnt, additive, result in zip(patterns, done.patterns, results, strict=True):
        layers = diagnostics.maps(learnt, additive, done.values) if maps else {}
        estimates.append(Estimate(result, maps={name: a[crop] for name, a in layers.items()}, relative=relative))
    return estimates
