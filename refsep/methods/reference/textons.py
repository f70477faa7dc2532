"""Textons: clusters of reference patches, each with a mean and its principal directions."""

from dataclasses import dataclass

import numpy as np

from refsep.jit.buffers import CHUNK, buffer, buffered, round_up
from refsep.methods.reference.kmeans import kmeans
from refsep.methods.reference.textons_kernel import Centres, project
from refsep.numerics.affinity import LOG2
from refsep.numerics.patches import Patches, dots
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

    def on_columns(self, columns: np.ndarray, epsilon: float, eta: float) -> tuple[np.ndarray, np.ndarray]:
        """For one patch a column: log2 of equation 6 before it is normalised, and the coordinates of equation 5.

        They are (clusters, patches) and (clusters, components, patches), summed at the columns' precision.
        """
        means, bases = (part.astype(columns.dtype, copy=False) for part in (self.means, self.bases))
        along = (bases.reshape(-1, len(columns)) @ columns).reshape(*self.variances.shape, columns.shape[1])
        along -= np.einsum("kjt,kt->kj", bases, means)[..., None]
        whole = (means**2).sum(1)[:, None] - 2 * means @ columns
        whole += dots(columns, columns)
        return buffered((-whole / eta - np.einsum("kjn,kjn->kn", along, along) / epsilon) / LOG2), along

    def on_pixels(self, patches: Patches, epsilon: float, eta: float) -> tuple[np.ndarray, np.ndarray]:
        """The same for every patch of an image, by a filter bank, so that none is cut out.

        It gives natural logs, (clusters, rows, cols), and equation 5's centre pixels, (channels, clusters, ...).
        """
        (clusters, components), channels = self.variances.shape, len(patches.values)
        centred, means = patches.centred(self.means)
        filters = np.concatenate([2 / eta * means[:, None], self.bases], 1)
        bias = -np.einsum("kjt,kt->kj", filters, means, dtype="f8")
        bias[:, 0] /= 2
        whole = np.concatenate([self.means[:, None], self.bases], 1).reshape(*bias.shape, channels, -1)
        middles = np.ascontiguousarray(np.moveaxis(whole[..., whole.shape[-1] // 2], -1, 0), "f4")
        centres = Centres(middles, channels=channels, clusters=clusters, components=components)
        out = buffer(1 + channels, clusters, patches.rows, round_up(patches.cols))

        def reduce(responses: np.ndarray, rows: slice, cols: slice) -> None:
            pixels = responses.shape[1]
            terms = buffer(1 + channels, clusters, pixels)
            project(responses, pixels, centres, sharpness=1 / epsilon, logs=terms[0], values=terms[1:])
            out[:, :, rows, cols] = terms.reshape(1 + channels, clusters, -1, CHUNK)

        each_block(centred, filters.reshape(bias.size, -1), bias.ravel(), reduce)
        out = out[..., : patches.cols]
        out[0] -= centred.norms() / np.float32(eta)
        return out[0], out[1:]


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
