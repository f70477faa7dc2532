"""Resampling a plane so that its stripes are columns, and rendering profiles on that grid back onto the image."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.plane import MARGIN, Patch, Plane, inner
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.numerics import interpolation

SAMPLES = (192, 768)
"""The fewest and the most samples along a long line. More would average little further noise away."""
BUDGET = 2**23
"""Samples in all, which bounds the memory unless the plane has over 40,000 lines."""
BLOCK, MOST_BLOCKS = 24, 22
"""A line is cut into blocks of about so many samples."""


class _Spacing(NamedTuple):
    """Of a grid's blocks along its lines."""

    start: float
    step: float
    block: int
    blocks: int
    closed: bool

    def places(self, t: np.ndarray) -> np.ndarray:
        places = ((t - self.start) / self.step + 0.5) / self.block - 0.5
        return places % self.blocks if self.closed else places.clip(0, self.blocks - 1)

    def weights(self, t: np.ndarray) -> np.ndarray:
        apart = abs(self.places(t) - np.arange(self.blocks)[:, None])
        return (1 - (np.minimum(apart, self.blocks - apart) if self.closed else apart)).clip(0).astype("f4")


@lru_cache(32)
def _on_pixels(spacing: _Spacing, start: int, stop: int) -> np.ndarray:
    """Every plane of a stack asks for the same ones."""
    return spacing.weights(np.arange(start, stop))


