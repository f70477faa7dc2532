"""Non-local means, equations 1 and 2: each pixel becomes an average of those whose patches are like its own."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from refsep.engine.flattening import TRANSIENT
from refsep.engine.method import Method, one_by_one
from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Mark, Piece, area, divided
from refsep.methods.denoise import noise, window
from refsep.methods.shared import overlap
from refsep.methods.shared.reference_set import collect
from refsep.numerics.affinity import Affinity, column_weights
from refsep.numerics.patches import TINY, dots, radii
from refsep.options import Settings

MAX_SEARCHED = 2**20
"""Pixels that `--literal` will search for each pixel."""
SAMPLE = 8192
"""Patches that default mode searches, when it has no window."""


class Crop(NamedTuple):
    """A piece of the mark as an image, whose patches are cut only while they are in use."""

    values: np.ndarray
    inside: np.ndarray


@dataclass(frozen=True)
class Sources:
    """Where patches are looked for, if not in a window: a `sample` of them, or with `--literal` all in the `crops`."""

    noise_energy: float | None = None
    """What noise alone gives a patch. `--literal` has no use for it once ε and the patch are given."""
    sample: np.ndarray | None = None
    crops: tuple[Crop, ...] = field(default=(), metadata=TRANSIENT)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Sources]:
    if mark and settings.window not in (None, "all"):
        raise UsageError("a mark says where to search, and so does --window: give one of them")
    side = "all" if mark else settings.window or (21 if settings.literal else 15)
    settings, energy = replace(settings, window=side), None
    if not (settings.literal and settings.epsilon and settings.patch):
        found = noise.measured(canvas, settings.sigma)
        patch = settings.patch or found.patch(canvas.channels)
        energy = found.energy(patch, canvas.channels)
        epsilon = energy if settings.literal else found.epsilon(patch, canvas.channels)
        settings = replace(settings, sigma=found.in_units, patch=patch, epsilon=settings.epsilon or epsilon)
    learnt = Learnt(settings, Sources(energy), oscillates=False)
    return _searching(learnt, canvas, mark) if mark else learnt


def _searching(learnt: Learnt[Sources], canvas: Canvas, mark: Mark) -> Learnt[Sources]:
    settings, patch = learnt.settings, learnt.settings.patch
    assert patch
    if not settings.literal:
        found = collect(canvas, mark, radii(patch), lambda tile: tile.patches(patch), SAMPLE, settings.seed)
        return replace(learnt, state=replace(learnt.state, sample=found.points))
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
    return replace(learnt, state=replace(learnt.state, crops=tuple(crops)))


def adapt(learnt: Learnt[Sources], canvas: Canvas) -> Learnt[Sources]:
    """With `--window all` and no mark, each plane searches itself."""
    if learnt.state.crops or learnt.state.sample is not None or learnt.settings.window != "all":
        return learnt
    everything = Piece(0, 0, np.broadcast_to(True, canvas.shape), plane=canvas.plane)
    return _searching(learnt, canvas, (everything,))


def _search(learnt: Learnt[Sources]) -> window.Search:
    settings = learnt.settings
    assert settings.patch and settings.epsilon and isinstance(settings.window, int)
    if settings.literal:
        return window.Search(settings.patch, settings.window, settings.epsilon)
    assert learnt.state.noise_energy is not None
    return window.suited(settings.patch, settings.window, settings.epsilon, learnt.state.noise_energy)


def margin(learnt: Learnt[Sources]) -> tuple[int, int]:
    if learnt.settings.window != "all":
        return _search(learnt).margin
    assert learnt.settings.patch
    rows, cols = radii(learnt.settings.patch)
    return 2 * rows, 2 * cols


def apply(learnt: Learnt[Sources], tile: Tile, maps: Collection[str]) -> Estimate:
    if learnt.settings.window != "all":
        return Estimate(window.averaged(tile, _search(learnt)))
    return Estimate((_everywhere if learnt.settings.literal else _sampled)(learnt, tile))


def _everywhere(learnt: Learnt[Sources], tile: Tile) -> np.ndarray:
    settings, result = learnt.settings, None
    assert settings.patch and settings.epsilon
    patches, channels = tile.patches(settings.patch), len(tile.values)
    for crop in learnt.state.crops:
        piece = replace(patches, values=crop.values)
        points = piece.cut(piece.starts(*np.nonzero(crop.inside)))[:, : crop.inside.sum()].T
        centres = points.reshape(len(points), channels, -1)[..., len(piece.offsets) // channels // 2]
        latest = Affinity(patches, points, settings.epsilon).averages(centres)
        result = result.merged(latest) if result else latest
    assert result is not None
    return result.means


def _sampled(learnt: Learnt[Sources], tile: Tile) -> np.ndarray:
    """Patches are compared less their means, and one that finds no match is left as it is."""
    settings, sample, channels = learnt.settings, learnt.state.sample, len(tile.values)
    assert settings.patch and settings.epsilon and sample is not None and learnt.state.noise_energy is not None
    epsilon, allowance = settings.epsilon, 2 * learnt.state.noise_energy

    def levels(columns: np.ndarray) -> np.ndarray:
        means = columns.reshape(channels, -1, columns.shape[1]).mean(1)
        return np.repeat(means, len(columns) // channels, 0) * (len(columns) > channels)

    points = sample - levels(sample.T).T

    def estimate(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = levels(columns)
        columns = columns - level
        weights, _ = column_weights(points, epsilon, columns, nearest=allowance)
        found = points.T @ weights
        missed = dots(columns - found, columns - found)
        kept = np.maximum(1 - 0.55 * allowance / (missed + TINY), 0)
        return level + found + kept * (columns - found), np.ones((1, columns.shape[1]), "f4")

    return overlap.overlapped(tile, overlap.Layout(settings.patch, 0), estimate, 1)[0]


METHOD = Method(Sources, learn, margin, one_by_one(apply), adapt=adapt)
