"""The graph diffusion filter, equations 9 to 14: the image is projected on its graph's first eigenfunctions.

Three passes visit the tiles. `learn` sums W_R = AᵀA, `adapt` sums the coefficients of equation 14, and
`apply` extends the eigenfunctions. The model holds `extension`, φ / √λ, and `log_degrees`, log d1.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import UsageError
from refsep.marks.pieces import Mark
from refsep.methods.reference import blend, features, gram, modes, nlf, pnlf
from refsep.methods.reference.textons import Textons
from refsep.numerics import graph
from refsep.numerics.affinity import Affinity, Averages, column_weights, normalised
from refsep.options import Settings, flag
from refsep.threads import parallel, spans

ADJUSTABLE = ("delta",)
MAX_LITERAL = 8000
margin = modes.margin


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    kernel = _kernel(canvas, mark, settings)
    allowances = np.zeros(0)
    if settings.kernel == "patches" and not modes.blended(kernel.settings):
        allowances = gram.allowed(kernel.arrays["reference"], kernel.settings.epsilon or 1, math.prod(canvas.shape))
    total, shift = _merged(canvas.visit(partial(_gram, kernel, allowances), margin(kernel)))
    used = kernel.settings
    count = used.eigenfunctions or (None if used.min_eigenvalue else 16 if modes.blended(used) else 8)
    found = graph.spectrum(total, count, used.min_eigenvalue)
    arrays = kernel.arrays | {
        "extension": (found.phi / np.sqrt(found.eigenvalues)).astype("f4"),
        "log_degrees": np.log(found.degrees) + 2 * shift,
    }
    kept, warnings = len(found.eigenvalues), []
    if used.eigenfunctions and kept < used.eigenfunctions and not used.min_eigenvalue:
        warnings.append(f"the graph has only {kept} eigenfunctions above rounding error, so those are used")
    delta = settings.delta
    if delta is None:
        # d is Z with each reference divided by its degree.
        delta = used.delta and float(used.delta / np.exp(np.median(arrays["log_degrees"]).clip(-600)))
    used = replace(used, eigenfunctions=kept, delta=delta)
    facts = kernel.facts | {"eigenvalues": found.eigenvalues.tolist()}
    return Learnt(used, arrays, facts, kernel.oscillates, tuple(warnings))


def _kernel(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    """The reference, or its textons, with the δ that suits Z."""
    settings = replace(settings, delta=None)
    if settings.kernel == "textons":
        study = modes.study(canvas, mark, settings, nlf.PERIODS, 2048, pnlf.MAX_LITERAL)
        return pnlf.from_study(study, 32, 2)
    for name in ("eta", "clusters", "components"):
        if getattr(settings, name) is not None:
            raise UsageError(f"{flag(name)} belongs to the texton kernel: add --kernel textons")
    return nlf.from_study(modes.study(canvas, mark, settings, nlf.PERIODS, 384, MAX_LITERAL), 0.5)


def _merged(parts: Iterable[tuple[np.ndarray, float]]) -> tuple[np.ndarray, float]:
    """The sum of quadratic forms in A, each made from A / exp(its own shift), under the largest shift."""
    total, shift = np.zeros(()), -math.inf
    for part, own in parts:
        top = max(shift, own)
        total, shift = total * math.exp(2 * (shift - top)) + part * math.exp(2 * (own - top)), top
    return total, shift


def _counted(tile: Tile) -> np.ndarray | None:
    return None if tile.known is None else tile.trimmed(tile.known)


def _texton_logs(learnt: Learnt, tile: Tile) -> np.ndarray:
    settings = learnt.settings
    assert settings.epsilon is not None and settings.eta is not None
    return Textons.stored(learnt.arrays).on_pixels(features.of(settings, tile), settings.epsilon, settings.eta)[0]


def _affinity(learnt: Learnt, tile: Tile) -> Affinity:
    assert learnt.settings.epsilon is not None
    return Affinity(features.of(learnt.settings, tile), learnt.arrays["reference"], learnt.settings.epsilon)


def _gram(learnt: Learnt, allowances: np.ndarray, tile: Tile) -> tuple[np.ndarray, float]:
    if modes.blended(learnt.settings):

        def block(columns: np.ndarray) -> np.ndarray:
            weights, present, _ = _weighed(learnt, columns)
            weights *= present + 1e-4
            return (weights @ weights.T).astype("f8")

        return modes.layout(learnt.settings, learnt.facts).summed(tile, block), 0.0
    if learnt.settings.kernel == "patches":
        return gram.gram(_affinity(learnt, tile), _counted(tile), allowances), 0.0
    logs, counted = _texton_logs(learnt, tile), _counted(tile)
    logs = logs.reshape(len(logs), -1) if counted is None else logs[:, counted]
    shift = float(logs.max(initial=-1e30))
    kernel = np.exp(np.maximum(logs - shift, -150), dtype="f8")
    return kernel @ kernel.T, shift


def _weighed(learnt: Learnt, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Default mode's A is each patch's normalised weights times its presence. Also its log Z."""
    settings = learnt.settings
    assert settings.epsilon is not None
    if settings.kernel == "textons":
        assert settings.eta is not None
        points = learnt.arrays["means"]
        logs = Textons.stored(learnt.arrays).on_columns(columns, settings.epsilon, settings.eta)[0]
        weights, log_density = normalised(logs)
    else:
        points = learnt.arrays["reference"]
        weights, log_density = column_weights(points, settings.epsilon, columns)
    explained = blend.fitted(columns, points.T @ weights)[1]
    return np.maximum(weights, 1e-12), blend.presence(explained, learnt.facts["half"]), log_density


