"""The projected non-local filter, equations 5 to 8: patches are projected on the textons' tangent spaces."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.core import blend, features, reference
from refsep.core.affinity import normalised
from refsep.core.mark import Mark
from refsep.core.model import Estimate, Learnt
from refsep.core.textons import Textons, fit
from refsep.core.tiles import Canvas, Tile
from refsep.methods import modes
from refsep.options import Settings

ADJUSTABLE = ("delta", "epsilon", "eta")
MAX_LITERAL = 200_000
margin = modes.margin
T = dict(periods=4.0, most=2048, K=8, n=16, eta=0.5, half=0.4, noise=3.0)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    return from_study(
        modes.study(canvas, mark, settings, T["periods"], int(T["most"]), MAX_LITERAL),
        int(T["K"]),
        int(T["n"]),
    )


def from_study(study: modes.Study, clusters: int, components: int) -> Learnt:
    """Cluster the marked patches, and fill in K, n, ε, η and δ."""
    settings, points = study.settings, study.points
    clusters = settings.clusters or max(1, min(clusters, len(points) // 8))
    if settings.components is not None:
        components = settings.components
    elif not modes.blended(settings):
        components = min(4, points.shape[1] // 4)
    found = fit(points, clusters, components, settings.seed)
    whole = found.terms(points)[0].min(1)
    spread = max(float(np.median(whole)), 1e-4 * float((points**2).sum(1).mean()), 1e-12)
    # A wide ε leaves the choice to the locality term: the tangent term is the same whatever lies across.
    epsilon, eta = settings.epsilon or 100 * spread, settings.eta or T["eta"] * spread
    delta, facts = settings.delta, study.facts | {"textons": len(found.means)}
    if modes.blended(settings):
        columns = blend.as_columns(points[:: -(-len(points) // 256)])
        explained = blend.fitted(columns, projected(found, epsilon, eta, columns)[0])[1]
        facts["half"] = T["half"] * max(
            float(np.median(explained[columns.any(0)] if columns.any() else 1)), 0.2
        )
    elif delta is None:
        delta = reference.threshold(np.logaddexp.reduce(found.logs(points, epsilon, eta), 1))
    settings = replace(
        settings, clusters=clusters, components=components, epsilon=epsilon, eta=eta, delta=delta or 0.0
    )
    return Learnt(settings, dict(vars(found)), facts, modes.oscillates(settings))


def projected(
    textons: Textons, epsilon: float, eta: float, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 8 on whole patches. A component is trusted as far as it outweighs what is left unexplained."""
    logs, along = textons.on_columns(columns, epsilon, eta)
    weights, log_density = normalised(logs)
    bases = textons.bases.reshape(-1, len(columns))

    def combined(coordinates: np.ndarray) -> np.ndarray:
        return textons.means.T @ weights + bases.T @ (coordinates * weights[:, None]).reshape(len(bases), -1)

    left = columns - combined(along)
    noise = T["noise"] * blend.dots(left, left) / len(columns) + blend.TINY
    variances = textons.variances[..., None]
    return combined(along * variances / (variances + noise)), log_density


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    settings, found = learnt.settings, Textons.stored(learnt.arrays)
    assert settings.epsilon is not None and settings.eta is not None
    if modes.blended(settings):
        return modes.by_patch(learnt, tile, partial(projected, found, settings.epsilon, settings.eta), maps)
    if settings.normalize:
        return _contrast_free(learnt, found, tile)
    logs, centres = found.on_pixels(features.of(settings, tile), settings.epsilon, settings.eta)
    return modes.by_pixel(learnt, tile, *_mixed(logs, centres))


def _mixed(logs: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    peak = logs.max(0)
    logs -= peak
    weights = np.exp(np.maximum(logs, -40, out=logs), out=logs)
    total = weights.sum(0)
    return np.einsum("kyx,ckyx->cyx", weights, centres) / total, peak + np.log(total)


def _contrast_free(learnt: Learnt, found: Textons, tile: Tile) -> Estimate:
    """The projection is of the divided image, so each pixel gets its norm back."""
    settings = learnt.settings
    assert settings.epsilon is not None and settings.eta is not None
    values, log_density = _mixed(
        *found.on_pixels(features.of(settings, tile), settings.epsilon, settings.eta)
    )
    norms = features.of(replace(settings, normalize=False), tile).norms()
    return modes.by_pixel(learnt, tile, values * np.sqrt(norms), log_density)


def textons(learnt: Learnt) -> np.ndarray:
    return modes.pictures(learnt, learnt.arrays["means"])
