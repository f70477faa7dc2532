"""For `--follow`: tracking the marked pattern across a plane as it turns and changes its spacing.

Each small window's power spectrum is laid out in log-polar coordinates, where a rotation or a change of scale is only a
shift (Reddy and Chatterji, 1996). It is correlated with the mark's at every shift. The track is then grown as a region,
from the windows that match as they are to neighbours that match at nearly the same shift. So it never jumps to
something that merely looks alike.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.engine.tiles import Box, mapped
from refsep.marks.pieces import Piece
from refsep.methods.separate.estimators.spectral.mark_samples import View
from refsep.methods.separate.signal.highpass import normalised_detail
from refsep.numerics.filters import blur
from refsep.numerics.tapers import hann_2d
from refsep.threads import even_spans

SIDE = 40
"""The side of the windows, in decimated pixels."""
HOP = 20
"""The distance from one window to the next."""
TURNS, RADII = 18, 26
"""The size of a log-polar spectrum: its angles in half a turn, and its frequencies."""
RATIO = 1.115
"""The ratio of each of those frequencies to the one below."""
SCALES = 17
"""The pattern's spacing may change by so many steps of `RATIO`, either way."""
MATCH = 0.55
"""A window matches a shifted template only if the cosine between them is above this."""
BESIDE = 0.8
"""That cosine must also be above this share of the best at any shift."""
FAINT = 0.12
"""And the window must hold more than this share of the template's strength."""
STRONGEST = 3.0
"""A window with so many times the mark's contrast holds something else, and is not followed into."""
RIM = 36


