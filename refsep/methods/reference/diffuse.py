"""The graph diffusion filter, equation 14: the image is projected on its graph's first eigenfunctions.

Three passes visit the tiles. `learn` finds the graph, `adapt` sums the coefficients of the projection, and `apply`
extends the eigenfunctions.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from refsep.engine.method import Adapted, Method, one_by_one
from refsep.engine.model import Estimate, Learnt
from refsep.engine.serialisation import TRANSIENT
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, image_graph, modes, nlf, pnlf
from refsep.methods.reference.image_graph import Graph
from refsep.methods.reference.learning import by_channel_groups
from refsep.numerics.affinity import Averages
from refsep.options import Settings
from refsep.threads import parallel, spans


@dataclass(frozen=True)
class Projection:
    graph: Graph
    coefficients: np.ndarray | None = field(default=None, metadata=TRANSIENT)
    """(eigenfunctions, values): each plane has its own."""
    whole: Averages | None = field(default=None, metadata=TRANSIENT)
    """ψ and log d of a plane that is one tile, kept from the pass that gave its coefficients."""
    delta: float | None = field(default=None, metadata=TRANSIENT)
    """The δ that those were made for."""

    def check(self, settings: Settings, channels: int) -> None:
        self.graph.check(settings, channels)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Projection]:
    learnt = image_graph.learn(canvas, mark, settings)
    return learnt.holding(Projection(learnt.state))


def margin(learnt: Learnt[Projection]) -> tuple[int, int]:
    return modes.margin(learnt.settings, learnt.state.graph.kernel.look)


def adapt(learnt: Learnt[Projection], canvas: Canvas) -> Adapted:
    """Equation 14's coefficients. They are solved for, as ψ is orthonormal only on the image that was marked."""
    settings, graph = learnt.settings, learnt.state.graph
    # On the marked image, the sum of d² is at least n² over the sum of d1, by Cauchy and Schwarz.
    least = 2 * math.log(len(graph.log_degrees)) - np.logaddexp.reduce(graph.log_degrees)
    floor = min(0.5 * (least - math.log(1e4 * math.prod(canvas.shape))), modes.floor(settings, ()))
    whole, boxes = None, canvas.boxes(margin(learnt))
    if len(boxes) == 1 and not modes.blended(settings):
        tile = canvas.tile(boxes[0], margin(learnt))
        sums = _of_pixels(whole := graph.on_pixels(settings, tile, graph.extension, floor), tile)[0]
    else:
        sums = image_graph.merged(canvas.visit(partial(_moments, settings, graph, floor), margin(learnt)))[0]
    coefficients = np.linalg.lstsq(sums[:, : len(sums)], sums[:, len(sums) :], rcond=1e-7)[0]
    return Adapted(Projection(graph, coefficients.astype("f4"), whole, settings.delta))


def _moments(settings: Settings, graph: Graph, floor: float, tile: Tile) -> tuple[np.ndarray, float]:
    """The sums of d² ψ ψᵀ and, beside them, of d² ψ f."""
    if modes.blended(settings):

        def block(columns: np.ndarray) -> np.ndarray:
            psi, density, _ = graph.on_columns(settings, columns)
            return (psi * density**2).astype("f8") @ np.vstack([psi, columns]).T

        return blend.summed(modes.layout(settings, graph.kernel.look), tile, block), 0.0
    return _of_pixels(graph.on_pixels(settings, tile, graph.extension, floor), tile)


def _of_pixels(averages: Averages, tile: Tile) -> tuple[np.ndarray, float]:
    counted = image_graph.counted(tile)
    logs = averages.log_density if counted is None else np.where(counted, averages.log_density, -np.inf)
    shift, count = float(logs.max(initial=-1e30)), len(averages.means)
    values = tile.trimmed(tile.values)

    def band(rows: slice) -> np.ndarray:
        density = np.exp(logs[rows] - shift, dtype="f8")
        weighted = (np.concatenate([averages.means[:, rows], values[:, rows]]) * density).reshape(-1, density.size)
        return weighted[:count] @ weighted.T

    return np.sum(parallel(band, spans(len(logs), 32)), 0), shift


def apply(learnt: Learnt[Projection], tile: Tile, maps: Collection[str]) -> Estimate:
    settings, graph, coefficients, whole = (
        learnt.settings,
        learnt.state.graph,
        learnt.state.coefficients,
        learnt.state.whole,
    )
    assert coefficients is not None
    if whole and not maps and settings.delta == learnt.state.delta and whole.log_density.shape == tile.box[2:]:
        means = np.tensordot(coefficients.T, whole.means, 1)
        return modes.by_pixel(settings, graph.kernel.look, tile, means, whole.log_density)
    return projected(settings, graph, coefficients, tile, maps)


def projected(
    settings: Settings, graph: Graph, coefficients: np.ndarray, tile: Tile, maps: Collection[str]
) -> Estimate:
    look = graph.kernel.look
    if modes.blended(settings):

        def estimator(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            psi, _, log_density = graph.on_columns(settings, columns)
            return coefficients.T @ psi, log_density

        estimate = modes.by_patch(settings, look, tile, estimator, maps)
        if "eigenfunctions" in maps:
            estimate.maps["eigenfunctions"] = eigenfunctions(settings, graph, tile)
        return estimate
    table, channels = graph.extension @ coefficients, coefficients.shape[1]
    if "eigenfunctions" in maps:
        table = np.hstack([table, graph.extension])
    averages = graph.on_pixels(settings, tile, table, modes.floor(settings, maps))
    estimate = modes.by_pixel(settings, look, tile, averages.means[:channels], averages.log_density)
    estimate.maps["eigenfunctions"] = averages.means[channels:]
    return estimate


def eigenfunctions(settings: Settings, graph: Graph, tile: Tile) -> np.ndarray:
    """Default mode's ψ at every pixel."""
    layout = modes.layout(settings, graph.kernel.look)
    return blend.everywhere(layout, tile, lambda columns: graph.on_columns(settings, columns)[0])


def textons(learnt: Learnt[Projection]) -> np.ndarray:
    kernel = learnt.state.graph.kernel
    if isinstance(kernel, nlf.MarkedPatches):
        return nlf.pictures(learnt.settings, kernel)
    return pnlf.pictures(learnt.settings, kernel)


METHOD = Method(
    Projection,
    by_channel_groups(learn),
    one_by_one(apply, margin),
    modes.role,
    adapt=adapt,
    textons=textons,
    adjustable=("delta",),
)
