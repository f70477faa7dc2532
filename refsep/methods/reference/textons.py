"""Textons: clusters of reference patches, each with a mean and its principal directions."""

import math
from dataclasses import dataclass

import numpy as np

from refsep.jit.loading import CHUNK, buffer, buffered, round_up, run
from refsep.numerics.affinity import LOG2
from refsep.numerics.patches import Patches, squared_distances
from refsep.numerics.responses import each_block
from refsep.threads import parallel


@dataclass(frozen=True)
class Textons:
    means: np.ndarray
    """(clusters, samples): m_l."""
    bases: np.ndarray
    """(clusters, components, samples): orthonormal rows u_l, then zeros where a cluster has too few."""
    variances: np.ndarray
    """(clusters, components)"""

    @classmethod
    def stored(cls, arrays: dict[str, np.ndarray]) -> "Textons":
        return cls(arrays["means"], arrays["bases"], arrays["variances"])

    def terms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and cluster, the squared distance to the mean, and that within the tangent space."""
        flat = self.bases.reshape(-1, points.shape[1])
        along = (points @ flat.T).reshape(len(points), *self.variances.shape) - self.mean_coordinates()
        return squared_distances(points, self.means), (along**2).sum(2)

    def mean_coordinates(self) -> np.ndarray:
        return np.einsum("kjt,kt->kj", self.bases, self.means)

    def logs(self, points: np.ndarray, epsilon: float, eta: float) -> np.ndarray:
        """The logarithm of equation 6, before it is normalised."""
        whole, tangent = self.terms(points)
        return -whole / eta - tangent / epsilon

    def on_pixels(self, patches: Patches, epsilon: float, eta: float) -> tuple[np.ndarray, np.ndarray]:
        """`logs` at each pixel, (clusters, rows, cols); and equation 5's centres, (channels, clusters, ...)."""
        (clusters, components), channels = self.variances.shape, len(patches.values)
        level = self.means.reshape(clusters, channels, -1).mean((0, 2))[:, None, None]
        centred = Patches(buffered(patches.values - level), patches.shape)
        means = self.means - np.repeat(level, self.means.shape[1] // channels)
        filters = np.concatenate([2 / eta * means[:, None], self.bases], 1)
        bias = -np.einsum("kjt,kt->kj", filters, means, dtype="f8")
        bias[:, 0] /= 2
        whole = np.concatenate([self.means[:, None], self.bases], 1).reshape(*bias.shape, channels, -1)
        centres = np.ascontiguousarray(np.moveaxis(whole[..., whole.shape[-1] // 2], -1, 0), "f4")
        out = buffer(1 + channels, clusters, patches.rows, round_up(patches.cols))

        def reduce(responses: np.ndarray, rows: slice, cols: slice) -> None:
            pixels = responses.shape[1]
            terms = buffer(1 + channels, clusters, pixels)
            sizes = (pixels, pixels, clusters, components, 1 / epsilon)
            run(
                "refsep.numerics.products_kernel.texton_terms",
                responses,
                *sizes,
                centres,
                channels,
                terms[0],
                terms[1:],
            )
            out[:, :, rows, cols] = terms.reshape(1 + channels, clusters, -1, CHUNK)

        each_block(centred, filters.reshape(bias.size, -1), bias.ravel(), reduce)
        out = out[..., : patches.cols]
        out[0] -= centred.norms() / np.float32(eta)
        return out[0], out[1:]

    def on_columns(self, columns: np.ndarray, epsilon: float, eta: float) -> tuple[np.ndarray, np.ndarray]:
        """For one patch a column: `logs` to base 2, (clusters, patches), and the tangent coordinates."""
        flat = self.bases.reshape(-1, len(columns))
        along = (flat @ columns).reshape(*self.variances.shape, columns.shape[1])
        along -= self.mean_coordinates()[..., None]
        whole = (self.means**2).sum(1)[:, None] - 2 * self.means @ columns
        whole += np.einsum("tn,tn->n", columns, columns)
        return buffered((-whole / eta - np.einsum("kjn,kjn->kn", along, along) / epsilon) / LOG2), along


def fit(points: np.ndarray, clusters: int, components: int, seed: int) -> Textons:
    """k-means, then each cluster's principal components. A cluster of n members has at most n - 1."""
    labels = kmeans(points, clusters, seed)
    parts = parallel(lambda label: _principal(points[labels == label], components), np.unique(labels))
    return Textons(*(np.array(part, "f4") for part in zip(*parts, strict=True)))


def _principal(members: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = members.mean(0, dtype="f8")
    spread = members - mean
    few = len(members) < members.shape[1]
    values, vectors = np.linalg.eigh(spread @ spread.T if few else spread.T @ spread)
    kept = min(count, len(members) - 1, int((values > max(1e-9 * values[-1], 1e-14)).sum()))
    values, vectors = values[::-1][:kept], vectors[:, ::-1][:, :kept].T
    basis, variances = np.zeros((count, members.shape[1])), np.zeros(count)
    basis[:kept] = vectors @ spread / np.sqrt(values)[:, None] if few else vectors
    variances[:kept] = values / len(members)
    return mean, basis, variances


def kmeans(points: np.ndarray, clusters: int, seed: int, rounds: int = 20) -> np.ndarray:
    """Lloyd's algorithm from a greedy k-means++ start. scikit-learn's takes longer to import than to run."""
    rng = np.random.default_rng(seed)
    points = points - points.mean(0)
    if min(points.shape) > 256:
        # Long patches are clustered on about their 64 main directions, which a random sketch finds.
        points = points @ np.linalg.qr(points.T @ rng.standard_normal((len(points), 64), "f4"))[0]
    norms = np.einsum("ij,ij->i", points, points)

    def distances(centres: np.ndarray) -> np.ndarray:
        return np.maximum((centres**2).sum(1)[:, None] - 2 * centres @ points.T + norms, 0)

    chosen = [int(rng.integers(len(points)))]
    nearest = distances(points[chosen])[0]
    while len(chosen) < min(clusters, len(points)) and nearest.sum() > 1e-6 * norms.sum():
        mass = np.cumsum(nearest, dtype="f8")
        tries = np.searchsorted(mass, rng.random(2 + int(math.log(clusters))) * mass[-1])
        after = np.minimum(nearest, distances(points[tries]))
        best = int(after.sum(1).argmin())
        chosen.append(int(tries[best]))
        nearest = after[best]
    labels = distances(points[chosen]).argmin(0)
    for _ in range(rounds):
        members = (labels == np.unique(labels)[:, None]).astype("f4")
        previous, labels = labels, distances(members @ points / members.sum(1, keepdims=True)).argmin(0)
        if np.array_equal(previous, labels):
            break
    return labels
