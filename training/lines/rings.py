"""Slices with rings: those of the lines' scenes, and the few bold ones that bad pixels leave."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.stripes.estimator import boldest_ring, steepest_stripe
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.profiles import DITHER
from refsep.methods.separate.estimators.stripes.resampling import Grid
from sample_data import reconstruction
from training import stock
from training.lines import examples
from training.lines.examples import Example, Seen

BAD_PIXELS = 0.4
"""The share of the scenes."""


def example(purpose: int, backdrops: Sequence[str], index: int) -> Example | None:
    rng = np.random.default_rng([stock.LINES, purpose, index, 1])
    if rng.random() > BAD_PIXELS:
        return examples.example(purpose, backdrops, index, rings=True)
    side, name = 2 * int(rng.integers(80, 190)), "rods" if rng.random() < 0.5 else str(rng.choice(backdrops))
    if name == "rods":
        specimen = reconstruction.rods(rng, side)
    else:
        specimen = np.pad(examples.backdrop(name, purpose, rng), (0, side), "reflect")[:side, :side]
    pattern, clean = reconstruction.with_bad_pixels(rng, specimen)
    y, x = np.mgrid[:side, :side] - side // 2
    white = np.quantile(clean, 0.95) * 5 ** rng.random()
    clean = clean + white * 0.002 * 25 ** rng.random() * rng.normal(size=clean.shape)
    fine = white * 0.002 * 15 ** rng.random() * reconstruction.rings(rng, x + 1j * y) if rng.random() < 0.4 else 0
    image = clean + (ringed := rng.random() > 0.12) * (pattern + fine)
    missing = np.zeros(clean.shape, bool)
    if rng.random() < 0.4:
        image, clean = (part.clip(-0.3 * white, white) for part in (image, clean))
        missing = ndimage.maximum_filter(ndimage.minimum_filter(image >= white, 5), 5)
    # The centre of a few arcs is found only roughly.
    geometry, whole = (
        Geometry(0.0, tuple(rng.normal(side // 2, 0.25 * rng.random(), 2)), rings=True),
        Box(0, 0, *y.shape),
    )
    boldness = ndimage.gaussian_filter(abs(pattern), 3).ravel() ** 2 + 1e-30
    top, left = divmod(int(rng.choice(y.size, p=boldness / boldness.sum())), side)
    mark = np.zeros(y.shape, bool)
    mark[Box(top, left, 0, 0).widened(tuple(rng.integers(36, 110, 2)), y.shape).slices] = True
    ring = boldest_ring(image[None], mark | (rng.random() < 0.4), geometry, whole)
    largest = steepest_stripe(image[None].astype("f4"), mark, ring)
    dither = DITHER * largest * rng.normal(size=y.shape)
    seen = Seen(image + dither, clean + dither, missing)
    return examples.on_grid(Grid.of(geometry, whole), seen, largest, name, 2e-3, not ringed)
