"""The level of white noise in an image."""

import numpy as np

from refsep.core.patches import Patches
from refsep.core.tiles import Box, Canvas

SIDE = 6
PATCHES = 6000


def level(canvas: Canvas) -> float:
    """The noise's standard deviation on the canvas's scale.

    A picture fills few directions of patch space, and noise fills them all alike. So it is the level of the
    longest tail of the patches' principal variances whose mean is no higher than its median.
    """
    rows, cols = canvas.shape
    shape = (min(SIDE, rows), min(SIDE, cols))
    height, width = min(rows, 512), min(cols, 512)
    tops, lefts = (
        np.linspace(0, a - b, min(3, -(-a // b)), dtype=int) for a, b in ((rows, height), (cols, width))
    )
    rng, samples = np.random.default_rng(0), []
    for top in tops:
        for left in lefts:
            tile = canvas.tile(Box(int(top), int(left), height, width))
            channels = range(0, canvas.channels, -(-canvas.channels // 4))
            count = PATCHES // (len(tops) * len(lefts) * len(channels))
            for channel in channels:
                patches = Patches(tile.values[channel : channel + 1], shape)
                y, x = rng.integers(patches.rows, size=count), rng.integers(patches.cols, size=count)
                if tile.known is not None:
                    known = tile.known[y, x] & tile.known[y + shape[0] - 1, x + shape[1] - 1]
                    y, x = y[known], x[known]
                samples.append(patches.cut(patches.starts(y, x))[:, : len(y)])
    columns = np.hstack(samples)
    columns -= columns.mean(0)
    energy = np.einsum("tn,tn->n", columns, columns)
    # Blank borders and burnt-out areas hold no noise, and the busiest patches mostly picture.
    varied = energy > 1e-12
    if not varied.any() or len(columns) < 2:
        return 0.0
    columns = columns[:, varied & (energy <= 4 * np.median(energy[varied]))]
    variances = np.linalg.eigvalsh((columns @ columns.T).astype("f8") / columns.shape[1])[1:].clip(0)
    means = np.cumsum(variances) / np.arange(1, len(variances) + 1)
    medians = (
        variances[np.arange(len(variances)) // 2] + variances[np.arange(1, len(variances) + 1) // 2]
    ) / 2
    return float(np.sqrt(means[np.flatnonzero(means <= medians * 1.01)[-1]]))


def sigma(canvas: Canvas, given: float | None) -> tuple[float, float]:
    """The noise level in the image's own units, and on the canvas's scale, where it is never quite 0."""
    own = level(canvas) * canvas.scale.span if given is None else given
    return own, max(own / canvas.scale.span, 1e-5)
