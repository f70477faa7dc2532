"""Striped scenes, as their robust gradients and the true pattern on the same grid."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators import plane
from refsep.methods.separate.estimators.stripes import resampling, robust_gradients
from refsep.methods.separate.estimators.stripes.estimator import boldest_ring, steepest_stripe
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from sample_data import reconstruction, stripes
from sample_data.backdrops import field
from sample_data.lookalikes import LOOKALIKES
from sample_data.specimens import SPECIMENS
from training import stock

SIDE = 512
VARIANTS = 150
"""Of each generated backdrop."""
DRAWN = SPECIMENS | LOOKALIKES
ALONG_COLUMNS = ("sinogram", "vessel", "spectra", "echoes")
RIVALS = ("spectra", "spectra", "page", "page", "vessel", "framed")
"""These lie along the lines, and must stay."""
SHADOWED = ("cells", "pores") * 20
"""These join the backdrops of a scene with shadows, as those are a light sheet's or an ion beam's."""
Rng = np.random.Generator


class Example(NamedTuple):
    gradients: robust_gradients.Gradients
    pattern: np.ndarray
    """(lines, blocks), in the gradients' unit."""
    floor: float
    """Added to the mean squared error: what no blocks could hold, and what no eye would see."""
    kind: str
    """Of its backdrop."""

    def part(self, rng: Rng, lines: int) -> "Example":
        """At most so many lines that hold data."""
        start = rng.integers(max(len(self.pattern) - lines, 0) + 1)
        chosen = (
            slice(start, start + lines) if self.gradients.cover[start : start + lines].mean() > 0.2 else slice(None)
        )
        return self._replace(gradients=self.gradients.lines(chosen), pattern=self.pattern[chosen])


@cache
def _specimen(name: str, purpose: int, index: int) -> np.ndarray:
    return DRAWN[name](np.random.default_rng([stock.PAINT, purpose, index, *name.encode()]), SIDE).astype("f4")


