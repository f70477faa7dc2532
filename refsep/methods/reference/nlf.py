"""The non-local filter, equation 3: each pixel becomes an average over the marked pixels that it is like."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.engine import soundness
from refsep.engine.method import Method, one_by_one
from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, features, modes, widths
from refsep.methods.reference.learning import by_channel_groups
from refsep.numerics.affinity import Affinity, column_weights
from refsep.options import Settings

MAX_LITERAL = 200_000
PERIODS = 1.7
"""A patch's side. A larger one seldom finds its like in the mark."""


@dataclass(frozen=True)
class MarkedPatches:
    reference: np.ndarray
    """(references, samples)"""
    values: np.ndarray
    """(references, channels): the marked pixels themselves."""
    look: modes.Look

    def check(self, settings: Settings, channels: int) -> int:
        """Gives the number of references."""
        soundness.sized(
            "reference", self.reference, None, modes.samples(settings, self.look, channels), kind="f4", most=1e15
        )
        soundness.sized("values", self.values, len(self.reference), channels, kind="f4")
        soundness.within(1, references=len(self.reference))
        return len(self.reference)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[MarkedPatches]:
    return from_study(modes.study(canvas, mark, settings, PERIODS, 640, MAX_LITERAL), 0.2)


def from_study(study: modes.Study, width: float) -> Learnt[MarkedPatches]:
    """Fill in ε and δ. For blending, ε is `width` times the distance to a patch's nearest twentieth."""
    settings, points, look = study.settings, study.reference.points, study.look
    if modes.blended(settings):
        epsilon, delta = settings.epsilon or width * widths.bandwidth(points, 0.05), settings.delta or 0.0
        others = partial(averaged, points[1::2] if len(points) > 1 else points, epsilon)
        look = replace(look, half=0.25 * blend.usually_explained(points[::2], others))
    else:
        epsilon = settings.epsilon or widths.bandwidth(points, 0.5)
        if (given := settings.delta) is None:
            given = widths.threshold(np.logaddexp.reduce(-widths.neighbour_distances(points) / epsilon, 1))
        delta = given
    used, state = replace(settings, epsilon=epsilon, delta=delta), MarkedPatches(points, study.reference.centres, look)
    return Learnt(used, state, study.reference.coverage, modes.oscillates(settings))


def averaged(points: np.ndarray, epsilon: float, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, log_density = column_weights(points, epsilon, columns)
    return points.T @ weights, log_density


def apply(learnt: Learnt[MarkedPatches], tile: Tile, maps: Collection[str]) -> Estimate:
    settings, marked = learnt.settings, learnt.state
    assert settings.epsilon is not None
    if modes.blended(settings):
        return modes.by_patch(settings, marked.look, tile, partial(averaged, marked.reference, settings.epsilon), maps)
    kernel = Affinity(features.of(settings, tile), marked.reference, settings.epsilon)
    averages = kernel.averages(marked.values, floor=modes.floor(settings, maps))
    return modes.by_pixel(settings, marked.look, tile, averages.means, averages.log_density)


def pictures(settings: Settings, marked: MarkedPatches) -> np.ndarray:
    return modes.pictures(settings, marked.look, marked.reference[:: -(-len(marked.reference) // 64)])


METHOD = Method(
    MarkedPatches,
    by_channel_groups(learn),
    one_by_one(apply, lambda learnt: modes.margin(learnt.settings, learnt.state.look)),
    modes.role,
    textons=lambda learnt: pictures(learnt.settings, learnt.state),
    adjustable=("delta", "epsilon"),
)
