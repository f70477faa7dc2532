"""Local covariances, which describe a texture without its phase."""

import numpy as np

from refsep.jit.buffers import buffer
from refsep.numerics.filters import box_sums
from refsep.numerics.patches import Patches


def entries(channels: int) -> int:
    side = 9 + (min(3, channels) if channels > 1 else 0)
    return side * (side + 1) // 2


def covariances(values: np.ndarray, window: tuple[int, int], normalize: bool) -> np.ndarray:
    """The covariance matrix of the 3x3 patches centred in each whole window, as (entries, rows, cols).

    The entries are the upper triangle, weighted so that distances between them are Frobenius norms.
    With several channels, a patch is that of their mean, and then its centre in up to three groups of them.
    """
    grey = values.mean(0)
    rows, cols = grey.shape[0] - 2, grey.shape[1] - 2
    samples = [grey[y : y + rows, x : x + cols] for y in range(3) for x in range(3)]
    if len(values) > 1:
        samples += [group.mean(0)[1:-1, 1:-1] for group in np.array_split(values, min(3, len(values)))]
    stack = np.array(samples) - np.float32(0.5)
    size = window[0] * window[1]
    means = box_sums(stack, window) / size
    first, second = np.triu_indices(len(stack))
    out = buffer(len(first), *means.shape[1:])
    for entry, a, b in zip(out, first, second, strict=True):
        entry[...] = box_sums(stack[a] * stack[b], window) / size - means[a] * means[b]
        entry *= 1 if a == b else 2**0.5
    if normalize:
        out /= np.maximum(np.sqrt(Patches(out, (1, 1)).norms()), 1e-6)
    return out
