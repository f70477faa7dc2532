"""k-means, seeded. scikit-learn's takes longer to import than this takes to run."""

import math

import numpy as np


def kmeans(points: np.ndarray, clusters: int, seed: int, rounds: int = 20) -> np.ndarray:
    """Lloyd's algorithm from a greedy k-means++ start."""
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
