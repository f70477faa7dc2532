"""From what level a gain counts the light, and how much better that explains some stripes than offsets do.

A gain's stripes grow in proportion to v - z, where z is the value of no light. That is the file's zero only if the
camera has no bias and the image is no negative. So z is searched for, on both sides of the picture. Each is tried by a
robust fit of one gain to each third of each line.

Whatever is long and bright in the picture grows with the light too. So the stripes are first fitted as offsets, and a
line counts only as far as that fit has taken what it holds.
"""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.select import regions
from refsep.methods.separate.transforms.domain import Domain
from refsep.numerics.filters import blur, filtered, gaussian
from refsep.numerics.order_statistics import median

SAMPLES, PARTS = 60, 3
"""A line is averaged down to about so many samples, in so many parts."""
DISTANCES = np.geomspace(0.02, 3, 8)
"""From the picture's extreme to z, over that from the extreme to its median."""
CHANCE = 0.002
"""A search among levels finds about this much of a lead in any stripes."""
AT_ZERO = Domain(multiplies=True)


class Gains(NamedTuple):
    """A lead is the share by which gains explain more than offsets do."""

    at_level: Domain = AT_ZERO
    """The best level but the file's zero."""
    level_lead: float = 0.0
    zero_lead: float = 0.0

    @property
    def level_is_better(self) -> bool:
        return self.level_lead > max(self.zero_lead, 0) + CHANCE


class Samples(NamedTuple):
    """Each is (channels, parts, samples, lines)."""

    detail: np.ndarray
    """Across the lines, over the picture's own roughness along them."""
    scale: np.ndarray
    """One over that roughness, and 0 where there is no data."""
    light: np.ndarray
    taken: np.ndarray
    """The detail of the offsets that were fitted."""

    def fit(self, level: float | None) -> tuple[np.ndarray, np.ndarray]:
        """For each part of a line: its gain from this level, or its offset; and how far that lowers a Cauchy loss."""
        shape = self.scale if level is None else self.scale * (self.light - np.float32(level))
        weights = 1 / (1 + (self.detail - self.taken * self.scale) ** 2) ** 0.5
        for _ in range(3):
            weighted = weights * shape
            gains = (weighted * self.detail).sum(2, keepdims=True) / ((weighted * shape).sum(2, keepdims=True) + 1e-20)
            weights = 1 / (1 + (self.detail - gains * shape) ** 2)
        return gains[:, :, 0], np.log(weights * (1 + self.detail**2)).sum(2)


def _samples(plane: Plane, offsets: StripeFit) -> Samples | None:
    grid, shown = offsets.grid, regions.shown_channels(plane.channels)
    both = np.array(
        [grid.resample(plane)[shown], (offsets.profiles[shown] @ grid.interpolation(grid.t)).swapaxes(1, 2)]
    )
    group = -(-len(grid.t) // SAMPLES)
    count = len(grid.t) // group // PARTS * PARTS
    both = both[:, :, : count * group].reshape(*both.shape[:2], count, group, len(grid.u)).mean(3)
    if count < 3 * PARTS or (known := np.isfinite(both[0])).sum() < 100:
        return None
    both = np.where(known, both, 0)
    *smooth, cover = filtered(np.array([*both, known + 1e-6], "f4"), np.ones(1), gaussian(4), "reflect")
    detail, taken = (both - smooth / cover) * known
    # The light is that of the samples before and after, as a sample's own noise would pass for a gain.
    light = filtered(smooth[0] / cover, np.array([0.5, 0, 0.5]), np.ones(1), "reflect")
    rough = blur(np.gradient(detail, axis=1) ** 2 + np.diff(detail, axis=1, append=detail[:, -1:]) ** 2, 2)
    scale = known / np.sqrt(rough + np.float32(0.05 * median(rough[known]) + 1e-14))
    parts = detail * scale, scale, light, taken
    return Samples(*(part.reshape(len(part), PARTS, -1, part.shape[2]) for part in parts))


def measure(plane: Plane, offsets: StripeFit, zero_allowed: bool) -> Gains:
    """From a crop in the domain of a pattern that adds, and its stripes as they were fitted there."""
    if not (samples := _samples(plane, offsets)):
        return Gains()
    (held, explained), taken = samples.fit(None), samples.taken.mean(2)
    votes = (taken**2 / (taken**2 + (held - taken) ** 2 + 1e-30)) ** 2
    whole = float((votes * explained.clip(0)).sum()) + 1e-9

    def lead(level: float) -> float:
        return float((votes * (samples.fit(level)[1] - explained)).sum()) / whole

    scale, seen = plane.canvas.scale, plane.patch.values[~plane.patch.missing]
    middle = median(samples.light[samples.scale > 0])
    ends = (min(float(seen.min()), 0), False), (max(float(seen.max()), 1), True)
    leads = {Domain(True, z, up): lead(z) for end, up in ends for z in (end + (end - middle) * DISTANCES).tolist()}
    best = max(leads, key=leads.__getitem__)
    return Gains(best, leads[best], lead(-scale.low / scale.span) if zero_allowed else 0.0)
