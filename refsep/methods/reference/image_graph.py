"""The graph that joins an image's pixels through the marked patches, and its eigenfunctions: equations 9 to 13.

A is the affinity of every pixel to the reference's patches, or to its textons. In default mode a row of A is a
patch's normalised weights times its presence.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.engine import soundness
from refsep.engine.model import Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import UsageError
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, features, gram, modes, nlf, pnlf
from refsep.methods.reference.nlf import MarkedPatches
from refsep.methods.reference.pnlf import MarkedTextons
from refsep.numerics import graph
from refsep.numerics.affinity import Affinity, Averages, column_weights, normalised
from refsep.numerics.patches import dots
from refsep.options import Settings, flag

MAX_LITERAL = 8000
LOUD = 32
"""A patch with this many times the mark's energy counts half, as the graph and the coefficients are sums over all.
A weave under bright paint has several times the energy that it has in a dark mark, and must count in full."""
Kernel = MarkedPatches | MarkedTextons


@dataclass(frozen=True)
class Graph:
    kernel: Kernel
    extension: np.ndarray
    """(references, eigenfunctions): φ / √λ."""
    log_degrees: np.ndarray
    """log d1."""
    eigenvalues: list[float]

    def check(self, settings: Settings, channels: int) -> None:
        count = self.kernel.check(settings, channels)
        soundness.sized("extension", self.extension, count, None, kind="f4")
        soundness.sized("log_degrees", self.log_degrees, count)
        soundness.within(1, eigenfunctions=self.extension.shape[1])

    def on_columns(self, settings: Settings, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ψ, the presence, which takes the place of d in equation 14, and log Z, for one patch a column."""
        weights, present, log_density = _weighed(settings, self.kernel, columns)
        inverse = np.exp(np.median(self.log_degrees) - self.log_degrees).clip(1e-6, 1e6).astype("f4")
        density = inverse @ weights
        return (self.extension.T * inverse) @ weights / density, present, log_density

    def on_pixels(self, settings: Settings, tile: Tile, table: np.ndarray, floor: float) -> Averages:
        """A_1 times a table with a row for each reference, and log d."""
        if isinstance(self.kernel, MarkedPatches):
            return _affinity(settings, self.kernel, tile).averages(table, -self.log_degrees, floor)
        logs = _texton_logs(settings, self.kernel, tile) - self.log_degrees[:, None, None]
        log_density = np.logaddexp.reduce(logs, 0)
        return Averages(log_density, np.tensordot(table.T, np.exp(logs - log_density), 1))


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Graph]:
    """One pass over the tiles sums W_R = AᵀA."""
    marked = _kernel(canvas, mark, settings)
    used, kernel, allowances = marked.settings, marked.state, np.zeros(0)
    if isinstance(kernel, MarkedPatches) and not modes.blended(used):
        allowances = gram.allowed(kernel.reference, used.epsilon or 1, math.prod(canvas.shape))
    total, shift = merged(canvas.visit(partial(_gram, used, kernel, allowances), modes.margin(used, kernel.look)))
    count = used.eigenfunctions or (None if used.min_eigenvalue else 16 if modes.blended(used) else 8)
    eigen = graph.spectrum(total, count, used.min_eigenvalue)
    extension, log_degrees = (eigen.phi / np.sqrt(eigen.eigenvalues)).astype("f4"), np.log(eigen.degrees) + 2 * shift
    kept, warnings = len(eigen.eigenvalues), []
    if used.eigenfunctions and kept < used.eigenfunctions and not used.min_eigenvalue:
        warnings.append(f"the graph has only {kept} eigenfunctions above rounding error, so those are used")
    if not modes.blended(used) and (count := len(np.unique(graph.components(total)))) > 1:
        widths = "--epsilon" if isinstance(kernel, MarkedPatches) else "--epsilon and --eta"
        warnings.append(
            f"the graph is disconnected: the reference falls into {count} groups, and the first {count} "
            f"eigenfunctions only tell them apart; raise {widths}, or mark one look at a time"
        )
    delta = settings.delta
    if delta is None:
        # d is Z with each reference divided by its degree.
        delta = used.delta and float(used.delta / np.exp(np.median(log_degrees).clip(-600)))
    state = Graph(kernel, extension, log_degrees, eigen.eigenvalues.tolist())
    return Learnt(
        replace(used, eigenfunctions=kept, delta=delta), state, marked.coverage, marked.oscillates, tuple(warnings)
    )


