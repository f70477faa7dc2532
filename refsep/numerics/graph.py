"""The graph that a set of points induces on its reference, and that graph's eigenfunctions.

With A the affinity of every point to every reference, the graph is W_R = AᵀA. Its eigenfunctions φ extend
to any point by equation 13: ψ = A (φ / d1) / (d √λ), where d = A (1 / d1).
"""

from dataclasses import dataclass

import numpy as np

NEGLIGIBLE = 1e-7
"""An eigenvalue below this is rounding error from float32 affinities, which equation 13 would amplify."""
CHECKS = (8, 12, 16, 24, 32, 48, 64, 96)
"""After so many steps of Lanczos' method, its result is tested."""


@dataclass(frozen=True)
class Spectrum:
    eigenvalues: np.ndarray
    """λ, from the largest, which is 1."""
    phi: np.ndarray
    """(references, eigenfunctions), orthonormal under d2. Each one's largest entry is positive."""
    degrees: np.ndarray
    """d1, the row sums of W_R."""


def spectrum(gram: np.ndarray, count: int | None = None, min_eigenvalue: float | None = None) -> Spectrum:
    """Equations 10 to 12, from W_R: at most `count` eigenfunctions, with λ above `min_eigenvalue`."""
    gram = gram.astype("f8")
    d1 = gram.sum(1)
    w1 = gram / d1[:, None] / d1
    root = np.sqrt(w1.sum(1))
    values, vectors = _leading(w1 / root[:, None] / root, count or len(gram))
    above = max(1, int((values > max(min_eigenvalue or 0, NEGLIGIBLE)).sum()))
    kept = min(above, count or above)
    phi = vectors[:, ::-1][:, :kept] / root[:, None]
    phi *= np.sign(phi[abs(phi).argmax(0), np.arange(kept)])
    return Spectrum(values[::-1][:kept].copy(), phi, d1)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `eigh`, but it may give only the last `count`, which for a few takes far less time.

    That is by block Lanczos with full reorthogonalisation (Golub and Underwood, 1977). It is given up when its basis
    has grown so large that the whole decomposition costs no more.
    """
    steps = len(matrix) * 2 // 5 // count
    basis, images = np.empty((2, steps * count, len(matrix)))
    for step in range(steps if steps >= CHECKS[0] else 0):
        before, own = basis[: step * count], slice(step * count, (step + 1) * count)
        block = (
            images[own.start - count : own.start] if step else np.random.default_rng(0).normal(size=basis[own].shape)
        )
        for _ in range(2):
            block = np.linalg.qr((block - block @ before.T @ before).T)[0].T
        basis[own], images[own] = block, block @ matrix
        if step + 1 in (*CHECKS, steps):
            values, mixes = (part[..., -count:] for part in np.linalg.eigh(basis[: own.stop] @ images[: own.stop].T))
            vectors = basis[: own.stop].T @ mixes
            if (np.linalg.norm(images[: own.stop].T @ mixes - vectors * values, axis=0) < 1e-8 * values + 1e-14).all():
                return values, vectors
    return np.linalg.eigh(matrix)


def components(gram: np.ndarray) -> np.ndarray:
    """For each reference, the first one of the part of the graph that it is joined to."""
    root = np.sqrt(gram.diagonal())
    joined, firsts = gram > 1e-6 * np.outer(root, root), np.full(len(gram), -1)
    while (free := firsts < 0).any():
        front = np.array([first := np.argmax(free)])
        while front.size:
            firsts[front] = first
            front = np.flatnonzero(joined[front].any(0) & (firsts < 0))
    return firsts
