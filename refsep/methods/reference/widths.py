"""The kernel's width ε and the threshold δ that suit a reference."""

import numpy as np

from refsep.numerics.patches import squared_distances


def neighbour_distances(points: np.ndarray) -> np.ndarray:
    """Squared distances from a spread of the points to all the others, each row ascending."""
    others = points[:: -(-len(points) // 4096)]
    distances = np.sort(squared_distances(others[:: -(-len(others) // 96)], others), 1)
    return distances[:, 1:] if len(others) > 1 else distances


def bandwidth(points: np.ndarray, share: float) -> float:
    """The usual squared distance within which a point finds this share of the others."""
    distances = neighbour_distances(points)
    within = float(np.median(distances[:, int(share * (distances.shape[1] - 1))]))
    return max(within, 0.02 * float(distances.mean()), 2e-6 * float((points**2).sum(1).mean()), 1e-12)


def threshold(log_densities: np.ndarray) -> float:
    """δ, well under the density of nearly every marked pixel."""
    return float(np.exp(min(np.quantile(log_densities, 0.05) - 3, 700)))
