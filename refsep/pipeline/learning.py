"""The model for an image: learnt from its mark, or a saved one under today's options."""

from dataclasses import replace
from typing import Any

from refsep.engine.model import Model
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import UsageError
from refsep.marks.pieces import Mark, by_label
from refsep.methods import method
from refsep.options import Settings, flag, parameters
from refsep.pipeline import grey_scale
from refsep.request import Request


def learn(command: str, canvas: Canvas, mark: Mark, settings: Settings, full_scale: float | None) -> Model:
    """One pattern for each label of the mark. With no mark, a denoiser learns from the canvas's plane."""
    patterns = []
    for label, pieces in (by_label(mark) or {"1": ()}).items():
        marked = replace(canvas, plane=pieces[0].plane) if pieces else canvas
        patterns.append(replace(method(command).learn(marked, pieces, settings), label=label))
    return Model(command, canvas.scale, canvas.channels, full_scale, tuple(patterns))


def prepared(
    request: Request, canvas: Canvas, mark: Mark, saved: Model | None, white: float | None
) -> tuple[Model, Canvas, list[str]]:
    """A model, learnt now or `saved`; the canvas on its grey scale; and warnings. `white` is the type's."""
    stated, warnings = request.settings.range, list[str]()
    scale = Scale(*stated) if stated else grey_scale.extremes(canvas.source, canvas.mapper)
    if saved is None:
        model = learn(request.command, replace(canvas, scale=scale), mark, request.settings, white)
    else:
        model = adjusted(saved, request)
        if not stated:
            scale, warnings = grey_scale.transferred(model, scale, white)
    for learnt in model.patterns:
        prefix = f"{learnt.label}: " if len(model.patterns) > 1 else ""
        warnings += [prefix + warning for warning in learnt.warnings]
    return model, replace(canvas, scale=scale), warnings


def used(model: Model, scale: Scale, index: int = 0) -> dict[str, Any]:
    """Every method option as it was used for one pattern."""
    return parameters(model.command, model.patterns[index].settings) | {"range": (scale.low, scale.low + scale.span)}


def adjusted(model: Model, request: Request) -> Model:
    """A saved model under options given later. One that learning fixed can only be repeated."""
    if model.command != request.command:
        raise UsageError(f"the model was learnt by refsep {model.command}: apply it with that command")
    changes = {name: getattr(request.settings, name) for name in request.stated if name != "range"}
    free = method(model.command).adjustable
    for name, value in changes.items():
        if name not in free and any(getattr(p.settings, name) != value for p in model.patterns):
            raise UsageError(f"{flag(name)} is fixed when a model is learnt: leave it out, or learn again")
    patterns = (replace(p, settings=replace(p.settings, **changes)) for p in model.patterns)
    return replace(model, patterns=tuple(patterns))
