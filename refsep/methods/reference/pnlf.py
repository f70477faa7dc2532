"""The projected non-local filter, equations 5 to 8: patches are projected on the textons' tangent spaces."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, features, modes
from refsep.methods.reference.textons import Textons, fit
from refsep.methods.shared import reference_set as reference
from refsep.numerics.affinity import normalised
from refsep.options import Settings

ADJUSTABLE = ("delta", "epsilon", "eta")
MAX_LITERAL = 200_000
margin = modes.margin


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    return from_study(modes.study(canvas, mark, settings, 3, 2048, MAX_LITERAL), 8 if settings.literal else 4, 24)


def from_study(study: modes.Study, clusters: int, components: int) -> Learnt:
    """Cluster the marked patches, and fill in K, n, ε, η and δ. The two counts are those for blending."""
    settings, points, blended = study.settings, study.points, modes.blended(study.settings)
    clusters = settings.clusters or max(1, min(clusters, len(points) // 8))
    components = min(components if blended else 4, points.shape[1] // 4)
    components = components if settings.components is None else settings.components
    found = fit(points, clusters, components, settings.seed)
    whole = found.terms(points)[0].min(1)
    spread = max(float(np.median(whole)), 1e-4 * float((points**2).sum(1).mean()), 1e-12)
    # A wide ε leaves the choice to the locality term, which also sees how far off the tangent space a patch is.
    epsilon, eta = settings.epsilon or 100 * spread, settings.eta or (0.2 if blended else 1) * spread
    arrays, delta, facts = dict(vars(found)), settings.delta, study.facts | {"textons": len(found.means)}
    if blended:
        arrays["salience"] = _salience(found, modes.layout(settings, facts).shape)
        facts["half"] = 0.12 * blend.usually_explained(points, partial(_projected, arrays, epsilon, eta))
    elif delta is None:
        delta = reference.threshold(np.logaddexp.reduce(found.logs(points, epsilon, eta), 1))
    used = replace(settings, clusters=clusters, components=components, epsilon=epsilon, eta=eta, delta=delta or 0.0)
    return Learnt(used, arrays, facts, modes.oscillates(settings))


def _salience(found: Textons, shape: tuple[int, int]) -> np.ndarray:
    """Each component's variance, less for a smooth one, as that is where a picture has its own energy."""
    grids = found.bases.reshape(*found.variances.shape, found.means.shape[1] // (shape[0] * shape[1]), *shape)
    roughness = sum((np.diff(grids, axis=axis) ** 2).sum((2, 3, 4)) for axis in (3, 4))
    usual = (roughness * found.variances).sum() / (found.variances.sum() + blend.TINY)
    return found.variances * (roughness / (usual + blend.TINY)) ** 2


def _projected(
    arrays: dict[str, np.ndarray], epsilon: float, eta: float, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Equation 8 on whole patches. A component counts as far as it outweighs what is left unexplained."""
    found, salience = Textons.stored(arrays), arrays["salience"][..., None]
    logs, along = found.on_columns(columns, epsilon, eta)
    weights, log_density = normalised(logs)
    bases = found.bases.reshape(-1, len(columns))

    def combined(coordinates: np.ndarray) -> np.ndarray:
        return found.means.T @ weights + bases.T @ (coordinates * weights[:, None]).reshape(
            len(bases), columns.shape[1]
        )

    left = columns - combined(along)
    noise = 8 * blend.dots(left, left) / len(columns) + blend.TINY
    return combined(along * salience / (salience + noise)), log_density


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    settings, found = learnt.settings, Textons.stored(learnt.arrays)
    assert settings.epsilon is not None and settings.eta is not None
    if modes.blended(settings):
        return modes.by_patch(learnt, tile, partial(_projected, learnt.arrays, settings.epsilon, settings.eta), maps)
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
    values, log_density = _mixed(*found.on_pixels(features.of(settings, tile), settings.epsilon, settings.eta))
    norms = features.of(replace(settings, normalize=False), tile).norms()
    return modes.by_pixel(learnt, tile, values * np.sqrt(norms), log_density)


def textons(learnt: Learnt) -> np.ndarray:
    return modes.pictures(learnt, learnt.arrays["means"])
