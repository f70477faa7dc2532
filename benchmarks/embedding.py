"""`embed` on the globe, and at scale beside scikit-learn: `python -m benchmarks.embedding`."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from sklearn.manifold import SpectralEmbedding

import refsep
from benchmarks.timing import table
from sample_data import globe


def explained(coordinates: np.ndarray, truth: np.ndarray) -> str:
    design = np.c_[coordinates / coordinates.std(0), np.ones(len(truth))]
    return ", ".join(f"{1 - left:.2f}" for left in np.linalg.lstsq(design, truth)[1] / (len(truth) * truth.var(0)))


def blobs(count: int) -> tuple[np.ndarray, np.ndarray]:
    """16x16 pictures of a spot, and where it is."""
    places = np.random.default_rng(0).uniform([4, 5], [12, 11], (count, 2))
    down, across = (np.exp(-(((np.arange(16) - places[:, [axis]]) / 3) ** 2)) for axis in (0, 1))
    return (255 * down[:, :, None] * across[:, None]).astype("u1"), places


def ours(views: np.ndarray, **options: object) -> np.ndarray:
    return refsep.embed(views, **options).coordinates


def theirs(views: np.ndarray) -> np.ndarray:
    return SpectralEmbedding(n_neighbors=15, random_state=0).fit_transform(views.reshape(len(views), -1).astype("f4"))


def row(
    name: str, embed: Callable[..., np.ndarray], made: tuple[np.ndarray, np.ndarray], **options: object
) -> list[str]:
    start = time.perf_counter()
    coordinates = embed(made[0], **options)
    took = time.perf_counter() - start
    tracemalloc.start()
    embed(made[0], **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [name, explained(coordinates, made[1]), f"{took:.1f}", f"{peak / 2**20:.0f}"]


if __name__ == "__main__":
    views, spots = globe.views(), blobs(20_000)
    jobs = [
        ("globe, half as reference", ours, views, {"reference_fraction": 0.5}),
        ("the same, projected to 20", ours, views, {"reference_fraction": 0.5, "project": 20}),
        ("globe, SpectralEmbedding", theirs, views, {}),
        ("20,000 spots", ours, spots, {}),
        ("20,000 spots, SpectralEmbedding", theirs, spots, {}),
        ("100,000 spots", ours, blobs(100_000), {}),
    ]
    table(["Set", "R² of the two truths", "Seconds", "Arrays' peak MB"], (row(*job[:3], **job[3]) for job in jobs))
