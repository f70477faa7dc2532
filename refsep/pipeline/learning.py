"""The model for an image: learnt from its mark, or a saved one under today's options."""

from dataclasses import replace
from typing import Any

from refsep.engine.axes import Axes
from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Marks, by_label
from refsep.methods import method
from refsep.options import OF_THE_IMAGE, flag, parameters
from refsep.pipeline.tasks import held, is_small
from refsep.request import Request


def learn(request: Request, canvas: Canvas, marks: Marks) -> tuple[Learnt[Any], ...]:
    """The patterns of each label of the mark. With no mark, a denoiser learns from the canvas's plane."""
    patterns: list[Learnt[Any]] = []
    for label, pieces in (by_label(marks.pattern) or {"1": ()}).items():
        marked = replace(canvas, plane=pieces[0].plane) if pieces else canvas
        marked = held(marked) if method(request.command).adapt and is_small(canvas) else marked
        own = method(request.command).learn(marked, replace(marks, pattern=pieces), request.settings)
        patterns += [replace(learnt, label=label) for learnt in own]
    return tuple(patterns)


def used(request: Request, learnt: Learnt[Any], scale: Scale) -> dict[str, Any]:
    """Every method option as it was used for one pattern, on an image of this grey scale."""
    settings = replace(learnt.settings, nodata=request.settings.nodata, range=(scale.low, scale.low + scale.span))
    return parameters(request.command, settings)


def require_axes(model: Model, axes: Axes) -> None:
    """For an array with another number of axes than the model's own had. One plane of that is an image as it is."""
    learnt = model.reading.axes or ""
    if len(axes.letters) > len(learnt) and Axes(learnt, ()).across_frames:
        raise RefsepError(
            f"its model was learnt under --axes {learnt}, and it has {len(axes.letters)} axes: give --axes"
        )


def adjusted(model: Model, request: Request) -> Model:
    """A saved model under options given later. One that learning fixed can only be repeated."""
    if model.command != request.command:
        raise UsageError(f"the model was learnt by refsep {model.command}: apply it with that command")
    changes = {name: getattr(request.settings, name) for name in request.stated if name not in OF_THE_IMAGE}
    free = (*method(model.command).adjustable, "stuck_lines")
    for name, value in changes.items():
        if name not in free and any(getattr(p.settings, name) != value for p in model.patterns):
            raise UsageError(f"{flag(name)} is fixed when a model is learnt: leave it out, or learn again")
    patterns = (replace(p, settings=replace(p.settings, **changes)) for p in model.patterns)
    return replace(model, patterns=tuple(patterns))