@dataclass(frozen=True)
class Track:
    reached: np.ndarray
    """(down, across, scales), with a bit for each turn. Window (i, j) is centred on decimated pixel (i, j) x `HOP`."""
    barred: np.ndarray
    """(down, across): the windows that are too strong."""
    swerves: bool
    """The pattern has one direction in a window, and often a very different one a few windows on."""

    def near(self, box: Box, windows: float) -> np.ndarray:
        """For a box of decimated pixels: 1 up to so many windows from one that was reached, and 0 from one more on."""
        reach = int(windows) + 2
        places = [np.arange(span.start, span.stop) / HOP for span in box.slices]
        y, x = (
            np.arange(max(int(at[0]) - reach, 0), min(int(at[-1]) + reach + 1, n))
            for at, n in zip(places, self.reached.shape, strict=False)
        )
        there = np.argwhere(self.reached[y[:, None], x].any(2))
        distance = np.hypot(y[:, None, None] - y[there[:, 0]], x[:, None] - x[there[:, 1]]).min(2, initial=np.inf)
        down, across = (
            (1 - abs(at.clip(max=k[-1])[:, None] - k)).clip(0) for at, k in zip(places, (y, x), strict=True)
        )
        return np.asarray(down @ ((distance <= windows) & ~self.barred[y[:, None], x]) @ across.T, "f4")

    def shifts(self, box: Box) -> list[tuple[float, float]]:
        """The turns in radians, and the ratios of frequency, that were reached in a box of decimated pixels."""
        windows = tuple(slice(span.start // HOP, -(-span.stop // HOP) + 1) for span in box.slices)
        bits = np.bitwise_or.reduce(self.reached[windows], (0, 1), initial=0)
        scales, turns = np.nonzero(bits[:, None] >> np.arange(TURNS) & 1)
        return list(zip(turns * np.pi / TURNS, RATIO ** (scales - float(SCALES)), strict=True))


@cache
def _centres() -> np.ndarray:
    """The frequency of each turn and radius, as a complex number."""
    return (np.exp(1j * np.pi * np.arange(TURNS) / TURNS)[:, None] * 0.5 * RATIO ** np.arange(1.0 - RADII, 1)).ravel()


def _near(frequencies: np.ndarray, widths: np.ndarray) -> np.ndarray:
    gaps = np.array([abs(frequencies[:, None] - sign * _centres()) for sign in (1, -1)])
    return np.exp(-0.5 * (gaps / widths) ** 2).sum(0)


@cache
def _log_polar() -> np.ndarray:
    """From the bins of a window to (turns, radii), each a mean of the bins near it."""
    bins = (np.fft.rfftfreq(SIDE) + 1j * np.fft.fftfreq(SIDE)[:, None]).ravel()
    near = _near(bins, np.maximum(0.5 / SIDE, 0.1 * abs(_centres()))) * np.where(bins.real == 0, 0.5, 1)[:, None]
    return np.asarray(near / np.sqrt(near.sum(0)), "f4")


@cache
def _smear() -> np.ndarray:
    """A window holds few of a long wave's periods, so a peak that is shifted down there spreads."""
    near = _near(_centres(), np.maximum(0.7 / SIDE - 0.07 * abs(_centres()), 1e-4))
    return np.asarray(near / near.sum(0), "f4")


def _log_polar_spectra(view: View, windows: Box) -> tuple[np.ndarray, np.ndarray]:
    """(down, across, turns, radii) of a box of windows, and the contrast of each."""
    canvas, domain, stride = view.canvas, view.domain, view.stride
    top, left, rows, cols = (n * HOP * stride for n in windows)
    reach = (SIDE // 2 + RIM) * stride
    values, known = domain.forward(canvas.tile(Box(top, left, rows, cols), (reach, reach)))
    shape = (len(known) // stride, stride, -1, stride)
    values, known = values[:4].reshape(len(values[:4]), *shape).mean((2, 4)), known.reshape(shape).mean((1, 3)) > 0.5
    energy = blur(((values - blur(values, 4)) ** 2).mean(0), HOP / 3)
    energy = energy[RIM + SIDE // 2 :: HOP, RIM + SIDE // 2 :: HOP][: windows.rows, : windows.cols]
    values = view.colour_space.forward(values)
    blocks = sliding_window_view(normalised_detail(values, known, 2)[:, RIM:-RIM, RIM:-RIM], (SIDE, SIDE), (1, 2))
    spectra = np.fft.rfft2(blocks[:, :-HOP:HOP, :-HOP:HOP] * hann_2d((SIDE, SIDE), 0.75))
    power = (spectra.real**2 + spectra.imag**2).sum(0)
    return (power.reshape(*power.shape[:2], -1) @ _log_polar()).reshape(*power.shape[:2], TURNS, RADII), np.sqrt(energy)


def template(view: View, piece: Piece) -> tuple[np.ndarray, float]:
    """The mean of the windows nearest the middle of a piece of the mark, and their contrast."""
    stride, (y, x) = view.stride, np.nonzero(piece.inside)
    middle = np.argmin(np.hypot(y - y.mean(), x - x.mean()))
    centre = (np.array([y[middle] + piece.top, x[middle] + piece.left]) / (HOP * stride)).round().astype(int)
    more = int(min(piece.inside.shape) >= 2 * SIDE * stride)
    first = np.maximum(centre - more, 0)
    windows = Box(int(first[0]), int(first[1]), 1 + 2 * more, 1 + 2 * more)
    spectra, contrast = _log_polar_spectra(view, windows)
    return spectra.mean((0, 1)), float(np.median(contrast))


def _matches(view: View, marked: np.ndarray, usual: float, windows: Box) -> tuple[np.ndarray, np.ndarray]:
    spectra, contrast = _log_polar_spectra(view, windows)
    spectra = (spectra - np.median(spectra, (2, 3), keepdims=True)).clip(0).reshape(*spectra.shape[:2], -1)
    marked = np.pad((marked - np.median(marked)).clip(0), [(0, 0), (SCALES, SCALES)])
    copies = [
        np.roll(marked, (t, s), (0, 1))[:, SCALES:-SCALES] for s in range(-SCALES, SCALES + 1) for t in range(TURNS)
    ]
    rows, size = np.reshape(copies, (len(copies), -1)), np.linalg.norm(marked) + 1e-20
    seen = rows @ _smear()
    seen *= np.linalg.norm(rows, axis=1, keepdims=True) / (np.linalg.norm(seen, axis=1, keepdims=True) + 1e-20)
    along = spectra @ seen.T / size
    cosines = along / (np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-20)
    good = (cosines > np.maximum(MATCH, BESIDE * cosines.max(2, keepdims=True))) & (along > FAINT * size)
    barred = contrast > STRONGEST * usual
    good &= ~barred[..., None]
    return (good.reshape(*good.shape[:2], -1, TURNS) << np.arange(TURNS)).sum(3, "u4"), barred


def track(view: View, marked: np.ndarray, usual: float) -> Track:
    canvas, stride = view.canvas, view.stride
    counts = [round(length / (HOP * stride)) + 1 for length in canvas.shape]
    down, across = (even_spans(count, max(1024 // (HOP * stride), 4)) for count in counts)
    boxes, good = [Box.of(y, x) for y in down for x in across], np.zeros((*counts, 2 * SCALES + 1), "u4")
    barred = np.zeros(counts, bool)
    work = partial(_matches, view._replace(canvas=canvas.alone()), marked, usual)
    for box, matches in zip(boxes, mapped(canvas.mapper, work, boxes), strict=True):
        good[box.slices], barred[box.slices] = matches
    return Track(reached := grow(good), barred, _swerves(reached))


def _swerves(reached: np.ndarray) -> bool:
    bits = np.bitwise_or.reduce(reached, 2)
    turns = np.bitwise_count(bits)
    directions = np.bitwise_count(bits & ~(bits << 1 | bits >> (TURNS - 1)))
    if not bits.any() or np.median(directions[bits > 0]) != 1:
        return False
    wide = np.pad(bits, [(0, -n % 6) for n in bits.shape])
    spans = np.bitwise_count(np.bitwise_or.reduce(wide.reshape(len(wide) // 6, 6, -1, 6), (1, 3)))
    return bool(np.quantile(spans[spans > 0], 0.7) > np.median(turns[bits > 0]) + TURNS / 4)


def grow(good: np.ndarray) -> np.ndarray:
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
