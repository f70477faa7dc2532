"""`--auto` and `--kind`: find an image's most evident pattern, and the box where it is most alone.

A picture has places that look like a pattern, but they differ from each other. So a pattern is evident if a window
shows it clearly and other windows show the same. This only places a mark: the scorer says whether it holds anything.
"""

from dataclasses import dataclass, replace

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Mark, Marks, Piece
from refsep.methods.shared import mark_evidence, period
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.spectra import coarse_rings, radial_log_floor
from refsep.numerics.tapers import hann_2d
from refsep.options import Settings

SIDE = 128
"""The largest side of a window, in binned pixels."""
ACROSS = 6
"""The most windows that lie across the image."""
COARSE = 4
"""If nothing is evident in a large image, it is looked at again with so many pixels binned each way."""
JUDGED = 5
"""So many windows are shown to the classifier of `mark_evidence`."""
ALIKE = 0.5
"""Windows whose peaks have this cosine show one pattern."""
RECURRING = 8.0
"""A window's score is its log odds, plus this times the share of the other windows that show the same pattern."""
EVIDENT = 11.0
"""At this median score the search stops, and tries no other scale or plane."""
DROWNED = 0.1
"""A pattern under this share of the windows' upper quartile at its frequencies is passed over: picture would go."""
PERIODS = 4
"""The box is widened to hold so many of the pattern's periods."""


@dataclass(frozen=True)
class AutoMarks(Marks):
    """Nobody chose them."""

    chosen = False
    drowned: bool = False
    """The box holds a pattern that is far fainter than the rest of the image is at its frequencies."""


@dataclass(frozen=True)
class Window:
    box: Box
    values: np.ndarray
    """(channels, rows, cols), binned, with NaN for no data."""
    peaks: np.ndarray
    """How far each frequency stands above its ring, after local contrast normalisation."""
    power: np.ndarray
    """The spectrum of the detail as it is."""


