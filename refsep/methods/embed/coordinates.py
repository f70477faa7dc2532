"""Diffusion coordinates of a set of images, learnt on a reference and extended by equation 13.

The set is read in batches, as often as needed, so memory follows the reference. Default mode blurs the
images, scales each distance by both points' neighbourhoods, and skips eigenfunctions that repeat a direction.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError, UsageError
from refsep.methods.reference import features
from refsep.methods.shared import reference_set as reference
from refsep.numerics import graph
from refsep.numerics.filters import gaussian
from refsep.numerics.patches import squared_distances
from refsep.options import Settings
from refsep.pipeline import learning as pipeline
from refsep.threads import overlapped

MAX_REFERENCE = 8000
DEFAULT_REFERENCE = 1000
NEIGHBOUR = 5
"""A point's local scale is its distance to this nearest reference."""
FAR = 5.0
"""An outlier is this many times further from the reference than is usual."""


@dataclass(frozen=True)
class ImageSet:
    names: Sequence[str]
    shape: tuple[int, int, int]
    """(rows, cols, channels); a vector is one row."""
    batches: Callable[[], Iterator[np.ndarray]]
    """Gives all the images in order, as (count, rows, cols, channels) floats."""


@dataclass(frozen=True)
class Embedding:
    coordinates: np.ndarray
    """(images, dimensions): ψ."""
    reference: np.ndarray
    """The indices of the images that were learnt on; none under a saved model."""
    eigenvalues: np.ndarray
    parameters: dict[str, Any]
    model: Model
    warnings: tuple[str, ...]


def embedded(
    images: ImageSet, options: dict[str, Any], listed: np.ndarray | None, saved: Model | None, white: float | None
) -> Embedding:
    """Learn on the `listed` images or on a sample, unless a model is `saved`; then place every image."""
    scale, remarks = Scale(*options["range"]) if "range" in options else _extremes(images), list[str]()
    if saved is None:
        settings = Settings(**options)
        indices = _sampled(len(images.names), settings) if listed is None else listed
        model = Model("embed", scale, images.shape[2], white, (learn(images, scale, indices, settings),))
    else:
        model, indices = pipeline.adjusted("embed", saved, options), np.zeros(0, int)
        if "range" not in options:
            scale, remarks = pipeline.transferred(model, scale, white)
    learnt = model.patterns[0]
    psi, outliers = extend(learnt, images, scale)
    warnings = (*remarks, *learnt.warnings, *outliers)
    return Embedding(psi, indices, np.array(learnt.facts["eigenvalues"]), pipeline.used(model, scale), model, warnings)


def _extremes(images: ImageSet) -> Scale:
    ends = np.array([(np.nanmin(batch), np.nanmax(batch)) for batch in images.batches()])
    if not np.isfinite(ends).all():
        raise RefsepError("the set holds infinite values, or nothing but NaN: replace them")
    return Scale(float(ends.min()), float(ends.max()))


def _sampled(count: int, settings: Settings) -> np.ndarray:
    """A seeded sample to be the reference."""
    fraction = settings.reference_fraction
    return reference.sample(
        count, round(fraction * count) if fraction else min(count, DEFAULT_REFERENCE), settings.seed
    )


def _shrinker(length: int, sigma: float) -> np.ndarray:
    """A Gaussian blur, sampled about once a sigma, as a matrix."""
    step, taps = max(1, int(sigma)), gaussian(sigma)
    offsets = np.arange(length) - np.arange((length - 1) % step // 2, length, step)[:, None] + len(taps) // 2
    weights = np.where((offsets >= 0) & (offsets < len(taps)), taps[offsets.clip(0, len(taps) - 1)], 0)
    return (weights / weights.sum(1, keepdims=True) * step**0.5).astype("f4")


def _vectors(learnt: Learnt, scale: Scale, batch: np.ndarray) -> np.ndarray:
    """What is compared of each image. No-data takes the mean of its image."""
    settings, unit = learnt.settings, ((batch - scale.low) / scale.span).astype("f4").transpose(0, 3, 1, 2)
    if (missing := ~np.isfinite(unit)).any():
        means = np.where(missing, 0, unit).sum((2, 3), keepdims=True) / (~missing).sum((2, 3), keepdims=True).clip(1)
        unit = np.where(missing, means, unit).astype("f4")
    if settings.features == "covariance":
        unit = np.array([features.covariances(u, (u.shape[1] - 2, u.shape[2] - 2), False) for u in unit])
    elif sigma := learnt.facts["blur"]:
        unit = _shrinker(unit.shape[2], sigma) @ unit @ _shrinker(unit.shape[3], sigma).T
    vectors = unit.reshape(len(unit), -1)
    if settings.normalize:
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-20)
    return vectors @ learnt.arrays["projection"] if settings.project else vectors


