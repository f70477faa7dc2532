"""Which of an image's values map to 0 and 1."""

import math
from functools import partial

import numpy as np

from refsep.engine.model import Model
from refsep.engine.tiles import Box, Canvas, Mapper, Scale, Source, mapped
from refsep.errors import RefsepError
from refsep.threads import overlapped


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
