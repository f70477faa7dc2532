"""Separation by the mark's spectrum: `signature` describes the pattern, and `cascade` takes it out.

The cascade's windows suit periods of a few pixels. A coarser pattern is separated on every `spacing`-th
pixel, once for each way of choosing them, so that every length follows the period and no harmonic is lost.
"""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Box, Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, Piece, area, divided
from refsep.methods.separate import cascade, hints, signature, strength
from refsep.methods.separate.signature import Signature
from refsep.methods.shared import period
from refsep.numerics.filters import blur
from refsep.options import Settings
from refsep.threads import even_spans, parallel

ADJUSTABLE = ("strength",)
USUAL_PERIOD = 9
"""Pixels are skipped to bring a longer period down to about this."""
MARGIN = 88
CONTEXT = 384
"""The side of the picture around the mark that the signature takes in. Both are in spaced pixels."""
MOST_PIECES = 8
MOST_CHANNELS = 4
"""That share their gains. A cube's bands go in groups of this many."""


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    periods = period.measure(canvas, mark)
    # A broad-band pattern needs room for its long waves too.
    length = settings.period or max(periods.main, 0.7 * periods.longest)
    spacing = max(1, min(round(length / USUAL_PERIOD), max(canvas.shape) // 16))
    pieces = sorted(divided(mark, signature.SIDE * spacing), key=lambda piece: -np.count_nonzero(piece.inside))
    pieces = pieces[:MOST_PIECES]
    samples = [sample for piece in pieces for sample in _samples(canvas, piece, spacing)]
    if not samples:
        raise RefsepError("the mark covers only no-data pixels: mark where the image has data")
    around, known = _surroundings(canvas, pieces[0], spacing)
    groups = even_spans(canvas.channels, MOST_CHANNELS)
    found = [_measured([(values[group], *rest) for values, *rest in samples], around[group], known) for group in groups]
    arrays = {item.name: np.array([getattr(each, item.name) for each in found]) for item in fields(Signature)}
    arrays["patterned"] = np.array([signature.patterned(each) for each in found])
    facts = {"marked_pixels": area(mark), "reference_size": area(tuple(pieces)), "spacing": spacing}
    facts |= {"thinned": area(tuple(pieces)) < area(mark)}
    contrast = float(np.sqrt(sum(signature.variance(each) for each in found) / canvas.channels))
    warning = "the mark holds no pattern, only smooth shading or noise, so nothing is removed: mark where it shows best"
    warnings = () if arrays["patterned"].any() else (warning,)
    return Learnt(replace(settings, period=length), arrays, facts | {"contrast": contrast}, warnings=warnings)


def _measured(samples: list[Any], around: np.ndarray, known: np.ndarray) -> Signature:
    """An edge along the pattern would make a tone pass for a broad band, and its look-alikes for part of it.

    So the mark is separated once, the edges in its residual are taken out, and it is measured again.
    """
    first = signature.measure([(values, window) for values, window, _ in samples], around, known)
    if not signature.patterned(first):
        return first
    plan = cascade.planned(first, cascade.fitted())

    def cleaned(sample: Any) -> tuple[np.ndarray, np.ndarray]:
        values, window, real = sample
        (pattern,) = cascade.extracted(values, real, (0, 0), [plan])
        residual = values - pattern
        return values - cascade.detail(residual - hints.without_edges(residual, real), real), window

    return signature.measure(parallel(cleaned, samples), around, known)


def _samples(canvas: Canvas, piece: Piece, spacing: int) -> list[tuple[np.ndarray, ...]]:
    """The piece's detail, its soft window and where it has data, on a few of the spaced grids."""
    spare, reach = signature.THICKNESS, 40
    tile = canvas.around(piece, ((spare + reach) * spacing,) * 2)
    inside = np.pad(piece.inside, [(0, -length % spacing) for length in piece.inside.shape])
    inside = inside.reshape(len(inside) // spacing, spacing, -1, spacing).max((1, 3))
    crop = np.s_[..., reach : reach + len(inside) + 2 * spare, reach : reach + inside.shape[1] + 2 * spare]
    real, samples = tile.real(), list[tuple[np.ndarray, ...]]()
    for start in range(0, spacing, -(-spacing // 3)):
        grid = np.s_[..., start::spacing, start::spacing]
        known = real[grid][crop]
        if (marked := np.pad(inside, spare) & known).any():
            samples.append(
                (cascade.detail(tile.values[grid], real[grid])[crop], signature.soft_window(marked) * known, known)
            )
    return samples


def _surroundings(canvas: Canvas, piece: Piece, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    size = np.minimum(canvas.shape, CONTEXT * spacing)
    centre = np.add((piece.top, piece.left), np.array(piece.inside.shape) // 2)
    tile = replace(canvas, plane=piece.plane).tile(Box(*np.clip(centre - size // 2, 0, canvas.shape - size), *size))
    known = tile.real()[::spacing, ::spacing]
    return cascade.detail(tile.values[:, ::spacing, ::spacing], known), known


def margin(learnt: Learnt) -> tuple[int, int]:
    return (MARGIN * learnt.facts["spacing"],) * 2


def _signature(learnt: Learnt, group: int) -> Signature:
    return Signature(*(learnt.arrays[item.name][group] for item in fields(Signature)))


def apply_jointly(patterns: Sequence[Learnt], tile: Tile, maps: Collection[str]) -> list[Estimate]:
    """Patterns of one spacing share a residual throughout. Finer ones are taken out before coarser ones."""
    # The cascade needs no mirrored border: it is told which pixels are missing.
    top, left = (min(start, reach) for start, reach in zip(tile.box[:2], tile.margin, strict=True))
    origin = tile.box.top - top, tile.box.left - left
    y, x = tile.margin[0] - top, tile.margin[1] - left
    within = np.s_[..., y : y + tile.image_shape[0] - origin[0], x : x + tile.image_shape[1] - origin[1]]
    values, known = tile.values[within], tile.real()[within]
    found = np.zeros((len(patterns), *values.shape), "f4")
    for spacing in sorted({learnt.facts["spacing"] for learnt in patterns}):
        rest = values - found.sum(0) if found.any() else values
        for number, group in enumerate(even_spans(len(values), MOST_CHANNELS)):
            chosen = [
                k for k, p in enumerate(patterns) if p.facts["spacing"] == spacing and p.arrays["patterned"][number]
            ]
            if chosen:
                signatures = [_signature(patterns[k], number) for k in chosen]
                strengths = [patterns[k].settings.strength for k in chosen]
                found[chosen, group] = _separated(rest[group], known, origin, spacing, signatures, strengths)
    box = np.s_[..., top : top + tile.box.rows, left : left + tile.box.cols]
    return [
        Estimate(
            pattern[box],
            maps={name: layer[box] for name, layer in _maps(learnt, pattern, values).items()} if maps else {},
        )
        for learnt, pattern in zip(patterns, found, strict=True)
    ]


def _separated(
    values: np.ndarray,
    known: np.ndarray,
    origin: tuple[int, int],
    spacing: int,
    signatures: list[Signature],
    strengths: list[float],
) -> np.ndarray:
    plans = [cascade.planned(each, cascade.fitted()) for each in signatures]
    out = np.zeros((len(plans), *values.shape), "f4")

    def on_grid(start: tuple[int, ...]) -> None:
        grid = np.s_[..., start[0] :: spacing, start[1] :: spacing]
        if known[grid].any():
            corner = (origin[0] + start[0]) // spacing, (origin[1] + start[1]) // spacing
            detail = cascade.detail(values[grid], known[grid])
            parts = cascade.extracted(detail, known[grid], corner, plans)
            for index, factor in enumerate(strengths):
                if factor != 1:
                    parts[index] = strength.adjusted(parts[index], detail - parts.sum(0), corner, factor)
            out[grid] = parts

    parallel(on_grid, np.ndindex(spacing, spacing))
    return out


def _maps(learnt: Learnt, pattern: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """`score` is the log of the pattern's share of the local detail, and `support` its contrast beside the mark's."""
    length, usual = learnt.settings.period or 1, learnt.facts["contrast"] ** 2 + 1e-20
    own, whole = blur(np.array([(part**2).mean(0) for part in (pattern, values - blur(values, length))]), length)
    return {
        "score": np.log((own + 1e-5 * usual) / (whole + 0.05 * usual)),
        "support": np.sqrt(2 * own / usual).clip(0, 1),
    }


def textons(learnt: Learnt) -> np.ndarray:
    """The mark's autocorrelation, which shows one cell of the pattern, and its log spectrum."""
    logs = learnt.arrays["calm"][0, -1]
    lags = np.fft.irfftn(np.exp2(logs - logs.max()) * signature.emphasis(), (signature.SIDE,) * 2, (1, 0))
    pictures = np.fft.fftshift([lags, signature.full_plane(logs)], (1, 2))
    pictures -= pictures.min((1, 2), keepdims=True)
    return (pictures / (pictures.max((1, 2), keepdims=True) + 1e-30))[:, None]
