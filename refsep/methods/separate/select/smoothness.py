"""Which of several additive domains suits some stripes or sinusoids: that in which they leave the smoothest image."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from refsep import threads
from refsep.methods.separate.estimators.interface import Candidate, Search
from refsep.methods.separate.estimators.plane import Plane, Renderable, inner
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.transforms import logarithm
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median

SEGMENT = 16
TELLING = 0.15
"""The mixing shows where the log of the light is this far from its median."""
SMOOTHER = 0.0015
"""A less likely domain must lower the log of the image's roughness by more than this."""


class Attempt(NamedTuple):
    search: Search
    candidate: Candidate
    fitted: FittedPlane
    after: Plane


def attempt(search: Search, candidate: Candidate) -> Attempt:
    components = candidate.fit(search.plane)
    return Attempt(search, candidate, FittedPlane(search.plane.domain, components), search.plane.without(*components))


def smoothest(attempts: list[Attempt]) -> Attempt:
    """They are in order, from the likeliest.

    Two mixings differ only where the light is not the usual one. Elsewhere a difference is chance, and does not count.
    """
    if len(attempts) == 1:
        return attempts[0]
    first = attempts[0].after.removed[-1]
    measured = threads.parallel(lambda each: _roughness(each.search.plane, each.after, first), attempts)
    logs, levels = zip(*measured, strict=True)
    light = next(level for level, each in zip(levels, attempts, strict=True) if each.after.domain.multiplies)
    if not (known := np.isfinite(sum(logs) + light)).any():
        return attempts[0]
    unusual = (abs(light[known] - median(light[known])) / (TELLING * logarithm.LOG_SCALE)).clip(max=1) ** 2
    return attempts[int(np.argmin([(each[known] * unusual).mean() + SMOOTHER * k for k, each in enumerate(logs)]))]


def _roughness(before: Plane, after: Plane, first: Renderable) -> tuple[np.ndarray, np.ndarray]:
    """The log energy of what the last component left, with the mixing undone; and its level. NaN where unknown.

    Stripes are held to one number a line. Left free to vary, they would make up for the wrong mixing. All
    are sampled on the grid of the `first`.
    """

    def linear(values: np.ndarray) -> np.ndarray:
        return np.exp((values / np.float32(logarithm.LOG_SCALE)).clip(-60, 20)) if after.domain.multiplies else values

    if isinstance(component := after.removed[-1], StripeFit) and isinstance(first, StripeFit):
        means = np.broadcast_to(component.profiles.mean(2, keepdims=True), component.profiles.shape)
        left = first.grid.resample(before.without(replace(component, profiles=means)))
        curvature = _by_segments(np.diff(linear(left), 2))
        energy, known, seen = blur((curvature**2).sum(0), 1), curvature.any(0), np.isfinite(left[..., 1:-1])
        level = _by_segments(left[..., 1:-1]).sum(0) / _by_segments(seen).sum(0).clip(1)
    else:
        left = inner(after.patch.values)
        values, known, level = linear(left), after.known()[1:, 1:], blur(left.mean(0), 1.5)[1:, 1:]
        energy = blur((np.diff(values, axis=1)[..., 1:] ** 2 + np.diff(values, axis=2)[:, 1:] ** 2).sum(0), 1.5)
    least = 1e-3 * median(energy[known]) + 1e-14 if known.any() else 1
    return np.where(known, np.log(energy + least), np.nan), level


def _by_segments(values: np.ndarray) -> np.ndarray:
    """The sums of the finite ones of (channels, samples, lines), in each segment of a line."""
    channels, count, lines = values.shape
    whole = np.zeros((channels, count + -count % SEGMENT, lines), "f4")
    np.copyto(whole[:, :count], values, where=np.isfinite(values))
    return np.asarray(whole.reshape(channels, -1, SEGMENT, lines).sum(2))
