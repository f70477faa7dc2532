"""For `--follow`: where a plane holds the marked pattern, turned or at another spacing.

Each small window's spectrum is laid out by angle and by the log of frequency, where a turn or a change of spacing is
only a shift. It is matched with the mark's at every shift. The pattern then grows from the windows that match as they
are, to neighbours that match at nearly the same shift, and so never jumps to what merely looks alike.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.engine.tiles import Box, Canvas, mapped
from refsep.marks.pieces import Piece
from refsep.methods.separate import logarithm
from refsep.methods.separate.far.points import evened
from refsep.threads import even_spans

SIDE, HOP = 40, 20
"""Of the windows, in spaced pixels."""
TURNS, RADII, RATIO = 18, 26, 1.115
"""Angles in half a turn; frequencies, each this much above the last."""
SCALES = 9
"""The most steps of `RATIO` either way."""
MATCH, BESIDE, FAINT = 0.55, 0.8, 0.12
"""A match has so high a cosine, that share of the window's best, and this share of the mark's strength."""
RIM = 16


@dataclass(frozen=True)
class Track:
    reached: np.ndarray
    """(down, across, scales), with a bit for each turn. Window (i, j) is centred on spaced pixel (i, j) x `HOP`."""

    def shifts(self, windows: tuple[slice, slice]) -> list[tuple[float, float]]:
        """The turns in radians, and the ratios of frequency, that were reached in some windows."""
        bits = np.bitwise_or.reduce(self.reached[windows], (0, 1), initial=0)
        scales, turns = np.nonzero(bits[:, None] >> np.arange(TURNS) & 1)
        return list(zip(turns * np.pi / TURNS, RATIO ** (scales - float(SCALES)), strict=True))


@cache
def _polar() -> np.ndarray:
    """From the bins of a window to (turns, radii), each a mean of the bins near it."""
    bins = (np.fft.rfftfreq(SIDE) + 1j * np.fft.fftfreq(SIDE)[:, None]).ravel()
    radii = 0.5 * RATIO ** np.arange(1.0 - RADII, 1)
    centres = (np.exp(1j * np.pi * np.arange(TURNS) / TURNS)[:, None] * radii).ravel()
    widths = np.maximum(0.5 / SIDE, 0.1 * abs(centres))
    near = sum(np.exp(-0.5 * (abs(bins[:, None] - sign * centres) / widths) ** 2) for sign in (1, -1))
    near = near * np.where(bins.real == 0, 0.5, 1)[:, None]
    return np.asarray(near / np.sqrt(near.sum(0)), "f4")


def _spectra(canvas: Canvas, mixing: str | None, spacing: int, windows: Box) -> np.ndarray:
    """(down, across, turns, radii) of a box of windows."""
    top, left, rows, cols = (n * HOP * spacing for n in windows)
    reach = (SIDE // 2 + RIM) * spacing
    values, known = logarithm.mixed(canvas.tile(Box(top, left, rows, cols), (reach, reach)), mixing)
    shape = (len(known) // spacing, spacing, -1, spacing)
    values, known = values[:4].reshape(len(values[:4]), *shape).mean((2, 4)), known.reshape(shape).mean((1, 3)) > 0.5
    blocks = sliding_window_view(evened(values, known)[:, RIM:-RIM, RIM:-RIM], (SIDE, SIDE), (1, 2))
    taper = np.hanning(SIDE + 2)[1:-1] ** 0.75
    spectra = np.fft.rfft2(blocks[:, :-HOP:HOP, :-HOP:HOP] * np.outer(taper, taper).astype("f4"))
    power = (spectra.real**2 + spectra.imag**2).sum(0)
    return (power.reshape(*power.shape[:2], -1) @ _polar()).reshape(*power.shape[:2], TURNS, RADII)


def template(canvas: Canvas, piece: Piece, mixing: str | None, spacing: int) -> np.ndarray:
    """The mean of the windows nearest the middle of a piece of the mark."""
    y, x = np.nonzero(piece.inside)
    middle = np.argmin(np.hypot(y - y.mean(), x - x.mean()))
    centre = (np.array([y[middle] + piece.top, x[middle] + piece.left]) / (HOP * spacing)).round().astype(int)
    more = int(min(piece.inside.shape) >= 2 * SIDE * spacing)
    first = np.maximum(centre - more, 0)
    windows = Box(int(first[0]), int(first[1]), 1 + 2 * more, 1 + 2 * more)
    return _spectra(canvas, mixing, spacing, windows).mean((0, 1))


def _matches(canvas: Canvas, mixing: str | None, spacing: int, marked: np.ndarray, windows: Box) -> np.ndarray:
    spectra = _spectra(canvas, mixing, spacing, windows)
    spectra = (spectra - np.median(spectra, (2, 3), keepdims=True)).clip(0).reshape(*spectra.shape[:2], -1)
    marked = np.pad((marked - np.median(marked)).clip(0), [(0, 0), (SCALES, SCALES)])
    copies = [
        np.roll(marked, (t, s), (0, 1))[:, SCALES:-SCALES] for s in range(-SCALES, SCALES + 1) for t in range(TURNS)
    ]
    size = np.linalg.norm(marked) + 1e-20
    along = spectra @ np.reshape(copies, (len(copies), -1)).T / size
    cosines = along / (np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-20)
    good = (cosines > np.maximum(MATCH, BESIDE * cosines.max(2, keepdims=True))) & (along > FAINT * size)
    return (good.reshape(*good.shape[:2], -1, TURNS) << np.arange(TURNS)).sum(3, "u4")


def tracked(canvas: Canvas, mixing: str | None, spacing: int, marked: np.ndarray) -> Track:
    counts = [round(length / (HOP * spacing)) + 1 for length in canvas.shape]
    down, across = (even_spans(count, max(1024 // (HOP * spacing), 4)) for count in counts)
    boxes, good = [Box.of(y, x) for y in down for x in across], np.zeros((*counts, 2 * SCALES + 1), "u4")
    work = partial(_matches, canvas.alone(), mixing, spacing, marked)
    for box, found in zip(boxes, mapped(canvas.mapper, work, boxes), strict=True):
        good[box.slices] = found
    return Track(grown(good))


def grown(good: np.ndarray) -> np.ndarray:
    """Those matches that a chain of small steps joins to one that is neither turned nor scaled."""
    good = np.pad(good, [(1, 1), (1, 1), (0, 0)])
    reached = np.zeros_like(good)
    reached[..., SCALES] = good[..., SCALES] & 1
    y, x = np.nonzero(reached[..., SCALES])
    while len(y):
        near = reached[y, x]
        near = near | near << 1 | near >> 1 | near >> (TURNS - 1) | near << (TURNS - 1)
        near |= np.pad(near[:, 1:], [(0, 0), (0, 1)]) | np.pad(near[:, :-1], [(0, 0), (1, 0)])
        changed = []
        for down, across in np.ndindex(3, 3):
            there = y + down - 1, x + across - 1
            more = near & good[there] & ~reached[there]
            reached[there] |= more
            changed.append(np.ravel_multi_index(there, good.shape[:2])[more.any(1)])
        y, x = np.divmod(np.unique(np.concatenate(changed)), good.shape[1])
    return reached[1:-1, 1:-1]