def _on_columns(learnt: Learnt, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ψ, the presence, which takes the place of d in equation 14, and log Z, for one patch a column."""
    weights, present, log_density = _weighed(learnt, columns)
    log_degrees = learnt.arrays["log_degrees"]
    inverse = np.exp(np.median(log_degrees) - log_degrees).clip(1e-6, 1e6).astype("f4")
    density = inverse @ weights
    return (learnt.arrays["extension"].T * inverse) @ weights / density, present, log_density


def _on_pixels(learnt: Learnt, tile: Tile, table: np.ndarray, floor: float) -> Averages:
    """A_1 times a table with a row for each reference, and log d."""
    log_weights = -learnt.arrays["log_degrees"]
    if learnt.settings.kernel == "patches":
        return _affinity(learnt, tile).averages(table, log_weights, floor)
    logs = _texton_logs(learnt, tile) + log_weights[:, None, None]
    log_density = np.logaddexp.reduce(logs, 0)
    return Averages(log_density, np.tensordot(table.T, np.exp(logs - log_density), 1))


def _moments(learnt: Learnt, floor: float, tile: Tile) -> tuple[np.ndarray, float]:
    """The sums of d² ψ ψᵀ and, beside them, of d² ψ f."""
    if modes.blended(learnt.settings):

        def block(columns: np.ndarray) -> np.ndarray:
            psi, density, _ = _on_columns(learnt, columns)
            return (psi * density**2).astype("f8") @ np.vstack([psi, columns]).T

        return modes.layout(learnt.settings, learnt.facts).summed(tile, block), 0.0
    found, counted = _on_pixels(learnt, tile, learnt.arrays["extension"], floor), _counted(tile)
    logs = found.log_density if counted is None else np.where(counted, found.log_density, -np.inf)
    shift, count = float(logs.max(initial=-1e30)), len(found.means)
    values = tile.trimmed(tile.values)

    def band(rows: slice) -> np.ndarray:
        density = np.exp(logs[rows] - shift, dtype="f8")
        weighted = (np.concatenate([found.means[:, rows], values[:, rows]]) * density).reshape(-1, density.size)
        return weighted[:count] @ weighted.T

    return np.sum(parallel(band, spans(len(logs), 32)), 0), shift


def adapt(learnt: Learnt, canvas: Canvas) -> Learnt:
    """Equation 14's coefficients. They are solved for, as ψ is orthonormal only on the image that was marked."""
    # On the marked image, the sum of d² is at least n² over the sum of d1, by Cauchy and Schwarz.
    log_degrees = learnt.arrays["log_degrees"]
    least = 2 * math.log(len(log_degrees)) - np.logaddexp.reduce(log_degrees)
    floor = min(0.5 * (least - math.log(1e4 * math.prod(canvas.shape))), modes.floor(learnt.settings, ()))
    sums = _merged(canvas.visit(partial(_moments, learnt, floor), margin(learnt)))[0]
    coefficients = np.linalg.lstsq(sums[:, : len(sums)], sums[:, len(sums) :], rcond=1e-7)[0]
    return replace(learnt, arrays=learnt.arrays | {"coefficients": coefficients.astype("f4")})


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    extension, coefficients = learnt.arrays["extension"], learnt.arrays["coefficients"]
    if modes.blended(learnt.settings):

        def estimator(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            psi, _, log_density = _on_columns(learnt, columns)
            return coefficients.T @ psi, log_density

        estimate = modes.by_patch(learnt, tile, estimator, maps)
        if "eigenfunctions" in maps:
            plan = modes.layout(learnt.settings, learnt.facts)
            estimate.maps["eigenfunctions"] = plan.everywhere(tile, lambda columns: _on_columns(learnt, columns)[0])
        return estimate
    table, channels = extension @ coefficients, coefficients.shape[1]
    if "eigenfunctions" in maps:
        table = np.hstack([table, extension])
    found = _on_pixels(learnt, tile, table, modes.floor(learnt.settings, maps))
    estimate = modes.by_pixel(learnt, tile, found.means[:channels], found.log_density)
    estimate.maps["eigenfunctions"] = found.means[channels:]
    return estimate


def textons(learnt: Learnt) -> np.ndarray:
    return (pnlf if learnt.settings.kernel == "textons" else nlf).textons(learnt)