def _kernel(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[MarkedPatches] | Learnt[MarkedTextons]:
    """The reference, or its textons, with the δ that suits Z."""
    settings = replace(settings, delta=None)
    if settings.kernel == "textons":
        return pnlf.from_study(modes.study(canvas, mark, settings, nlf.PERIODS, 2048, pnlf.MAX_LITERAL), 32, 2)
    for name in ("eta", "clusters", "components"):
        if getattr(settings, name) is not None:
            raise UsageError(f"{flag(name)} belongs to the texton kernel: add --kernel textons")
    return nlf.from_study(modes.study(canvas, mark, settings, nlf.PERIODS, 384, MAX_LITERAL), 0.5)


def merged(parts: Iterable[tuple[np.ndarray, float]]) -> tuple[np.ndarray, float]:
    """The sum of quadratic forms in A, each made from A / exp(its own shift), under the largest shift."""
    total, shift = np.zeros(()), -math.inf
    for part, own in parts:
        top = max(shift, own)
        total, shift = total * math.exp(2 * (shift - top)) + part * math.exp(2 * (own - top)), top
    return total, shift


def counted(tile: Tile) -> np.ndarray | None:
    """The box's pixels that have data, or None if all do."""
    return None if tile.known is None else tile.trimmed(tile.known)


def _texton_logs(settings: Settings, kernel: MarkedTextons, tile: Tile) -> np.ndarray:
    assert settings.epsilon is not None and settings.eta is not None
    return kernel.clusters.on_pixels(features.of(settings, tile), settings.epsilon, settings.eta)[0]


def _affinity(settings: Settings, kernel: MarkedPatches, tile: Tile) -> Affinity:
    assert settings.epsilon is not None
    return Affinity(features.of(settings, tile), kernel.reference, settings.epsilon)


def _gram(settings: Settings, kernel: Kernel, allowances: np.ndarray, tile: Tile) -> tuple[np.ndarray, float]:
    if modes.blended(settings):

        def block(columns: np.ndarray) -> np.ndarray:
            weights, present, _ = _weighed(settings, kernel, columns)
            weights *= present + 1e-4
            return (weights @ weights.T).astype("f8")

        return blend.summed(modes.layout(settings, kernel.look), tile, block), 0.0
    if isinstance(kernel, MarkedPatches):
        return gram.gram(_affinity(settings, kernel, tile), counted(tile), allowances), 0.0
    logs, known = _texton_logs(settings, kernel, tile), counted(tile)
    logs = logs.reshape(len(logs), -1) if known is None else logs[:, known]
    shift = float(logs.max(initial=-1e30))
    affinity = np.exp(np.maximum(logs - shift, -150), dtype="f8")
    return affinity @ affinity.T, shift


def _weighed(settings: Settings, kernel: Kernel, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each patch's normalised weights, its presence and its log Z."""
    assert settings.epsilon is not None and kernel.look.half is not None and kernel.look.energy is not None
    if isinstance(kernel, MarkedTextons):
        assert settings.eta is not None
        points = kernel.clusters.means
        weights, log_density = normalised(kernel.clusters.on_columns(columns, settings.epsilon, settings.eta)[0])
    else:
        points = kernel.reference
        weights, log_density = column_weights(points, settings.epsilon, columns)
    explained = blend.fitted(columns, points.T @ weights)[1]
    present = blend.presence(explained, kernel.look.half)
    # A model that knows no spikes was learnt without this, or compares patches free of their contrast.
    if kernel.look.spike:
        present /= 1 + (dots(columns, columns) / (LOUD * kernel.look.energy)).clip(max=1e6) ** 2
    return np.maximum(weights, 1e-12), present, log_density
