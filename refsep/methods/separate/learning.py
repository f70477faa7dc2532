"""From a mark to the signature of its pattern.

The cascade's windows suit periods of a few pixels. A coarser pattern is measured and separated on every `spacing`-th
pixel, once for each way of choosing them, so that every length follows the period and no harmonic is lost.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from refsep.engine.model import Coverage, Learnt
from refsep.engine.tiles import Box, Canvas
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, Piece, area, divided
from refsep.methods.separate import cascade, evidence, hints, signature
from refsep.methods.separate.signature import Signature
from refsep.methods.shared import period
from refsep.options import Settings
from refsep.threads import even_spans, parallel

USUAL_PERIOD = 9
"""Pixels are skipped to bring a longer period down to about this."""
CONTEXT = 384
"""The side of the picture around the mark that the signature takes in, in spaced pixels."""
MOST_PIECES = 8
MOST_CHANNELS = 4
"""That share their gains. A cube's bands go in groups of this many."""


@dataclass(frozen=True)
class Marked:
    """What `separate` learns of one pattern."""

    signatures: Signature
    """Each of its arrays has a first axis for the groups of channels."""
    patterned: np.ndarray
    """For each group: whether the mark holds a pattern there at all."""
    spacing: int
    contrast: float
    """The root mean square of the mark's detail."""


class Sample(NamedTuple):
    """A piece of the mark on one spaced grid."""

    detail: np.ndarray
    window: np.ndarray
    known: np.ndarray


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Marked]:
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
    found = [_measured([s._replace(detail=s.detail[group]) for s in samples], around[group], known) for group in groups]
    patterned = np.array([evidence.patterned(each) for each in found])
    contrast = float(np.sqrt(sum(each.variance() for each in found) / canvas.channels))
    warning = "the mark holds no pattern, only smooth shading or noise, so nothing is removed: mark where it shows best"
    return Learnt(
        replace(settings, period=length),
        Marked(Signature.stacked(found), patterned, spacing, contrast),
        Coverage.of(area(tuple(pieces)), area(mark)),
        warnings=() if patterned.any() else (warning,),
    )


def _measured(samples: list[Sample], around: np.ndarray, known: np.ndarray) -> Signature:
    """An edge along the pattern would make a tone pass for a broad band, and its look-alikes for part of it.

    So the mark is separated once, the edges in its residual are taken out, and it is measured again.
    """
    first = signature.measure([(sample.detail, sample.window) for sample in samples], around, known)
    if not evidence.patterned(first):
        return first
    plan = cascade.planned(first)

    def cleaned(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        values, window, real = sample
        (pattern,) = cascade.extracted(values, real, (0, 0), [plan])
        residual = values - pattern
        return values - cascade.detail(residual - hints.without_edges(residual, real), real), window

    return signature.measure(parallel(cleaned, samples), around, known)


def _samples(canvas: Canvas, piece: Piece, spacing: int) -> list[Sample]:
    """The piece's detail, its soft window and where it has data, on a few of the spaced grids."""
    spare, reach = signature.THICKNESS, 40
    tile = canvas.around(piece, ((spare + reach) * spacing,) * 2)
    inside = np.pad(piece.inside, [(0, -length % spacing) for length in piece.inside.shape])
    inside = inside.reshape(len(inside) // spacing, spacing, -1, spacing).max((1, 3))
    crop = np.s_[..., reach : reach + len(inside) + 2 * spare, reach : reach + inside.shape[1] + 2 * spare]
    real, samples = tile.real(), list[Sample]()
    for start in range(0, spacing, -(-spacing // 3)):
        grid = np.s_[..., start::spacing, start::spacing]
        known = real[grid][crop]
        if (marked := np.pad(inside, spare) & known).any():
            detail = cascade.detail(tile.values[grid], real[grid])[crop]
            samples.append(Sample(detail, signature.soft_window(marked) * known, known))
    return samples


def _surroundings(canvas: Canvas, piece: Piece, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    size = np.minimum(canvas.shape, CONTEXT * spacing)
    centre = np.add((piece.top, piece.left), np.array(piece.inside.shape) // 2)
    tile = replace(canvas, plane=piece.plane).tile(Box(*np.clip(centre - size // 2, 0, canvas.shape - size), *size))
    known = tile.real()[::spacing, ::spacing]
    return cascade.detail(tile.values[:, ::spacing, ::spacing], known), known
