"""Non-local means, equations 1 and 2: each pixel becomes an average of those whose patches are like its own."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Mark, Piece, area, divided
from refsep.methods.denoise import noise, window
from refsep.methods.reference import blend, features
from refsep.methods.shared.reference_set import collect
from refsep.numerics.affinity import Affinity, column_weights
from refsep.options import Settings

MAX_SEARCHED = 2**20
"""Pixels that `--literal` will search for each pixel."""
SAMPLE = 8192
"""Patches that default mode searches, when it has no window."""


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    if mark and settings.window not in (None, "all"):
        raise UsageError("a mark says where to search, and so does --window: give one of them")
    side = "all" if mark else settings.window or (21 if settings.literal else 15)
    settings, facts = replace(settings, window=side), {}
    if not (settings.literal and settings.epsilon and settings.patch):
        found = noise.measured(canvas, settings.sigma)
        patch = settings.patch or found.patch(canvas.channels)
        facts = {"noise_energy": found.energy(patch, canvas.channels)}
        epsilon = facts["noise_energy"] if settings.literal else found.epsilon(patch, canvas.channels)
        settings = replace(settings, sigma=found.in_units, patch=patch, epsilon=settings.epsilon or epsilon)
    return Learnt(settings, _searched(canvas, mark, settings) if mark else {}, facts, oscillates=False)


def _searched(canvas: Canvas, mark: Mark, settings: Settings) -> dict[str, np.ndarray]:
    if not settings.literal:
        view = partial(features.of, settings)
        return {"reference": collect(canvas, mark, features.margin(settings), view, SAMPLE, settings.seed).points}
    if area(mark) > MAX_SEARCHED:
        raise RefsepError(f"--literal searches at most {MAX_SEARCHED} pixels: give a --window, or a smaller mark")
    # The pieces are kept as images, and their patches are cut only while they are in use.
    arrays: dict[str, np.ndarray] = {}
    for index, piece in enumerate(divided(mark, 48)):
        tile = canvas.around(piece, features.margin(settings))
        inside = piece.inside & tile.trimmed(tile.real())
        if inside.any():
            arrays |= {f"values{index}": tile.values, f"inside{index}": inside}
    if not arrays:
        raise RefsepError("the mark covers only no-data pixels: mark where the image has data")
    return arrays


def adapt(learnt: Learnt, canvas: Canvas) -> Learnt:
    """With `--window all` and no mark, each plane searches itself."""
    if learnt.arrays or learnt.settings.window != "all":
        return learnt
    everything = Piece(0, 0, np.broadcast_to(True, canvas.shape), plane=canvas.plane)
    return replace(learnt, arrays=_searched(canvas, (everything,), learnt.settings))


def _search(learnt: Learnt) -> window.Search:
    settings = learnt.settings
    assert settings.patch and settings.epsilon and isinstance(settings.window, int)
    if settings.literal:
        return window.Search(settings.patch, settings.window, settings.epsilon)
    return window.suited(settings.patch, settings.window, settings.epsilon, learnt.facts["noise_energy"])


def margin(learnt: Learnt) -> tuple[int, int]:
    if learnt.settings.window != "all":
        return _search(learnt).margin
    rows, cols = features.margin(learnt.settings)
    return 2 * rows, 2 * cols


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    if learnt.settings.window != "all":
        return Estimate(window.averaged(tile, _search(learnt)))
    return Estimate((_everywhere if learnt.settings.literal else _sampled)(learnt, tile))


def _everywhere(learnt: Learnt, tile: Tile) -> np.ndarray:
    settings, result = learnt.settings, None
    assert settings.patch and settings.epsilon
    patches = features.of(settings, tile)
    for name, inside in learnt.arrays.items():
        if name.startswith("inside"):
            piece = replace(patches, values=learnt.arrays[name.replace("inside", "values")])
            points = piece.cut(piece.starts(*np.nonzero(inside)))[:, : inside.sum()].T
            centres = points.reshape(len(points), len(tile.values), -1)[
                ..., len(piece.offsets) // len(tile.values) // 2
            ]
            latest = Affinity(patches, points, settings.epsilon).averages(centres)
            result = result.merged(latest) if result else latest
    assert result is not None
    return result.means


def _sampled(learnt: Learnt, tile: Tile) -> np.ndarray:
    """Patches are compared less their means, and one that finds no match is left as it is."""
    settings, channels = learnt.settings, len(tile.values)
    assert settings.patch and settings.epsilon
    epsilon, allowance = settings.epsilon, 2 * learnt.facts["noise_energy"]

    def levels(columns: np.ndarray) -> np.ndarray:
        means = columns.reshape(channels, -1, columns.shape[1]).mean(1)
        return np.repeat(means, len(columns) // channels, 0) * (len(columns) > channels)

    points = learnt.arrays["reference"] - levels(learnt.arrays["reference"].T).T

    def estimate(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = levels(columns)
        columns = columns - level
        weights, _ = column_weights(points, epsilon, columns, nearest=allowance)
        found = points.T @ weights
        missed = blend.dots(columns - found, columns - found)
        kept = np.maximum(1 - 0.55 * allowance / (missed + blend.TINY), 0)
        return level + found + kept * (columns - found), np.ones((1, columns.shape[1]), "f4")

    return blend.overlapped(tile, blend.Layout(settings.patch, 0), estimate, 1)[0]