@dataclass(frozen=True)
class Grid:
    """The places (t, u) at which a plane is sampled. Each line's samples are gathered into a few blocks."""

    geometry: Geometry
    t: np.ndarray
    """The places of the samples along every line, evenly spaced."""
    u: np.ndarray
    """The places of the lines, likewise."""
    most_blocks: int = MOST_BLOCKS
    closed: bool = False
    """The lines are whole rings, so the last block is followed by the first."""

    @classmethod
    def of(cls, geometry: Geometry, box: Box, most_blocks: int = MOST_BLOCKS) -> "Grid":
        y, x = (np.linspace(s.start, s.stop - 1, 65) for s in box.slices)
        t, u = geometry.coordinates(y[:, None], x)
        closed = geometry.rings and all(s.start <= c < s.stop for c, s in zip(geometry.origin, box.slices, strict=True))
        if closed:
            t, u = np.array([-np.pi, np.pi]), np.array([0, u.max()])
        lines = np.arange(u.min(), u.max() + 0.9, 1 / density(geometry))
        most = int(np.clip(BUDGET // len(lines), *SAMPLES))
        if geometry.rings:
            along = np.linspace(t.min(), t.max(), int(np.clip(np.ptp(t) * u.mean(), 8, most)))
            if closed:
                uneven = cls(geometry, along, lines, most_blocks)
                along = np.linspace(-np.pi, np.pi, 2 * uneven.block * uneven.blocks + 1)[1::2]
        else:
            along = np.arange(t.min(), t.max() + 0.5, np.ceil((np.ptp(t) + 1) / most))
            if geometry.axis is None and abs(np.tan(geometry.angle)) > 1 and np.sin(geometry.angle) > 0:
                # Shadows have a direction, so rows that lean are read from the left, as level ones are.
                along = t.min() + t.max() - along
        return cls(geometry, along, lines, most_blocks, closed)

    @cached_property
    def block(self) -> int:
        return -(-len(self.t) // min(max(round(len(self.t) / BLOCK), 2), self.most_blocks))

    @cached_property
    def blocks(self) -> int:
        return -(-len(self.t) // self.block)

    @cached_property
    def _spacing(self) -> _Spacing:
        return _Spacing(float(self.t[0]), _step(self.t), self.block, self.blocks, self.closed)

    def interpolation(self, t: np.ndarray) -> np.ndarray:
        """(blocks, places): the weights that interpolate linearly from the blocks to some places along a line."""
        return self._spacing.weights(t)

    def strides(self) -> np.ndarray:
        """For each line, the pixels from one sample to the next."""
        return abs(_step(self.t)) * (self.u + 0.5 if self.geometry.rings else np.ones_like(self.u))

    def resample(self, plane: Plane) -> np.ndarray:
        """The plane on this grid, as (channels, samples, lines) with NaN for no data."""
        straight = np.full((plane.channels, len(self.t), len(self.u)), np.nan, "f4")
        for places, samples in plane.visit(self.sample):
            straight[:, *places] = samples
        return straight

    def sample(self, patch: Patch) -> tuple[tuple[np.ndarray | slice, ...], np.ndarray]:
        """The samples that lie in a patch's box, and their (channels, ...) values, NaN for no data."""
        values, missing, box = patch
        if self.geometry.axis is not None:
            spans = box.slices[:: -1 if self.geometry.axis else 1]
            start, stop = self.t.searchsorted([spans[0].start, spans[0].stop]).tolist()
            step, first = int(_step(self.t)), int(self.u[0])
            rows = np.s_[:, int(self.t[0]) + start * step - spans[0].start :: step]
            values, missing = (inner(a).swapaxes(1, 1 + self.geometry.axis)[rows] for a in (values, missing))
            np.copyto(values := values.copy(), np.nan, where=missing)
            return np.s_[start:stop, spans[1].start - first : spans[1].stop - first], values
        u = self.geometry.coordinates(*np.meshgrid(*(np.linspace(s.start, s.stop, 33) for s in box.slices)))[1]
        lines = np.flatnonzero(abs(self.u - (u.max() + u.min()) / 2) < 0.56 * np.ptp(u) + 2)
        y, x = self.geometry.places(self.t[:, None], self.u[lines])
        y, x = y - box.top + 0.5, x - box.left + 0.5
        inside = (y >= 0) & (y < box.rows) & (x >= 0) & (x < box.cols)
        places, (along, across) = np.array([y[inside], x[inside]]) + MARGIN - 0.5, np.nonzero(inside)
        taken = interpolation.cubic(values, *places)
        return (along, lines[across]), np.where(missing[:, *np.rint(places).astype(int)], np.nan, taken)

    def render(self, profiles: np.ndarray, box: Box) -> np.ndarray:
        """(channels, rows, cols) from (channels, lines, blocks). It is linear between the blocks' centres."""
        if self.geometry.axis is not None:
            along, across = box.slices[:: -1 if self.geometry.axis else 1]
            lines = profiles.take(
                np.arange(across.start - int(self.u[0]), across.stop - int(self.u[0])), 1, mode="clip"
            )
            weights = _on_pixels(self._spacing, along.start, along.stop)
            return np.asarray(lines @ weights if self.geometry.axis else weights.T @ lines.swapaxes(1, 2))
        y, x = (np.arange(span.start, span.stop, dtype="f8") for span in box.slices)
        t, u = self.geometry.coordinates(y[:, None], x[None])
        finer = _upsample(np.dstack([profiles, profiles[..., :1]]) if self.closed else profiles, self.geometry)
        return interpolation.linear(finer, (u - self.u[0]) * (density(self.geometry) * 4), self._spacing.places(t))


def density(geometry: Geometry) -> float:
    """A grid's lines to a pixel. Lines that only lean need fewer than diagonal ones, whose stripes can be finer."""
    steepest = max(abs(np.cos(geometry.angle)), abs(np.sin(geometry.angle)))
    return geometry.density if geometry.rings else min(geometry.density, 1.25 / float(steepest))


def _step(values: np.ndarray) -> float:
    return float(values[:2][-1] - values[0]) or 1.0


def _upsample(profiles: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Upsample to four lines for each by the FFT, as a linear interpolation would blur the finest stripes.

    Those are also given back what the spline took from them when the plane was sampled, up to twice their size.
    """
    count, mirrored = profiles.shape[1], np.concatenate([profiles, profiles[:, ::-1]], 1)
    angles = np.linspace(0, np.pi / 4, 8) if geometry.rings else np.array([geometry.angle])
    across = np.fft.rfftfreq(2 * count, 1 / density(geometry))[:, None]
    kept = interpolation.cubic_response(across * np.cos(angles)) * interpolation.cubic_response(across * np.sin(angles))
    gains = 4 / kept.mean(1, keepdims=True).clip(0.5).astype("f4")
    return np.fft.irfft(np.fft.rfft(mirrored, axis=1) * gains, 8 * count, 1)[:, : 4 * count]
