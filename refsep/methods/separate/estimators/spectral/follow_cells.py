"""For `--follow`: each cell of the image is separated by power spectra of its own, and the cells are blended.

A cell's spectra are measured wherever `tracking` reached in it. They are then limited to what the mark's could have
become by turning and scaling, so that a pattern which only crosses the cell is not taken up.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.spectral import cascade
from refsep.methods.separate.estimators.spectral.tracking import HOP, Track
from refsep.methods.separate.signal import power_spectra
from refsep.methods.separate.signal.power_spectra import SIDE, PowerSpectra
from refsep.methods.separate.signal.stft import full_plane
from refsep.numerics.tapers import feather

CELL = 176
"""The largest side of a cell. Like every length here, it is in decimated pixels."""
SMALL_CELL = 64
"""That for stripes which swerve, as the cascade takes a wide arc of directions for noise."""
FEATHER = 12
"""How far a cell fades into the next."""
CONTEXT = 6
"""How much further than that its cascade sees."""
MARGIN = CELL + 2 * FEATHER + CONTEXT + 16
HEADROOM = 2.0
"""By so much a cell's spectrum may rise above the turned and scaled copies of the mark's."""
BEYOND = 2.3
"""So many windows from any that was reached, the mark's own spectra take over."""
COPIES = 48
"""At most so many of those copies are made for a cell."""


class Detail(NamedTuple):
    """The detail of a box of the decimated image."""

    detail: np.ndarray
    known: np.ndarray
    box: Box


@dataclass(frozen=True)
class Cell:
    box: Box
    """With its feathers, in decimated pixels of the whole image."""
    weights: np.ndarray
    plan: cascade.Plan


def _spans(length: int, wanted: slice, side: int) -> list[tuple[slice, np.ndarray]]:
    """Along one axis: the cells that touch a span, and their feathers, which sum to 1."""
    edges = np.linspace(0, length, -(-length // side) + 1).round().astype(int).tolist()
    spans = []
    for start, stop in pairwise(edges):
        span = slice(max(start - FEATHER, 0), min(stop + FEATHER, length))
        if span.start < wanted.stop and wanted.start < span.stop:
            spans.append((span, feather(span.stop - span.start, 2 * (start - span.start), 2 * (span.stop - stop))))
    return spans


def _clip(box: Box, corner: tuple[int, int], shape: tuple[int, ...]) -> Box:
    """As much of a box as an array with this corner holds."""
    ends = zip(box.slices, corner, shape, strict=True)
    return Box.of(*(slice(max(span.start, at), max(min(span.stop, at + n), span.start, at)) for span, at, n in ends))


def plan_cells(shown: Detail, wanted: Box, shape: tuple[int, int], marked: PowerSpectra, track: Track) -> list[Cell]:
    """The cells that touch the `wanted` box of an image of this shape."""
    detail, known, held = shown
    plain, copy = cascade.prepare(marked), lru_cache(256)(partial(_copy, _spectra(marked)))

    def plan_cell(spans: tuple[tuple[slice, np.ndarray], ...]) -> list[Cell]:
        box, weights = Box.of(spans[0][0], spans[1][0]), np.outer(spans[0][1], spans[1][1])
        seen = _clip(box, held[:2], known.shape)
        if not (seen.rows and seen.cols):
            return []
        values, there = detail[:, *seen.within(held)], known[seen.within(held)]
        if (inside := (track.near(seen, 0) > 0.4) & there).sum() < HOP**2 / 2:
            return [Cell(box, weights, plain)]
        near, window = track.near(box, BEYOND), power_spectra.tight_soft_window(inside) * there
        own = _limit(power_spectra.measure([(values, window + 1e-6)], values, there), copy, track.shifts(seen))
        rest = [Cell(box, weights * (1 - near), plain)] if near.min() < 0.99 else []
        return [Cell(box, weights * near, cascade.prepare(own)), *rest]

    down, across = (
        _spans(length, span, SMALL_CELL if track.swerves else CELL)
        for length, span in zip(shape, wanted.slices, strict=True)
    )
    return [cell for some in threads.parallel(plan_cell, [(y, x) for y in down for x in across]) for cell in some]


def _spectra(marked: PowerSpectra) -> np.ndarray:
    return np.exp2([full_plane(logs) for logs in marked.edge_suppressed[:3] - marked.edge_suppressed.max()])


def _copy(spectra: np.ndarray, turn: float, ratio: float) -> np.ndarray:
    """The mark's spectra, as they would be if the pattern were turned, and its frequencies scaled, by so much."""
    source = (np.fft.fftfreq(SIDE) + 1j * np.fft.rfftfreq(SIDE)[:, None]) * (SIDE * np.exp(-1j * turn) / ratio)
    y, x = (np.rint(part.clip(-SIDE // 2, SIDE // 2)).astype(int) for part in (source.imag, source.real))
    return np.asarray(spectra[:, y, x] / ratio**2, "f4")


def _limit(
    own: PowerSpectra, copy: Callable[[float, float], np.ndarray], shifts: list[tuple[float, float]]
) -> PowerSpectra:
    """A cell's own spectra, cut down to the copies of the mark's at the shifts that were tracked there."""
    chosen = np.random.default_rng(0).permutation(len(shifts))[:COPIES]
    copies = reduce(np.maximum, (copy(*shifts[index]) for index in chosen)).astype("f8")
    peaks, measured = (copies[2] * power_spectra.whitening()) ** 2, np.exp2(own.edge_suppressed[2].astype("f8"))
    most = copies[2] * HEADROOM * (measured / copies[2])[peaks > 0.05 * peaks.max()].max()
    # The copies are added, for the small patches that the cell's own spectrum hardly shows.
    # They are only so exact, so the large windows get those of a smaller one.
    fill = copies[[0, 1, 2, 2, 2]] * (peaks * measured).sum() / (peaks * copies[2]).sum()
    kept = (most / measured).clip(max=1)
    weighted, plain = (
        np.log2(np.exp2(logs.astype("f8")) * kept + fill).astype("f4") for logs in (own.edge_suppressed, own.plain)
    )
    return replace(own, edge_suppressed=weighted, plain=plain)


def run(
    detail: np.ndarray, known: np.ndarray, corner: tuple[int, int], cells: list[Cell], bridged: np.ndarray
) -> np.ndarray:
    """As `cascade.run` gives it, for one pattern."""
    held, out = Box(*corner, *known.shape), np.zeros((1, *detail.shape), "f4")

    def separate(cell: Cell) -> tuple[Box, np.ndarray]:
        top, left, rows, cols = cell.box
        wider = _clip(Box(top - CONTEXT, left - CONTEXT, rows + 2 * CONTEXT, cols + 2 * CONTEXT), corner, known.shape)
        box, place = _clip(cell.box, corner, known.shape), wider.within(held)
        with threads.limited(1):
            pattern = cascade.run(detail[:, *place], known[place], wider[:2], [cell.plan], bridged[place])
        return box, pattern[..., *box.within(wider)] * cell.weights[box.within(cell.box)]

    for box, part in threads.parallel(separate, cells, 1):
        out[..., *box.within(held)] += part
    return out