def _window(canvas: Canvas, box: Box, binning: int) -> Window | None:
    """None if it is flat, or has too little data."""
    values = np.moveaxis(canvas.source.read(canvas.plane, *box.slices)[..., :: -(-canvas.channels // 3)], -1, 0)
    values = values.astype("f8").reshape(len(values), box.rows // binning, binning, -1, binning).mean((2, 4))
    values = values[np.isfinite(values).mean((1, 2)) > 0.8]
    if not len(values):
        return None
    unit = np.nan_to_num((values - np.nanmedian(values, (1, 2), keepdims=True)) / canvas.scale.span).clip(-1e3, 1e3)
    detail = unit - blur(unit, 4)
    energy = blur((detail**2).sum(0), 2)
    if (usual := median(energy)) < 1e-16:
        return None
    taper, (radius, ring) = hann_2d(energy.shape, 0.5), map(np.ravel, coarse_rings(SIDE))
    even, plain = (
        blur((abs(np.fft.fft2((part * taper).astype("f4"), (SIDE, SIDE))) ** 2).sum(0), 1, "wrap").ravel() + 1e-20
        for part in (detail / np.sqrt(energy + usual), detail / usual**0.5)
    )
    level = radial_log_floor(even, ring)
    # A honeycomb fills its whole ring, so a ring that rises above those within it counts too.
    level[3:] = np.minimum.accumulate(level[3:]) + 0.5 * (level[3:] - np.minimum.accumulate(level[3:]))
    peaks = (np.log(even) - level[ring] - 0.7).clip(0) * (radius > 2.5 / len(energy)) * (even > 0.02 * even.mean())
    return Window(box, values, peaks, plain * usual)


def _windows(canvas: Canvas, binning: int) -> list[Window]:
    sides = [
        min(length, int(np.clip(min(canvas.shape) / 4.5 / binning, 48, SIDE)) * binning) for length in canvas.shape
    ]
    sides = [side // binning * binning for side in sides]
    tops, lefts = (
        np.linspace(0, length - side, min(ACROSS, 2 * length // side - 1)).round().astype(int).tolist()
        for length, side in zip(canvas.shape, sides, strict=True)
    )
    boxes = [Box(top, left, *sides) for top in tops for left in lefts]
    return [*filter(None, threads.parallel(lambda box: _window(canvas, box, binning), boxes))]


def _best(windows: list[Window]) -> tuple[Box, float]:
    """Where the most evident pattern is most alone, and how evident it is."""
    peaks, boxes = np.array([window.peaks for window in windows]), np.array([window.box for window in windows])
    units = peaks / (np.linalg.norm(peaks, axis=1, keepdims=True) + 1e-9)
    alike, apart = units @ units.T > ALIKE, (abs(boxes[:, None, :2] - boxes[:, :2]) >= boxes[0, 2:]).any(2)
    recurs = (alike & apart).sum(1) / apart.sum(1).clip(1)
    heights = np.array([window.peaks @ window.power / window.power.sum() for window in windows])
    chosen = np.argsort(-heights * (recurs + 0.1), kind="stable")[:JUDGED]
    odds = threads.parallel(lambda index: _odds(windows[index]), chosen)
    scores = np.add(odds, RECURRING * recurs[chosen])
    family = np.flatnonzero(alike[leader := chosen[scores.argmax()]] | (np.arange(len(windows)) == leader))
    common = np.median(peaks[family], 0)
    own = (common / (0.4 * common.max() + 1e-9)).clip(max=1)
    pattern, rest = (np.array([windows[index].power @ weights for index in family]) for weights in (own, 1 - own))
    # An edge along the pattern adds to its frequencies too, so more than is usual there earns nothing.
    usual = np.median(pattern)
    alone = (
        np.minimum(pattern, usual) / (rest + np.maximum(pattern - 2 * usual, 0) + 1e-30) * (units[family] @ common) ** 2
    )
    drowned = usual < DROWNED * np.quantile([window.power @ own for window in windows], 0.75)
    return windows[family[alone.argmax()]].box, -np.inf if drowned else float(np.median(scores))


def _odds(window: Window) -> float:
    return max(mark_evidence.log_odds(channel, np.ones(channel.shape, bool)) for channel in window.values)


def _most_striped(windows: list[Window], kind: str, shape: tuple[int, int]) -> tuple[Box, float]:
    """Where the usual slope across the lines is steepest beside that along them. Rings are taken to be centred."""

    def striped(window: Window) -> float:
        down, across = (np.nan_to_num(slope[..., 1:, 1:]) for slope in np.gradient(window.values[:, ::-1], axis=(1, 2)))
        middle = np.add(window.box[:2], np.divide(window.box[2:], 2)) - np.divide(shape, 2)
        given = {"columns": 0, "rows": np.pi / 2, "rings": -np.arctan2(*middle)}
        angles = [given[kind]] if kind in given else [k * np.pi / 12 for k in range(12)]
        slopes = (
            np.cos(angle) * across + np.sin(angle) * down for each in angles for angle in (each, each + np.pi / 2)
        )
        sizes = np.array([np.sqrt(abs(slope)).mean() for slope in slopes]) + 1e-30
        return float((sizes[::2] / sizes[1::2]).max())

    heights = [*map(striped, windows)]
    return windows[int(np.argmax(heights))].box, EVIDENT * max(heights) / 1.2


def find_marks(canvas: Canvas, keep: Mark, any_plane: bool, settings: Settings) -> AutoMarks:
    """The likeliest box. A stack's ends are often dark or empty, so on `any_plane` its middle is tried first."""
    count, tried = canvas.source.shape[0], []
    for plane in dict.fromkeys((count // 2, 0, count - 1) if any_plane else (canvas.plane,)):
        tried.append(_on_plane(replace(canvas, plane=plane), settings.kind))
        if tried[-1][1] > EVIDENT:
            break
    # The middle is left only for a plane that is clearly better.
    piece, score = max(tried, key=lambda each: each[1] + 2 * (each is tried[0]))
    return AutoMarks((piece,), keep, drowned=score == -np.inf)


def _on_plane(canvas: Canvas, kind: str | None) -> tuple[Piece, float]:
    def piece(box: Box) -> Piece:
        return Piece(box.top, box.left, np.ones(box[2:], bool), plane=canvas.plane)

    box, score, lined = None, -np.inf, kind in ("columns", "rows", "stripes", "rings")
    for binning in (1, COARSE)[: 1 + (min(canvas.shape) >= 200 * COARSE and not lined)]:
        if score <= EVIDENT and (windows := _windows(canvas, binning)):
            best, height = _most_striped(windows, kind, canvas.shape) if kind and lined else _best(windows)
            box, score = (best, height) if height > EVIDENT or not box else (box, score)
    if not box:
        return piece(Box(0, 0, *canvas.shape).widened((8 * SIDE,) * 2, canvas.shape)), score
    side = min(round(PERIODS * period.measure(canvas, (piece(box),)).main), min(canvas.shape) // 2)
    return piece(box.widened((max(box.rows, side), max(box.cols, side)), canvas.shape)), score
