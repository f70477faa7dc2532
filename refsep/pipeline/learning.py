"""The one way through for any method: rescale, learn, apply by tiles, scale back."""

import importlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from refsep.engine.model import Estimate, Learnt, Model
from refsep.engine.tiles import Box, Canvas, Mapper, Scale, Source, mapped
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Mark, by_label
from refsep.options import Settings, flag, parameters
from refsep.threads import overlapped


@dataclass(frozen=True)
class Block:
    """One tile's results in the image's own units, each (rows, cols, layers), NaN where there is no data."""

    plane: int
    box: Box
    patterns: tuple[np.ndarray, ...]
    residual: np.ndarray
    maps: tuple[dict[str, np.ndarray], ...]
    """For each pattern. `support` runs from 0 to 1."""


def method(command: str) -> ModuleType:
    homes = {"separate": "separate.learning", "embed": "reference.pixel_embedding"}
    family = "denoise" if command in ("nlmeans", "smooth") else "reference"
    return importlib.import_module("refsep.methods." + homes.get(command, f"{family}.{command}"))


def extremes(source: Source, mapper: Mapper = overlapped) -> Scale:
    """The least and greatest finite values of every plane."""
    boxes = Canvas(source, 0, Scale(0, 1)).boxes()
    places = [(plane, box) for plane in range(source.shape[0]) for box in boxes]
    lows, highs = zip(*mapped(mapper, partial(_ends, source), places), strict=True)
    if math.isinf(min(lows)):
        raise RefsepError("it holds no data: every pixel is NaN or no-data")
    return Scale(min(lows), max(highs))


def _ends(source: Source, place: tuple[int, Box]) -> tuple[float, float]:
    values = source.read(place[0], *place[1].slices)
    low, high = float(values.min()), float(values.max())
    if math.isfinite(low) and math.isfinite(high):
        return low, high
    finite = values[np.isfinite(values)]
    return float(finite.min(initial=math.inf)), float(finite.max(initial=-math.inf))


def learn(command: str, canvas: Canvas, mark: Mark, settings: Settings, full_scale: float | None) -> Model:
    """One pattern for each label of the mark. With no mark, a denoiser learns from the canvas's plane."""
    patterns = []
    for label, pieces in (by_label(mark) or {"1": ()}).items():
        marked = replace(canvas, plane=pieces[0].plane) if pieces else canvas
        patterns.append(replace(method(command).learn(marked, pieces, settings), label=label))
    return Model(command, canvas.scale, canvas.channels, full_scale, tuple(patterns))


def prepared(
    command: str, canvas: Canvas, mark: Mark, options: Mapping[str, Any], saved: Model | None, white: float | None
) -> tuple[Model, Canvas, list[str]]:
    """A model, learnt now or `saved`; the canvas on its grey scale; and warnings. `white` is the type's."""
    stated, warnings = options.get("range"), list[str]()
    scale = Scale(*stated) if stated else extremes(canvas.source, canvas.mapper)
    if saved is None:
        model = learn(command, replace(canvas, scale=scale), mark, Settings(**options), white)
    else:
        model = adjusted(command, saved, options)
        if not stated:
            scale, warnings = transferred(model, scale, white)
    for learnt in model.patterns:
        prefix = f"{learnt.label}: " if len(model.patterns) > 1 else ""
        warnings += [prefix + warning for warning in learnt.warnings]
    return model, replace(canvas, scale=scale), warnings


def used(model: Model, scale: Scale, index: int = 0) -> dict[str, Any]:
    """Every method option as it was used for one pattern."""
    return parameters(model.command, model.patterns[index].settings) | {"range": (scale.low, scale.low + scale.span)}


def adjusted(command: str, model: Model, options: Mapping[str, Any]) -> Model:
    """A saved model under options given later. One that learning fixed can only be repeated."""
    if model.command != command:
        raise UsageError(f"the model was learnt by refsep {model.command}: apply it with that command")
    changes = {name: value for name, value in options.items() if name != "range"}
    free = getattr(method(model.command), "ADJUSTABLE", ())
    for name, value in changes.items():
        if name not in free and any(getattr(p.settings, name) != value for p in model.patterns):
            raise UsageError(f"{flag(name)} is fixed when a model is learnt: leave it out, or learn again")
    patterns = (replace(p, settings=replace(p.settings, **changes)) for p in model.patterns)
    return replace(model, patterns=tuple(patterns))


def transferred(model: Model, found: Scale, full_scale: float | None) -> tuple[Scale, list[str]]:
    """The model's grey scale in the units of another image, whose extremes are `found`; and warnings."""

    def white(stated: float | None, seen: Scale) -> float | None:
        return stated or (1.0 if seen.low > -0.5 and seen.high < 1.5 else None)

    ours, theirs = white(model.full_scale, model.scale), white(full_scale, found)
    factor = theirs / ours if ours and theirs else 1.0
    scale = Scale(model.scale.low * factor, model.scale.high * factor)
    outside = max(scale.low - found.low, found.high - scale.high) > scale.span
    if outside or found.high - found.low < scale.span / 10:
        return scale, [
            f"its values, {found.low:g} to {found.high:g}, are far from the model's {scale.low:g} to "
            f"{scale.high:g}; --range LO,HI says which values here match those"
        ]
    return scale, []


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
    adapt = getattr(method(model.command), "adapt", None)
    for group in [[plane] for plane in planes] if adapt else [list(planes)]:
        ready = model
        if adapt:
            plane = replace(canvas, plane=group[0])
            ready = replace(model, patterns=tuple(adapt(learnt, plane) for learnt in model.patterns))
        work = partial(_block, ready, canvas.alone(), frozenset(maps))
        yield from mapped(canvas.mapper, work, [(plane, box) for plane in group for box in boxes])


def _block(model: Model, canvas: Canvas, maps: frozenset[str], place: tuple[int, Box]) -> Block:
    plane, box = place
    tile, module = replace(canvas, plane=plane).tile(box, margin(model)), method(model.command)
    rivals = len(model.patterns) > 1 and not model.patterns[0].oscillates
    if hasattr(module, "apply_jointly"):
        estimates = module.apply_jointly(model.patterns, tile, maps)
    else:
        wanted = maps | {"score"} if rivals else maps
        estimates = [module.apply(learnt, tile, wanted) for learnt in model.patterns]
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


def _in_units(learnt: Learnt, estimate: Estimate, scale: Scale, like: np.ndarray) -> np.ndarray:
    pattern = np.multiply(np.moveaxis(estimate.pattern, 0, -1), scale.high - scale.low, dtype=like.dtype)
    if not learnt.oscillates:
        pattern += scale.low
    if estimate.kept is not None:
        pattern *= estimate.kept[..., None]
    return pattern


def _layers(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values.reshape(-1, *values.shape[-2:]), 0, -1).astype("f4")