def _neighbourhoods(distances: np.ndarray, same: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's distance to its nearest and its fifth-nearest reference, apart from itself."""
    others = np.where(distances > same, distances, distances.max(1, keepdims=True) + same)
    rank = min(NEIGHBOUR, others.shape[1]) - 1
    return np.sqrt(others.min(1)), np.sqrt(np.partition(others, rank, 1)[:, rank])


def _logs(learnt: Learnt, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of each point's row of A, and how far the point is from the reference."""
    distances = squared_distances(vectors, learnt.arrays["reference"])
    nearest, own = _neighbourhoods(distances, learnt.facts["same"])
    assert learnt.settings.epsilon is not None
    distances /= -learnt.settings.epsilon
    if learnt.settings.literal:
        return distances, nearest
    distances *= (learnt.facts["local_scale"] ** 2 / own)[:, None] / learnt.arrays["scales"]
    distances -= distances.max(1, keepdims=True)
    return distances - np.log(np.exp(distances.clip(-30)).sum(1, keepdims=True)), nearest


def learn(images: ImageSet, scale: Scale, indices: np.ndarray, settings: Settings) -> Learnt:
    if settings.patch:
        raise UsageError("--patch is for one image and a mark: a set compares whole images")
    if not 3 <= len(indices) <= MAX_REFERENCE:
        raise RefsepError(
            f"the reference has {len(indices)} images, and needs from 3 to {MAX_REFERENCE}: "
            "choose it with --reference-fraction, or add a mark to embed one image's pixels"
        )
    if settings.features == "covariance" and min(images.shape[:2]) < 4:
        raise RefsepError("--features covariance needs images of at least 4x4 pixels")
    blurred = not settings.literal and min(images.shape[:2]) >= 12
    learnt = Learnt(
        replace(settings, project=0), {}, {"shape": images.shape, "blur": blurred * min(images.shape[:2]) / 25}
    )
    if settings.project:
        size = _vectors(learnt, scale, np.zeros((1, *images.shape))).shape[1]
        _require_room(size * settings.project)
        projection = np.random.default_rng(settings.seed).standard_normal((size, settings.project), "f4")
        learnt = replace(
            learnt, settings=settings, arrays={"projection": projection / np.float32(settings.project**0.5)}
        )
    parts, first = [], 0
    for batch in images.batches():
        mine = indices[(indices >= first) & (indices < first + len(batch))] - first
        first += len(batch)
        if mine.size:
            parts.append(_vectors(learnt, scale, batch[mine]))
            _require_room(len(indices) * parts[0].shape[1])
    learnt, members = _with_kernel(learnt, np.concatenate(parts))

    def gram(batch: np.ndarray) -> np.ndarray:
        kernel = np.exp(_logs(learnt, _vectors(learnt, scale, batch))[0].clip(-30))
        return kernel.T @ kernel

    total = np.zeros((len(learnt.arrays["reference"]),) * 2)
    for part in overlapped(gram, images.batches()):
        total += part
    return _with_spectrum(learnt, total, members, [images.names[index] for index in indices])


def _require_room(values: int) -> None:
    if values > 2 * reference.MAX_VALUES:
        raise RefsepError("the images are too large to compare whole: leave --literal out, or lower --project")


def _with_kernel(learnt: Learnt, points: np.ndarray) -> tuple[Learnt, np.ndarray]:
    """The reference with its scales, and which of its rows each reference image is."""
    settings, members = learnt.settings, np.arange(len(points))
    distances = squared_distances(points, points)
    same = 2e-6 * float(distances.mean()) + 1e-30
    if distances.max() <= 1e-10 * float((points**2).sum(1).max()):
        raise RefsepError("the reference images are all the same, so they have no coordinates")
    if not settings.literal:
        distinct, members = np.unique((distances <= same).argmax(1), return_inverse=True)
        points, distances = points[distinct], distances[np.ix_(distinct, distinct)]
    nearest, scales = _neighbourhoods(distances, same)
    usual = float(np.median(scales))
    facts = learnt.facts | {
        "same": same,
        "local_scale": usual,
        "far": FAR * max(float(np.quantile(nearest, 0.9)), usual / 2),
    }
    facts["reference_size"] = len(members)
    settings = replace(settings, epsilon=settings.epsilon or usual**2)
    return Learnt(settings, learnt.arrays | {"reference": points, "scales": scales}, facts), members


def _with_spectrum(learnt: Learnt, gram: np.ndarray, members: np.ndarray, names: list[str]) -> Learnt:
    settings = learnt.settings
    wanted = settings.dimensions or (None if settings.min_eigenvalue else 2)
    found = graph.spectrum(gram, wanted and 4 * wanted + 12, settings.min_eigenvalue)
    kept = list(range(1, len(found.eigenvalues)))[:wanted] if settings.literal else _new_directions(found, wanted)
    if not kept:
        raise RefsepError("its graph has only the constant eigenfunction: lower --epsilon or --min-eigenvalue")
    warnings = _disconnection(gram, members, names)
    if wanted and len(kept) < wanted and not settings.min_eigenvalue:
        warnings.append(f"the graph gives only {len(kept)} of the {wanted} coordinates asked for")
    arrays = {"extension": found.phi[:, kept] / np.sqrt(found.eigenvalues[kept]), "phi": found.phi[members][:, kept]}
    facts = {"eigenvalues": found.eigenvalues[kept].tolist(), "eigenfunctions_kept": kept}
    arrays["log_degrees"] = np.log(found.degrees)
    return Learnt(
        replace(settings, dimensions=len(kept)), learnt.arrays | arrays, learnt.facts | facts, warnings=tuple(warnings)
    )


def _new_directions(found: graph.Spectrum, wanted: int | None) -> list[int]:
    """The first eigenfunctions that those before do not predict by local linear regression.

    If too few are new, as on a curve, the first of the rest make up the number.
    """
    phi, kept = found.phi[:: -(-len(found.phi) // 400)], [1]
    phi = phi / phi.std(0).clip(1e-300)
    candidates = range(1, phi.shape[1])
    for index in candidates[1:]:
        if len(kept) == wanted:
            break
        known = phi[:, kept]
        distances = squared_distances(known, known)
        weights = np.exp(-distances / (np.median(distances) / 9 + 1e-12)) * (1 - np.eye(len(phi)))
        design = np.c_[np.ones(len(phi)), known]
        normal = np.einsum("ij,ja,jb->iab", weights, design, design, optimize=True) + 1e-9 * np.eye(design.shape[1])
        fits = np.linalg.solve(normal, (weights @ (design * phi[:, [index]]))[..., None])[..., 0]
        if np.sqrt(np.mean((phi[:, index] - (fits * design).sum(1)) ** 2)) > 0.5:
            kept.append(index)
    rest = [index for index in candidates if index not in kept]
    return sorted(kept + rest[: wanted - len(kept) if wanted else 0]) if candidates else []


def _disconnection(gram: np.ndarray, members: np.ndarray, names: list[str]) -> list[str]:
    from scipy.sparse.csgraph import connected_components

    root = np.sqrt(gram.diagonal())
    count, groups = connected_components(gram > 1e-6 * np.outer(root, root), directed=False)
    if count == 1:
        return []
    _, firsts, sizes = np.unique(groups[members], return_index=True, return_counts=True)
    shown = ", ".join(f"{size} with {names[first]}" for first, size in list(zip(firsts, sizes, strict=True))[:5])
    return [
        f"the graph is disconnected: the reference falls into {count} groups ({shown}), and the first "
        "coordinates only tell them apart; raise --epsilon, or embed each group alone"
    ]


def extend(learnt: Learnt, images: ImageSet, scale: Scale) -> tuple[np.ndarray, list[str]]:
    """ψ for every image, and a warning of any outliers."""
    if tuple(learnt.facts["shape"]) != images.shape:
        sizes = ["x".join(map(str, (cols, rows, bands))) for rows, cols, bands in (images.shape, learnt.facts["shape"])]
        raise RefsepError(f"these images are {sizes[0]}, and the model's were {sizes[1]}: resize them")

    def coordinates(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs, nearest = _logs(learnt, _vectors(learnt, scale, batch))
        logs -= learnt.arrays["log_degrees"]
        weights = np.exp((logs - logs.max(1, keepdims=True)).clip(-30))
        return weights @ learnt.arrays["extension"] / weights.sum(1, keepdims=True), nearest

    psi, nearest = map(np.concatenate, zip(*overlapped(coordinates, images.batches()), strict=True))
    far = [images.names[index] for index in np.flatnonzero(nearest > learnt.facts["far"]).tolist()]
    more = f" and {len(far) - 10} more" if len(far) > 10 else ""
    return psi, [
        f"outliers, far from every reference, whose coordinates mean little: {', '.join(far[:10])}{more}"
    ] * bool(far)


def batch_size(shape: tuple[int, ...]) -> int:
    return max(1, min(2048, 2**22 // math.prod(shape)))
