"""The projected non-local filter, equations 5 to 8: patches are projected on the textons' tangent spaces."""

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
from refsep.methods.reference.textons import Textons, fit
from refsep.numerics.affinity import LOG2, normalised
from refsep.numerics.patches import TINY, dots, squared_distances
from refsep.options import Settings
from refsep.threads import parallel, spans

MAX_LITERAL = 200_000
STRICTER = 2.0
"""A tangent space holds a little of any edge. So the support asks for about as much likeness as nlf's does."""


@dataclass(frozen=True)
class MarkedTextons:
    clusters: Textons
    textons: int
    """How many there are, which may be fewer than were asked for."""
    look: modes.Look
    salience: np.ndarray | None = None
    """(clusters, components), for blending: how much each component has to outweigh noise with."""

    def check(self, settings: Settings, channels: int) -> int:
        """Gives the number of textons."""
        textons, samples = self.clusters, modes.samples(settings, self.look, channels)
        soundness.sized("means", textons.means, self.textons, samples, kind="f4", most=1e15)
        soundness.sized("variances", textons.variances, self.textons, None, kind="f4")
        soundness.sized("bases", textons.bases, *textons.variances.shape, samples, kind="f4", most=2)
        soundness.within(1, textons=self.textons)
        soundness.within(0, np.inf, eta=settings.eta)
        if modes.blended(settings):
            soundness.sized("salience", self.salience, *textons.variances.shape, kind="f4")
        return self.textons


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[MarkedTextons]:
    return from_study(modes.study(canvas, mark, settings, 3, 2048, MAX_LITERAL), 8 if settings.literal else 4, 24)


def from_study(study: modes.Study, clusters: int, components: int) -> Learnt[MarkedTextons]:
    """Cluster the marked patches, and fill in K, n, ε, η and δ. The two counts are those for blending."""
    settings, points, blended = study.settings, study.reference.points, modes.blended(study.settings)
    clusters = settings.clusters or max(1, min(clusters, len(points) // 8))
    components = min(components if blended else 4, points.shape[1] // 4)
    components = components if settings.components is None else settings.components
    textons = fit(points, clusters, components, settings.seed)
    whole = squared_distances(points, textons.means).min(1)
    spread = max(float(np.median(whole)), 1e-4 * float((points**2).sum(1).mean()), 1e-12)
    # A wide ε leaves the choice to the locality term, which also sees how far off the tangent space a patch is.
    epsilon, eta = settings.epsilon or 100 * spread, settings.eta or (0.2 if blended else 1) * spread
    marked, delta = MarkedTextons(textons, len(textons.means), study.look), settings.delta
    if blended:
        marked = replace(marked, salience=_salience(textons, modes.layout(settings, study.look).shape))
        half = 0.12 * blend.usually_explained(points, partial(_projected, marked, epsilon, eta))
        marked = replace(marked, look=replace(study.look, half=half))
    elif delta is None:
        # These patches still hold the brightness, under which float32 would lose their distances.
        logs = [textons.on_columns(points[part].T.astype("f8"), epsilon, eta)[0] for part in spans(len(points), 1024)]
        delta = widths.threshold(np.logaddexp.reduce(np.hstack(logs) * LOG2, 0))
    used = replace(settings, clusters=clusters, components=components, epsilon=epsilon, eta=eta, delta=delta or 0.0)
    return Learnt(used, marked, study.reference.coverage, modes.oscillates(settings))


def _salience(textons: Textons, shape: tuple[int, int]) -> np.ndarray:
    """Each component's variance, less for a smooth one, as that is where a picture has its own energy."""
    grids = textons.bases.reshape(*textons.variances.shape, textons.means.shape[1] // (shape[0] * shape[1]), *shape)
    roughness = sum((np.diff(grids, axis=axis) ** 2).sum((2, 3, 4)) for axis in (3, 4))
    usual = (roughness * textons.variances).sum() / (textons.variances.sum() + TINY)
    return textons.variances * (roughness / (usual + TINY)) ** 2


def _projected(marked: MarkedTextons, epsilon: float, eta: float, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation 8 on whole patches. A component counts as far as it outweighs what is left unexplained."""
    assert marked.salience is not None
    textons, salience = marked.clusters, marked.salience[..., None]
    logs, along = textons.on_columns(columns, epsilon, eta)
    weights, log_density = normalised(logs)
    bases = textons.bases.reshape(-1, len(columns))

    def combined(coordinates: np.ndarray) -> np.ndarray:
        weighted = (coordinates * weights[:, None]).reshape(len(bases), columns.shape[1])
        return textons.means.T @ weights + bases.T @ weighted

    left = columns - combined(along)
    noise = 8 * dots(left, left) / len(columns) + TINY
    return combined(along * salience / (salience + noise)), log_density


def apply(learnt: Learnt[MarkedTextons], tile: Tile, maps: Collection[str]) -> Estimate:
    settings, marked = learnt.settings, learnt.state
    assert settings.epsilon is not None and settings.eta is not None
    if modes.blended(settings):
        estimator = partial(_projected, marked, settings.epsilon, settings.eta)
        return modes.by_patch(settings, marked.look, tile, estimator, maps, STRICTER)
    values, log_density = _mixed(
        *marked.clusters.on_pixels(features.of(settings, tile), settings.epsilon, settings.eta)
    )
    if settings.normalize:
        # The projection is of the divided image, so each pixel gets its norm back.
        values = values * np.sqrt(features.of(replace(settings, normalize=False), tile).norms())
    return modes.by_pixel(settings, marked.look, tile, values, log_density)


def _mixed(logs: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def band(rows: slice) -> np.ndarray:
        peak = logs[:, rows].max(0)
        weights = np.exp(np.maximum(logs[:, rows] - peak, -40))
        total = weights.sum(0)
        return np.array([*np.einsum("kyx,ckyx->cyx", weights, centres[:, :, rows]) / total, peak + np.log(total)])

    layers = np.concatenate(parallel(band, spans(logs.shape[1], 16)), 1)
    return layers[:-1], layers[-1]


def pictures(settings: Settings, marked: MarkedTextons) -> np.ndarray:
    return modes.pictures(settings, marked.look, marked.clusters.means)


METHOD = Method(
    MarkedTextons,
    by_channel_groups(learn),
    one_by_one(apply, lambda learnt: modes.margin(learnt.settings, learnt.state.look)),
    modes.role,
    textons=lambda learnt: pictures(learnt.settings, learnt.state),
    adjustable=("delta", "epsilon", "eta"),
)