def backdrop(name: str, purpose: int, rng: Rng) -> np.ndarray:
    if name in DRAWN:
        picture = _specimen(name, purpose, int(rng.integers(stock.EDITIONS if name == "paint" else VARIANTS)))
    else:
        picture = 0.03 + stock.backdrop(name, purpose, rng)[..., rng.integers(3)]
    turned = {"events": 0.8, "facade": 0.2, "page": 0.7}.get(name, 0.05 if name in ALONG_COLUMNS else 0.5)
    picture = picture.T if rng.random() < turned else picture
    rows = rng.integers(40, 200) if rng.random() < 0.15 else rng.integers(250, SIDE + 100)
    wanted = np.array([SIDE if name in ("spectra", "framed") else rows, rng.integers(110, SIDE)])
    rows, cols = np.minimum(wanted, picture.shape)
    top, left = rng.integers(np.subtract(picture.shape, (rows, cols)) + 1)
    picture = picture[top : top + rows, left : left + cols]
    # A small part of a large image is smooth, and a long line is seen at only every few pixels.
    if rng.random() < 0.15:
        picture = ndimage.zoom(picture[:, : cols // (zoom := rng.integers(2, 5))], (1, zoom), order=3)
    return picture.clip(0.01) ** rng.choice([1, 1, rng.uniform(0.6, 1.8)])


def _geometry(rng: Rng, shape: tuple[int, int], rings: bool) -> Geometry:
    choice, centre = rng.random() + rings, np.divide(shape, 2)
    if choice < 0.77:
        return Geometry(0.0)
    if choice < 0.85:
        return Geometry(rng.normal(0, 0.3), tuple(centre), rng.choice([0, rng.normal(0, 3e-4)]))
    return Geometry(0.0, tuple(centre * rng.normal(1, 0.2, 2)), rings=True)


def _pattern(rng: Rng, geometry: Geometry, shape: tuple[int, int]) -> np.ndarray:
    choice = rng.random()
    if geometry.axis is not None:
        if choice < 0.09:
            return np.tile(stripes.flicker(rng, shape[1]), (shape[0], 1))
        return (stripes.reverberation if choice < 0.15 else stripes.any_kind)(rng, *shape)
    if geometry.rings and choice < 0.7:
        y, x = (np.arange(length) - at for length, at in zip(shape, geometry.origin, strict=True))
        return reconstruction.rings(rng, x + 1j * y[:, None])
    t, u = geometry.coordinates(*np.indices(shape))
    t, u = (t - t.min()) / np.ptp(t) * 383, u - u.min()
    u += rng.choice([0, 0, 0.5]) * (field(rng, shape, 60) + 2)
    whole = geometry.rings and rng.random() < 0.8
    lines = stripes.offsets(rng, int(u.max()) + 9)[None] if whole else stripes.any_kind(rng, 384, int(u.max()) + 9)
    return ndimage.map_coordinates(lines, [t, u], order=1, mode="nearest")


def _walled(rng: Rng, geometry: Geometry, light: np.ndarray) -> np.ndarray:
    """With a few bold edges that follow the lines from end to end, as those of a tube or a round specimen do."""
    u = geometry.coordinates(*np.indices(light.shape))[1]
    for _ in range(rng.integers(1, 4)):
        depth = (u - rng.uniform(u.min(), u.max())) * rng.choice([-1, 1])
        wall = np.minimum(depth, 3 * 100 ** rng.random() - depth) if rng.random() < 0.5 else depth
        inside = (0.5 + wall / (0.7 * 12 ** rng.random())).clip(0, 1) ** rng.choice([0.5, 1])
        beyond = light if rng.random() < 0.6 else np.median(light)
        light = light + inside * (beyond * np.exp(rng.choice([-1, -1, 0.5]) * rng.uniform(0.3, 1.5)) - light)
    return light


def _straight(grid: resampling.Grid, values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    out = np.full((len(grid.t), len(grid.u)), np.nan, "f4")
    wide = (np.pad(part, plane.MARGIN, "reflect")[None] for part in (values, missing))
    index, taken = grid.sample(plane.Patch(next(wide), next(wide), Box(0, 0, *values.shape)))
    out[index] = taken[0]
    return out


def _mark(rng: Rng, clean: np.ndarray, pattern: np.ndarray, boldest: bool) -> np.ndarray:
    """A box on a calm place where the pattern shows, or one that holds the pattern at its `boldest`."""
    size = np.minimum(rng.integers(36, 140, 2), clean.shape)
    corners = rng.integers(np.subtract(clean.shape, size) + 1, size=(rng.integers(1, 9), 2))
    if boldest:
        corners[:, 1] = np.clip(abs(pattern).mean(0).argmax() - size[1] // 2, 0, clean.shape[1] - size[1])
    boxes = [np.s_[y : y + size[0], x : x + size[1]] for y, x in corners]
    inside = np.zeros(clean.shape, bool)
    inside[max(boxes, key=lambda box: (pattern[box].std() + 1e-9) ** 0.5 / (clean[box].std() + 1e-9))] = True
    return inside


def example(
    purpose: int,
    backdrops: Sequence[str],
    index: int,
    rivalled: float = 0.0,
    shadowed: float = 0.0,
    rings: bool = False,
) -> Example | None:
    """The `rivalled` share are plain offsets on one of the RIVALS, or scars, which are hardest to tell from those.

    The `shadowed` share of the rest are streaks, in pictures of any length.
    """
    rng = np.random.default_rng([stock.LINES, purpose, index])
    hard = rivalled > 0 and rng.random() < rivalled
    scarred = hard and rng.random() < 0.3
    streaked = not hard and shadowed > 0 and rng.random() < shadowed
    more = SHADOWED if streaked else ["molecules"] * 20 * scarred
    name = str(rng.choice(RIVALS if hard and not scarred else [*backdrops, *more]))
    light = backdrop(name, purpose, rng)[: rng.integers(128, SIDE + 100) if streaked else None]
    shape, usual = (light.shape[0], light.shape[1]), float(np.median(light))
    geometry, size = Geometry(0.0) if hard or streaked else _geometry(rng, shape, rings), 0.008 * 22 ** rng.random()
    pattern, pulse = _pattern(rng, geometry, shape) * size * (rng.random() > 0.08), False
    if probe := name == "molecules" and geometry.axis is not None and not hard and rng.random() < 0.7:
        pattern = np.tile(stripes.drift(rng, shape[1]) * 0.02 * 50 ** rng.random(), (shape[0], 1))
    elif streaked:
        pattern = stripes.streaks(rng, *shape) * (size := 0.03 * 8 ** rng.random())
    elif hard:
        plain = stripes.offsets(rng, shape[1]) if rng.random() < 0.4 else rng.normal(size=shape[1])
        pattern = size * (stripes.scars(rng, *shape) if scarred else np.tile(plain, (shape[0], 1)))
    elif pulse := geometry.axis is not None and rng.random() < {"echoes": 0.7, "events": 0.15}.get(name, 0):
        pattern = np.tile(stripes.ringing(rng, shape[1]) * size * 30 ** rng.random(), (shape[0], 1))
    elif rng.random() < (0.6 if geometry.rings else 0.15):
        light = _walled(rng, geometry, light)
    if rng.random() < 0.06:
        pattern *= (4 * field(rng, shape, 60) + 3).clip(0, 1)
    noise = rng.normal(size=shape)
    noise = 2 * ndimage.gaussian_filter(noise, 0.7) if rng.random() < 0.2 else noise
    noise *= (
        (0.02 if probe else size)
        * 0.03
        * 80 ** rng.random()
        * np.sqrt(usual * (light if rng.random() < 0.5 else usual))
    )
    # The mixing is not always what it is taken for.
    adds = probe or pulse
    multiplies, follows = rng.random() < 0.45 and not adds, rng.random() if rng.random() < 0.15 * (not adds) else None
    share = multiplies if follows is None else follows
    clean = light + noise
    image = clean + (share * light * np.expm1(pattern.clip(-3, 2)) + (1 - share) * usual * pattern)
    missing = np.zeros(shape, bool)
    if rng.random() < 0.25:
        step = usual * size * rng.uniform(0.05, 0.6)
        image = (image / step).round() * step
    if rng.random() < 0.15:
        image = image.clip(max=(white := np.quantile(image, rng.uniform(0.8, 0.999))))
        missing = ndimage.maximum_filter(ndimage.minimum_filter(image >= white, 5), 5)
    if rng.random() < 0.15:
        missing |= field(rng, shape, rng.uniform(10, 80)) > rng.uniform(0.5, 1.5)
    if rng.random() < 0.15:
        missing[:, rng.integers(shape[1], size=3)] = True
    if multiplies:
        image, clean = (np.log(np.maximum(part, 0.1 * light)) for part in (image, clean))
    # A large plane's stripes get fewer blocks if they hold along their lines.
    few = rivalled > 0 and (pattern == pattern[0]).all() and rng.random() < 0.35
    grid = resampling.Grid.of(geometry, Box(0, 0, *shape), int(rng.integers(6, 13)) if few else resampling.MOST_BLOCKS)
    mark = _mark(rng, clean, pattern, pulse)
    ring = boldest_ring(image[None], mark | (rng.random() < 0.4), geometry, Box(0, 0, *shape)) if rings else 0
    largest = steepest_stripe(image[None].astype("f4"), mark, ring)
    return on_grid(grid, Seen(image, clean, missing), largest, name, 1e-4 if pulse else 2e-3, not pattern.any())


class Seen(NamedTuple):
    image: np.ndarray
    clean: np.ndarray
    missing: np.ndarray


def on_grid(grid: resampling.Grid, scene: Seen, largest: float, name: str, slight: float, bare: bool) -> Example | None:
    """An error under a `slight` share of the pattern's energy hardly counts. A `bare` scene has no pattern."""
    (image, clean, missing), largest = scene, largest / resampling.density(grid.geometry)
    straight = _straight(grid, image, missing)
    if not (measured := robust_gradients.measure(straight, grid.block, grid.strides(), largest)):
        return None
    truth = _straight(grid, image - clean, missing) / measured[1]
    truth = np.pad(truth, [(0, -len(truth) % grid.block), (0, 0)], constant_values=np.nan)
    truth = np.ma.masked_invalid(truth.reshape(-1, grid.block, truth.shape[1]))
    seen = 0.01 * np.subtract(*np.quantile(clean[::3, ::3], [0.75, 0.25])) / measured[1]
    floor = truth.var(1).mean() + slight * truth.var() + seen**2 * bare
    # A line that is missing is repaired afterwards, so it has no truth.
    return Example(measured[0], truth.mean(1).filled(np.nan).T.astype("f4"), float(floor) + 1e-6, name)
