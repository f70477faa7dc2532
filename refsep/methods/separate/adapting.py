"""What needs a whole plane before its tiles can be done."""

from dataclasses import replace

import numpy as np

from refsep.engine.model import Learnt
from refsep.engine.tiles import Canvas
from refsep.methods.separate import tracking
from refsep.methods.separate.far.lines import Lines
from refsep.methods.separate.far.surface import Surface
from refsep.methods.separate.far.waves import Waves
from refsep.methods.separate.marked import Marked


def adapt(learnt: Learnt[Marked], canvas: Canvas) -> Learnt[Marked]:
    """With the plane's own lines and waves, and where the pattern can be followed on it."""
    state, mixing = learnt.state, learnt.settings.mixing
    if state.far and learnt.present:
        layers = state.far.estimated(Surface.of(canvas, mixing))
        if isinstance(layers[-1], Waves) and not layers[-1].steady:
            # On this plane they are not exact, or not everywhere, so they are the cascade's.
            layers, state = layers[:-1], replace(state, far=replace(state.far, sufficient=False))
        state = replace(state, layers=layers)
    if state.template is not None and learnt.present:
        eye = tracking.Eye(canvas, mixing, state.spacing, state.lift is not None)
        state = replace(state, track=tracking.tracked(eye, state.template, state.marked_contrast or np.inf))
    broken = tuple(line for layer in state.layers if isinstance(layer, Lines) for line in layer.broken)
    return replace(learnt, state=state, broken=broken)
