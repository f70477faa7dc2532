"""Fitting one family of stripes to a whole plane: resample it, take robust gradients, and solve for the profiles."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from refsep import threads
from refsep.engine.method import Line
from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.interface import Assessment, Component, Pixels
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.stripes import defective_lines, levelling, network, robust_gradients
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.resampling import MOST_BLOCKS, Grid, density
from refsep.methods.separate.estimators.stripes.sheet import blur_across
from refsep.methods.separate.signal import octaves
from refsep.numerics.order_statistics import median
from refsep.numerics.tapers import feather

PART = 2048
"""At most about so many lines are solved for at once, which bounds the memory."""
OVERLAP = 256
"""The lines that two neighbouring parts share."""
DITHER = 0.004
"""Noise of this share of the largest step is added, as the network has met no drawing that is free of any."""
SHARED = 6.0
"""Under `--level`, the sigma in lines beyond which a change along them is picture."""
GROUND = (0.45, 0.9)
"""Over this range of its width, in standard deviations, a ground ceases to count. Gaussian noise has 1.35."""
ONE_SIDED = (0.4, 0.9)
"""Over this range of the stripes' skewness it comes to count. Even bars have none."""
WAVERING, FEWEST_BLOCKS = (0.03, 0.15), 10
"""Over this range of their `wavering`, stripes come to need all blocks."""


@dataclass(frozen=True)
class StripeFit(Component):
    grid: Grid
    profiles: np.ndarray
    """(channels, lines, blocks)"""
    defective: tuple[Line, ...]
    """The lines that still stand out when the profiles are taken off: no offset or gain describes them."""
    levelled: levelling.Levels | None = None
    """Under `--level`, those of the channel that had most to level."""
    by_octave = True

    @property
    def assessment(self) -> Assessment | None:
        """Under `--level` the user vouches for flat ground, which the scorer has not met."""
        return self.levelled.assess() if self.levelled else None

    @cached_property
    def on_ground(self) -> float:
        """From 0 to 1. Only stripes that stand on bare ground have a mean."""
        return float(np.interp(abs(self.profiles.mean()) / (self.profiles.std() + 1e-30), (0.05, 0.2), (0, 1)))

    @cached_property
    def wavering(self) -> float:
        """The share of their steps' energy that changes along the lines."""
        steps = np.diff(self.profiles, axis=1, append=self.profiles[:, -1:])
        return float(steps.var(2).mean() / (steps.var() + 1e-30))

    @property
    def blocks_needed(self) -> int:
        """Stripes that hold along their lines are fitted about as well in fewer blocks, and far sooner."""
        return round(np.interp(self.wavering, WAVERING, (FEWEST_BLOCKS, MOST_BLOCKS)))

    def shrunk(self, shares: np.ndarray) -> "StripeFit":
        lines = density(self.grid.geometry)
        profiles = octaves.weigh(shares, self.profiles, lambda p, sigma: blur_across(p, sigma * lines))
        return replace(self, profiles=_from_the_ground(profiles))

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        return self.grid.render(self.profiles, box)


def fit(
    plane: Plane, geometry: Geometry, largest_step: float, levels: bool = False, most_blocks: int = MOST_BLOCKS
) -> StripeFit:
    """Nothing is repaired in a crop, so no defective lines are looked for there."""
    grid = Grid.of(geometry, plane.box, most_blocks)
    straight, largest = grid.resample(plane), largest_step / density(geometry)
    _dither(straight, DITHER * largest_step)
    if levels:
        parts, each = zip(*threads.parallel(lambda channel: _levelled(grid, channel, largest), straight), strict=True)
        profiles, levelled = np.array(parts), max(each, key=lambda own: own.offsets.var())
    else:
        parts = threads.parallel(lambda channel: _solve(grid, channel, largest), straight)
        profiles, levelled = _from_the_ground(np.array(parts)), None
    if plane.is_crop or geometry.axis is None:
        return StripeFit(grid, profiles, (), levelled)
    patterns = grid.interpolation(grid.t).T @ profiles.swapaxes(1, 2)
    usual = median(abs(np.diff(profiles, axis=1, append=np.float32(0))))
    defective = (
        Line(geometry.axis, int(grid.u[k]), channel)
        for channel, (values, pattern) in enumerate(zip(straight, patterns, strict=True))
        for k in defective_lines.beyond_correction(values, pattern, usual)
    )
    return StripeFit(grid, profiles, tuple(defective), levelled)


@cache
def _noise() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(2**19 + 21, "f4")


def _dither(values: np.ndarray, sigma: float) -> None:
    """Add the same noise to each channel, in place."""
    for channel in values.reshape(len(values), -1):
        for span in threads.spans(len(channel), len(_noise())):
            channel[span] += _noise()[: span.stop - span.start] * np.float32(sigma)


def _from_the_ground(profiles: np.ndarray) -> np.ndarray:
    """Profiles of mean 0, shifted so that the bare ground between sparse stripes is 0, as paper is between its rules.

    The ground is the narrowest range that holds half of the lines. It counts as far as it is narrow, and the stripes
    lie to one side of it.
    """
    lines = np.sort(profiles.mean(2, "f8"), 1)
    lines, half = lines - (mean := lines.mean(1, keepdims=True)), lines.shape[1] // 2
    widths, spread = lines[:, half:] - lines[:, : lines.shape[1] - half], lines.std(1) + 1e-30
    ground = lines[np.arange(len(lines)), widths.argmin(1) + half // 2]
    skew = ((scaled := lines / spread[:, None]) ** 2 * scaled).mean(1)
    weight = np.interp(widths.min(1) / spread, GROUND, (1, 0)) * np.interp(abs(skew), ONE_SIDED, (0, 1))
    return np.asarray(profiles - (weight * (ground + mean[:, 0]))[:, None, None], "f4")


def _levelled(grid: Grid, values: np.ndarray, largest_step: float) -> tuple[np.ndarray, levelling.Levels]:
    """As `_solve`, which says only how each stripe changes along its line. The ground gives its level."""
    rest = values - (first := levelling.level(values)).offsets
    changes = _solve(grid, rest, largest_step)
    changes -= changes.mean(1, keepdims=True)
    # What many neighbouring lines share of that is the shape of the ground.
    changes -= blur_across(changes, SHARED)
    second = levelling.level(rest - (changes @ grid.interpolation(grid.t)).T)
    return changes + (first.offsets + second.offsets)[:, None], first


def _solve(grid: Grid, values: np.ndarray, largest_step: float) -> np.ndarray:
    """From one channel's (samples, lines) to its (lines, blocks)."""
    out, count = np.zeros((len(grid.u), grid.blocks), "f4"), len(grid.u)
    done = 0
    for span in threads.even_spans(count, PART):
        part = slice(max(span.start - OVERLAP // 2, 0), min(span.stop + OVERLAP // 2, count))
        own = np.zeros_like(out[part])
        if measured := robust_gradients.measure(values[:, part], grid.block, grid.strides()[part], largest_step):
            gradients, unit = measured
            own = network.solve(gradients, network.shipped(grid.geometry.rings)[0]) * np.float32(unit)
        out[part] += feather(len(own), done - part.start + 1, 0, inset=1)[:, None] * (own - out[part])
        done = part.stop
    return out
