"""A set of images, and the point that stands for each. It is read in batches, so memory follows the reference."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.methods.shared.reference_set import MAX_VALUES
from refsep.numerics.covariance import covariances, entries
from refsep.numerics.filters import gaussian
from refsep.options import Settings


@dataclass(frozen=True)
class ImageSet:
    names: Sequence[str]
    shape: tuple[int, int, int]
    """(rows, cols, channels); a vector is one row."""
    batches: Callable[[], Iterator[np.ndarray]]
    """Gives all the images in order, as (count, rows, cols, channels) floats."""


def batch_size(shape: tuple[int, ...]) -> int:
    return max(1, min(2048, 2**22 // math.prod(shape)))


@dataclass(frozen=True)
class View:
    """What is compared of each image."""

    shape: tuple[int, ...]
    """(rows, cols, channels)"""
    blur: float
    """A Gaussian's sigma, which makes a small shift a small distance."""
    projection: np.ndarray | None = None

    @classmethod
    def of(cls, shape: tuple[int, int, int], settings: Settings) -> "View":
        if settings.features == "covariance" and min(shape[:2]) < 4:
            raise RefsepError("--features covariance needs images of at least 4x4 pixels")
        view = cls(shape, 0.0 if settings.literal or min(shape[:2]) < 12 else min(shape[:2]) / 25)
        if not settings.project:
            return view
        size = view.length(settings)
        require_room(size * settings.project)
        projection = np.random.default_rng(settings.seed).standard_normal((size, settings.project), "f4")
        return replace(view, projection=projection / np.float32(settings.project**0.5))

    def length(self, settings: Settings) -> int:
        """Of a point, before any projection."""
        rows, cols, channels = self.shape
        if settings.features == "covariance":
            return entries(channels)
        step = max(1, int(self.blur))
        return channels * -(-rows // step) * -(-cols // step)

    def points(self, settings: Settings, scale: Scale, batch: np.ndarray) -> np.ndarray:
        """One a row. No-data takes the mean of its image."""
        unit = ((batch - scale.low) / scale.span).astype("f4").transpose(0, 3, 1, 2)
        if (missing := ~np.isfinite(unit)).any():
            counts = (~missing).sum((2, 3), keepdims=True).clip(1)
            unit = np.where(missing, np.where(missing, 0, unit).sum((2, 3), keepdims=True) / counts, unit).astype("f4")
        if settings.features == "covariance":
            unit = np.array([covariances(u, (u.shape[1] - 2, u.shape[2] - 2), False) for u in unit])
        elif self.blur:
            unit = _shrinker(unit.shape[2], self.blur) @ unit @ _shrinker(unit.shape[3], self.blur).T
        points = unit.reshape(len(unit), -1)
        if settings.normalize:
            points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-20)
        return points if self.projection is None else points @ self.projection


def require_room(values: int) -> None:
    if values > 2 * MAX_VALUES:
        raise RefsepError("the images are too large to compare whole: leave --literal out, or lower --project")


def _shrinker(length: int, sigma: float) -> np.ndarray:
    """A Gaussian blur, sampled about once a sigma, as a matrix."""
    step, taps = max(1, int(sigma)), gaussian(sigma)
    offsets = np.arange(length) - np.arange((length - 1) % step // 2, length, step)[:, None] + len(taps) // 2
    weights = np.where((offsets >= 0) & (offsets < len(taps)), taps[offsets.clip(0, len(taps) - 1)], 0)
    return (weights / weights.sum(1, keepdims=True) * step**0.5).astype("f4")
