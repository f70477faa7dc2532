"""A model, applied to every tile of every plane, with its results back in the image's own units."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from refsep.engine.model import Estimate, Learnt, Model
from refsep.engine.tiles import Box, Canvas, Scale, mapped
from refsep.errors import RefsepError
from refsep.methods import method


@dataclass(frozen=True)
class Block:
    """One tile's results in the image's own units, each (rows, cols, layers), NaN where there is no data."""

    plane: int
    box: Box
    patterns: tuple[np.ndarray, ...]
    residual: np.ndarray
    maps: tuple[dict[str, np.ndarray], ...]
    """For each pattern. `support` runs from 0 to 1."""


def margin(model: Model) -> tuple[int, int]:
    rows, cols = zip(*map(method(model.command).margin, model.patterns), strict=True)
    return max(rows), max(cols)


def tile_count(model: Model, canvas: Canvas) -> int:
    return canvas.source.shape[0] * len(canvas.boxes(margin(model)))


def blocks(model: Model, canvas: Canvas, maps: Collection[str] = ()) -> Iterator[Block]:
    """The results on every tile of every plane, in order."""
    if canvas.channels != model.channels:
        raise RefsepError(
            f"it has {canvas.channels} channel(s), and the model was learnt on {model.channels}: "
            "learn one from an image of this kind"
        )
    boxes, planes = canvas.boxes(margin(model)), range(canvas.source.shape[0])
    adapt = method(model.command).adapt
    for group in [[plane] for plane in planes] if adapt else [list(planes)]:
        ready = model
        if adapt:
            plane = replace(canvas, plane=group[0])
            ready = replace(model, patterns=tuple(adapt(learnt, plane) for learnt in model.patterns))
        work = partial(_block, ready, canvas.alone(), frozenset(maps))
        yield from mapped(canvas.mapper, work, [(plane, box) for plane in group for box in boxes])


def _block(model: Model, canvas: Canvas, maps: frozenset[str], place: tuple[int, Box]) -> Block:
    plane, box = place
    tile = replace(canvas, plane=plane).tile(box, margin(model))
    rivals = len(model.patterns) > 1 and not model.patterns[0].oscillates
    estimates = method(model.command).apply(model.patterns, tile, maps | {"score"} if rivals else maps)
    values = canvas.source.read(plane, *box.slices)
    patterns = [_in_units(*pair, canvas.scale, values) for pair in zip(model.patterns, estimates, strict=True)]
    if rivals:
        # Each of these holds the brightness too, so a pixel can go to only one.
        winner = np.argmax([estimate.maps["score"] for estimate in estimates], 0)[..., None]
        patterns = [pattern * (winner == index) for index, pattern in enumerate(patterns)]
    residual = values - sum(patterns[1:], patterns[0])
    layers = [{name: _layers(e.maps[name]) for name in maps if name in e.maps} for e in estimates]
    if tile.known is not None:
        for pattern in patterns:
            pattern[~np.isfinite(values)] = np.nan
        for named in layers:
            for name, layer in named.items():
                layer[~tile.trimmed(tile.known)] = 0 if name == "support" else np.nan
    return Block(plane, box, tuple(patterns), residual, tuple(layers))


def _in_units(learnt: Learnt[Any], estimate: Estimate, scale: Scale, like: np.ndarray) -> np.ndarray:
    pattern = np.multiply(np.moveaxis(estimate.pattern, 0, -1), scale.high - scale.low, dtype=like.dtype)
    if not learnt.oscillates:
        pattern += scale.low
    if estimate.kept is not None:
        pattern *= estimate.kept[..., None]
    return pattern


def _layers(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values.reshape(-1, *values.shape[-2:]), 0, -1).astype("f4")


def textons(model: Model) -> list[np.ndarray]:
    """Pictures of each pattern as it was learnt, (count, channels, rows, cols)."""
    pictures = method(model.command).textons
    assert pictures
    return [pictures(learnt) for learnt in model.patterns]
