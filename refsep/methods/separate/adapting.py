"""What needs a whole plane before its tiles can be done."""

from dataclasses import replace

import numpy as np

from refsep.engine.model import Learnt
from refsep.engine.tiles import Canvas
from refsep.errors import RefsepError
from refsep.methods.separate import depth, tracking
from refsep.methods.separate.far.lines import Lines
from refsep.methods.separate.far.surface import Surface
from refsep.methods.separate.far.waves import Waves
from refsep.methods.separate.marked import Marked


def adapt(learnt: Learnt[Marked], canvas: Canvas) -> Learnt[Marked]:
    """With the plane's own lines and waves, and where the pattern can be followed on it."""
    state, mixing, planes = learnt.state, learnt.settings.mixing, learnt.settings.depth
    if state.plate is not None:
        if (size := state.plate.shape[1:]) != canvas.shape:
            raise RefsepError(
                f"it is {canvas.shape[1]}x{canvas.shape[0]} pixels, and the model holds a fixed pattern of "
                f"{size[1]}x{size[0]}: give whole frames from the same detector"
            )
        return learnt
    if not learnt.present:
        return learnt
    if state.template is not None:
        eye = tracking.Eye(canvas, mixing, state.spacing, state.lift is not None)
        state = replace(state, track=tracking.tracked(eye, state.template, state.marked_contrast or np.inf))
    if len(canvas.near(planes)) > 1:
        derived = depth.Derived(**vars(canvas), depth=planes, mixing=mixing)
        first = _with_far(state, derived, None)
        state = replace(_with_far(state, replace(derived, found=first.layers), None), of_mean=first)
    else:
        state = _with_far(state, canvas, mixing)
    layers = (*state.layers, *(state.of_mean.layers if state.of_mean else ()))
    broken = dict.fromkeys(line for layer in layers if isinstance(layer, Lines) for line in layer.broken)
    return replace(learnt, state=state, broken=tuple(broken))


def _with_far(state: Marked, canvas: Canvas, mixing: str | None) -> Marked:
    if not state.far:
        return state
    layers = state.far.estimated(Surface.of(canvas, mixing))
    if isinstance(layers[-1], Waves) and not layers[-1].steady:
        # On this plane they are not exact, or not everywhere, so they are the cascade's.
        return replace(state, layers=layers[:-1], far=replace(state.far, sufficient=False))
    return replace(state, layers=layers)
