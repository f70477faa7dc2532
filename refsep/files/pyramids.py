"""A pyramid's next level, as the means of blocks of the one before."""

import itertools
from typing import Any

import numpy as np

from refsep import threads


def _edges(length: int, count: int) -> np.ndarray:
    """Of `count` blocks along an axis. They are of one whole size if that gives the count, rounded either way."""
    step = max(round(length / count), 1)
    if count in (length // step, -(-length // step)):
        return (np.arange(count + 1) * step).clip(max=length)
    return np.arange(count + 1) * length // count


def reduce(larger: Any, smaller: Any) -> None:
    """Fill a Zarr array, a chunk at a time."""
    edges = [_edges(*lengths) for lengths in zip(larger.shape, smaller.shape, strict=True)]

    def fill(index: tuple[slice, ...]) -> None:
        own = [each[span.start : span.stop + 1] for each, span in zip(edges, index, strict=True)]
        values = larger[tuple(slice(int(each[0]), int(max(each[-1], each[-2] + 1))) for each in own)].astype("f8")
        for axis, each in enumerate(own):
            sizes = np.diff(each).clip(1).reshape(-1, *[1] * (len(own) - axis - 1))
            values = np.add.reduceat(values, each[:-1] - each[0], axis) / sizes
        smaller[index] = (values if smaller.dtype.kind == "f" else np.rint(values)).astype(smaller.dtype)

    threads.parallel(fill, itertools.product(*map(threads.spans, smaller.shape, smaller.chunks)))
