"""The non-local filter, equation 3: each pixel becomes an average over the marked pixels that it is like."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, features, modes
from refsep.methods.shared import reference_set as reference
from refsep.numerics.affinity import Affinity, column_weights
from refsep.options import Settings

ADJUSTABLE = ("delta", "epsilon")
MAX_LITERAL = 200_000
PERIODS = 1.7
"""A patch's side. A larger one seldom finds its like in the mark."""
margin = modes.margin


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    return from_study(modes.study(canvas, mark, settings, PERIODS, 640, MAX_LITERAL), 0.2)


def from_study(study: modes.Study, width: float) -> Learnt:
    """Fill in ε and δ. For blending, ε is `width` times the distance to a patch's nearest twentieth."""
    settings, points, facts = study.settings, study.points, study.facts
    if modes.blended(settings):
        epsilon, delta = settings.epsilon or width * reference.bandwidth(points, 0.05), settings.delta or 0.0
        others = partial(averaged, points[1::2] if len(points) > 1 else points, epsilon)
        facts = facts | {"half": 0.25 * blend.usually_explained(points[::2], others)}
    else:
        epsilon = settings.epsilon or reference.bandwidth(points, 0.5)
        logs = np.logaddexp.reduce(-reference.neighbour_distances(points) / epsilon, 1)
        delta = reference.threshold(logs) if settings.delta is None else settings.delta
    arrays = {"reference": points, "values": study.centres}
    return Learnt(replace(settings, epsilon=epsilon, delta=delta), arrays, facts, modes.oscillates(settings))


def averaged(points: np.ndarray, epsilon: float, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, log_density = column_weights(points, epsilon, columns)
    return points.T @ weights, log_density


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    settings, points = learnt.settings, learnt.arrays["reference"]
    assert settings.epsilon is not None
    if modes.blended(settings):
        return modes.by_patch(learnt, tile, partial(averaged, points, settings.epsilon), maps)
    kernel = Affinity(features.of(settings, tile), points, settings.epsilon)
    found = kernel.averages(learnt.arrays["values"], floor=modes.floor(settings, maps))
    return modes.by_pixel(learnt, tile, found.means, found.log_density)


def textons(learnt: Learnt) -> np.ndarray:
    points = learnt.arrays["reference"]
    return modes.pictures(learnt, points[:: -(-len(points) // 64)])
