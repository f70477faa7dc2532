"""The non-local filter, equation 3: each pixel becomes an average over the marked pixels that it is like."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.core import blend, features, reference
from refsep.core.affinity import Affinity, column_weights
from refsep.core.mark import Mark
from refsep.core.model import Estimate, Learnt
from refsep.core.tiles import Canvas, Tile
from refsep.methods import modes
from refsep.options import Settings

ADJUSTABLE = ("delta", "epsilon")
MAX_LITERAL = 200_000
margin = modes.margin
T = dict(periods=1.7, most=768, share=0.05, eps=0.5, half=0.4)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    return from_study(modes.study(canvas, mark, settings, T["periods"], int(T["most"]), MAX_LITERAL))


def from_study(study: modes.Study) -> Learnt:
    settings = with_kernel(study)
    facts = study.facts | (
        {"half": half_explained(study.points, settings)} if modes.blended(settings) else {}
    )
    return Learnt(
        settings, {"reference": study.points, "values": study.centres}, facts, modes.oscillates(settings)
    )


def with_kernel(study: modes.Study) -> Settings:
    """The settings with ε and δ filled in."""
    settings = study.settings
    if settings.epsilon is None:
        width = reference.bandwidth(study.points, T["share"]) * T["eps"]
        settings = replace(
            settings, epsilon=width if modes.blended(settings) else reference.bandwidth(study.points, 0.5)
        )
    if settings.delta is None and modes.blended(settings):
        settings = replace(settings, delta=0.0)
    elif settings.delta is None:
        logs = np.logaddexp.reduce(-reference.neighbour_distances(study.points) / settings.epsilon, 1)
        settings = replace(settings, delta=reference.threshold(logs))
    return settings


def half_explained(points: np.ndarray, settings: Settings) -> float:
    """Half presence comes at a set part of what the rest of the mark explains of a marked patch."""
    rest = points[1::2] if len(points) > 1 else points
    columns = blend.as_columns(points[::2][:: -(-len(points) // 256)])
    explained = blend.fitted(columns, averaged(rest, settings.epsilon or 1, columns)[0])[1]
    return T["half"] * max(float(np.median(explained[columns.any(0)] if columns.any() else 1)), 0.2)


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
