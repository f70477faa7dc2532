"""Measuring the reference on a mark: its power spectra, its colours, and what is to be protected."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from refsep.marks.pieces import Mark, area
from refsep.methods.separate.estimators.interface import Search
from refsep.methods.separate.estimators.spectral import cascade, mark_samples
from refsep.methods.separate.estimators.spectral.mark_samples import Sample, View
from refsep.methods.separate.estimators.spectral.reference import MOST_CHANNELS, Reference, channel_blocks
from refsep.methods.separate.estimators.spectral.schedule import EARLY_EXIT
from refsep.methods.separate.signal import highpass, power_spectra
from refsep.methods.separate.signal.power_spectra import PowerSpectra
from refsep.methods.separate.transforms import chroma, keep_sample
from refsep.methods.separate.transforms.colour_wiener_filter import AnyColour, ColourFilter
from refsep.numerics import poisson
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.threads import both, parallel

FOLLOWED = 2.5
"""A pattern that is followed may grow this much stronger before it counts as an outlier."""
EDGE = 6.0
"""A gradient with this many times the usual energy is an edge."""
HOLDS_THE_PATTERN = (
    "the sample to keep holds the marked pattern too, so only what it holds beyond that is spared: "
    "choose it where the pattern is absent"
)
TOO_SMALL = "the sample to keep is too small to be told from the pattern: choose a larger one"


class Measured(NamedTuple):
    spectra: list[PowerSpectra]
    """For each block of channels."""
    colours: ColourFilter | AnyColour
    background: tuple[np.ndarray, np.ndarray]
    """The detail around the mark, and where it is known."""


def measure(search: Search, refine: bool) -> tuple[Reference, tuple[str, ...]]:
    """The reference, and any warnings. To `refine` it is to measure the mark a second time, without its edges."""
    pieces = mark_samples.pieces(search.marks.pattern, search.stride)
    view = View(search.canvas, search.stride, search.plane.domain)
    view = view._replace(limits=mark_samples.limits(view, pieces[0], FOLLOWED if search.settings.follow else 1))
    measured = _measure_blocks(view, pieces, refine, search.settings.kind)
    # The components before the cascade were fitted in all the channels, so after any of them it has no choice.
    if isinstance(measured.colours, ColourFilter) and not search.plane.removed:
        view = view._replace(colour_space=chroma.colour_space(measured.colours.covariance))
        if isinstance(view.colour_space, chroma.ChromaOnly):
            measured = _measure_blocks(view, pieces, refine, search.settings.kind)
    spectra, protected, warnings = _without_sample(view, measured, search.marks.keep, search.settings.period or 1)
    contrast = float(np.sqrt(sum(each.variance() for each in spectra) / search.canvas.channels))
    reference = Reference(
        PowerSpectra.stack(spectra), np.array([*map(_has_detail, spectra)]), search.stride, contrast, view.limits
    )
    return replace(reference, colour_space=view.colour_space, colours=measured.colours, protection=protected), warnings


def _has_detail(spectra: PowerSpectra) -> bool:
    return bool(spectra.variance() > highpass.ROUNDING)


def _measure_blocks(view: View, pieces: Mark, refine: bool, kind: str | None) -> Measured:
    around, samples = both(
        lambda: mark_samples.background(view, pieces[0]), lambda: mark_samples.cut(view, pieces, "the mark")
    )
    detail, known = around
    samples = [*map(mark_samples.without_lines, samples)] if kind in ("screen", "waves") else samples
    spectra, colours = zip(
        *(
            _measure_block(mark_samples.of_channels(samples, block), detail[block], known, refine)
            for block in channel_blocks(view.canvas.channels)
        ),
        strict=True,
    )
    return Measured(
        [*spectra], colours[0] if 1 < view.canvas.channels <= MOST_CHANNELS else AnyColour(), (detail, known)
    )


def _measure_block(
    samples: list[Sample], around: np.ndarray, known: np.ndarray, refine: bool
) -> tuple[PowerSpectra, ColourFilter | AnyColour]:
    """An edge along the pattern would make a tone pass for a broad band, and its look-alikes for part of it.

    So the mark is separated once, the edges in its residual are taken out, and it is measured again. That separation
    also shows the pattern's colours.
    """
    first = power_spectra.measure([(sample.detail, sample.window) for sample in samples], around, known)
    if not (refine and _has_detail(first)):
        return first, AnyColour()
    plan = cascade.prepare(first, count=EARLY_EXIT)

    def without_edges(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        (pattern,) = cascade.run(sample.detail, sample.known, (0, 0), [plan])
        return sample.detail - highpass.detail(_edges(sample.detail - pattern, sample.known), sample.known), pattern

    details, patterns = zip(*parallel(without_edges, samples), strict=True)
    windows = [sample.window for sample in samples]
    parts = (patterns, [sample.light for sample in samples], windows)
    colours = ColourFilter.measure(
        *(np.concatenate([a.reshape(*a.shape[:-2], -1) for a in part], -1) for part in parts)
    )
    return power_spectra.of_pieces([*zip(details, windows, strict=True)], first.background), colours


def _edges(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The image made of those gradients of a residual that are far steeper than is usual in it."""
    down, across = poisson.gradients(residual)
    inner = known & np.roll(known, -1, 0) & np.roll(known, -1, 1)
    energy = blur((down**2 + across**2).sum(0) * inner, 1.0)
    steep = inner - inner / (1 + (energy / (EDGE * median(energy[known]) + 1e-20)).clip(0, 1e6) ** 2)
    return poisson.integrate((down * steep).astype("f8"), (across * steep).astype("f8"))


def _without_sample(
    view: View, measured: Measured, keep: Mark, period: float
) -> tuple[list[PowerSpectra], keep_sample.Protection | keep_sample.NoProtection, tuple[str, ...]]:
    """The mark's spectra less those of what must stay; the protection of that; and any warnings."""
    if not keep:
        return measured.spectra, keep_sample.NoProtection(), ()
    samples = mark_samples.cut(view, mark_samples.pieces(keep, view.stride), "the sample to keep")
    detail, known = measured.background
    spared = (
        power_spectra.measure([sample[:2] for sample in mark_samples.of_channels(samples, block)], detail[block], known)
        for block in channel_blocks(view.canvas.channels)
    )
    marked, protected, distinct = zip(*map(keep_sample.subtract, measured.spectra, spared), strict=True)
    warnings = [HOLDS_THE_PATTERN] * (not all(distinct)) + [TOO_SMALL] * (area(keep) < (2 * period) ** 2 + 256)
    return [*marked], keep_sample.Protection(np.array(protected)), tuple(warnings)
