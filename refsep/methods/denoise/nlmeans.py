"""Non-local means, equations 1 and 2: each pixel becomes an average of those whose patches are like its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Mark, Piece, area, divided
from refsep.methods.denoise import noise, planning, refining, volume, window
from refsep.methods.denoise.bands import Bands
from refsep.methods.shared import overlapping_patches
from refsep.methods.shared.reference_set import collect
from refsep.numerics.affinity import Affinity, column_weights
from refsep.numerics.patches import TINY, dots, radii
from refsep.options import Settings

MAX_SEARCHED = 2**20
"""Pixels that `--literal` will search for each pixel."""
SAMPLE = 8192
"""Patches that default mode searches, when it has no window."""
DEEP_WINDOW, DEEP_WIDTH = 7, 1.2
"""Under `--depth`: the usual window, and a factor on the kernel's width."""


class Crop(NamedTuple):
    """A piece of the mark as an image, whose patches are cut only while they are in use."""

    values: np.ndarray
    inside: np.ndarray


@dataclass(frozen=True)
class Means:
    """Patches are looked for in a window, or in a `sample` of them, or with `--literal` in all the `crops`."""

    settings: Settings
    noise_energy: float
    """What noise alone gives a patch."""
    sample: np.ndarray | None = None
    crops: tuple[Crop, ...] = ()

    def __call__(self, tile: Tile) -> np.ndarray:
        if len(tile.planes) > 1:
            return volume.averaged(tile, _search(self.settings, self.noise_energy))
        if self.settings.window != "all":
            return window.averaged(tile, _search(self.settings, self.noise_energy))
        return (_everywhere if self.settings.literal else _sampled)(self, tile)


def checked(settings: Settings, mark: Mark, channels: int) -> tuple[Settings, tuple[str, ...]]:
    if mark and settings.window not in (None, "all"):
        raise UsageError("a mark says where to search, and so does --window: give one of them")
    if settings.depth > 1 and (mark or settings.window == "all" or settings.literal):
        raise UsageError("--depth searches a window in default mode: leave out --literal, --window all and any mark")
    if settings.refine and settings.literal:
        raise UsageError("--refine goes beyond the published equations: leave out either it or --literal")
    usual = 21 if settings.literal else 15 if settings.depth == 1 else DEEP_WINDOW
    return replace(settings, window="all" if mark else settings.window or usual), ()


def refined(settings: Settings, bands: Bands, canvas: Canvas, mark: Mark) -> planning.Filter:
    means = planned(settings, bands, canvas, mark)
    return refining.Refined(means, margin(settings), bands.noise.sigma) if settings.refine else means


def refined_margin(given: Settings) -> tuple[int, int]:
    (rows, cols), more = margin(given), refining.MARGIN * given.refine
    return rows + more, cols + more


def planned(settings: Settings, bands: Bands, canvas: Canvas, mark: Mark) -> Means:
    """With `--window all` and no mark, each plane searches itself."""
    channels, deep = len(bands.channels), len(canvas.near(settings.depth)) > 1
    patch = settings.patch or bands.noise.patch(channels, deep)
    energy = bands.noise.energy(patch, channels)
    epsilon = settings.epsilon or (
        energy if settings.literal else bands.noise.epsilon(patch, channels) * (DEEP_WIDTH if deep else 1)
    )
    means = Means(replace(settings, patch=patch, epsilon=epsilon), energy)
    if settings.window != "all":
        return means
    mark = mark or (Piece(0, 0, np.broadcast_to(True, canvas.shape), plane=canvas.plane),)
    if not settings.literal:
        reference = collect(
            canvas, mark, radii(patch), lambda tile: bands.evened(tile).patches(patch), SAMPLE, settings.seed
        )
        return replace(means, sample=reference.points)
    if area(mark) > MAX_SEARCHED:
        raise RefsepError(f"--literal searches at most {MAX_SEARCHED} pixels: give a --window, or a smaller mark")
    crops = []
    for piece in divided(mark, 48):
        tile = canvas.around(piece, radii(patch))
        inside = piece.inside & tile.trimmed(tile.real())
        if inside.any():
            crops.append(Crop(tile.values, inside))
    if not crops:
        raise RefsepError("the mark covers only no-data pixels: mark where the image has data")
    return replace(means, crops=tuple(crops))


def _search(settings: Settings, noise_energy: float) -> window.Search:
    assert settings.patch and settings.epsilon and isinstance(settings.window, int)
    if settings.literal:
        return window.Search(settings.patch, settings.window, settings.epsilon)
    return window.suited(settings.patch, settings.window, settings.epsilon, noise_energy)


def margin(given: Settings) -> tuple[int, int]:
    patch = given.patch or noise.LARGEST_PATCH
    if given.window != "all":
        return _search(replace(given, patch=patch, epsilon=1), 0).margin
    return 2 * radii(patch)[0], 2 * radii(patch)[1]


def _everywhere(means: Means, tile: Tile) -> np.ndarray:
    settings, result = means.settings, None
    assert settings.patch and settings.epsilon
    patches, channels = tile.patches(settings.patch), len(tile.values)
    for crop in means.crops:
        piece = replace(patches, values=crop.values)
        points = piece.cut(piece.starts(*np.nonzero(crop.inside)))[:, : crop.inside.sum()].T
        centres = points.reshape(len(points), channels, -1)[..., len(piece.offsets) // channels // 2]
        latest = Affinity(patches, points, settings.epsilon).averages(centres)
        result = result.merged(latest) if result else latest
    assert result is not None
    return result.means


def _sampled(means: Means, tile: Tile) -> np.ndarray:
    """Patches are compared less their means, and one that finds no match is left as it is."""
    settings, sample, channels = means.settings, means.sample, len(tile.values)
    assert settings.patch and settings.epsilon and sample is not None
    epsilon, allowance = settings.epsilon, 2 * means.noise_energy

    def levels(columns: np.ndarray) -> np.ndarray:
        level = columns.reshape(channels, -1, columns.shape[1]).mean(1)
        return np.repeat(level, len(columns) // channels, 0) * (len(columns) > channels)

    points = sample - levels(sample.T).T

    def estimate(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = levels(columns)
        columns = columns - level
        weights, _ = column_weights(points, epsilon, columns, nearest=allowance)
        matches = points.T @ weights
        missed = dots(columns - matches, columns - matches)
        kept = np.maximum(1 - 0.55 * allowance / (missed + TINY), 0)
        return level + matches + kept * (columns - matches), np.ones((1, columns.shape[1]), "f4")

    return overlapping_patches.overlapped(tile, overlapping_patches.Layout(settings.patch, 0, dense=True), estimate, 1)[
        0
    ]


METHOD = planning.denoiser(checked, refined, refined_margin)
