"""The decisions that a stack's other planes make, under `--depth` and `--fixed`."""

from dataclasses import replace

import numpy as np

from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Marks
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import choose, surroundings
from refsep.methods.separate.stacks.fixed_pattern import FixedPattern
from refsep.methods.separate.stacks.temporal_mean import TemporalMean, frames
from refsep.methods.separate.transforms.domain import Domain
from refsep.numerics.filters import blur
from refsep.options import Settings

SIDE = 512
"""Only so much of the middle of a plane is looked at."""
STREAKY = 0.15
"""Over this share of a streak's energy changes along it."""
SMOOTHER = 0.8
"""Other planes help with stripes if they leave less than this share of the picture's roughness."""


def is_local(fitted: FittedPlane) -> bool:
    """Whether a pattern suits the solve in blocks. Streaks do, and lines that hold from end to end do not."""
    gradients = [np.diff(each.profiles, axis=1) for each in fitted.components if isinstance(each, StripeFit)]
    return bool(fitted.filters) or any(each.var(2).mean() > STREAKY * (each**2).mean() for each in gradients)


def planes_help(alone: Plane, deep: Plane) -> bool:
    """Whether the stripes are better fitted with the other planes. Those may show another picture, as after a cut."""
    return _roughness(deep) < SMOOTHER * _roughness(alone)


def _roughness(plane: Plane) -> float:
    """The mean root of the gradient of what is left of a plane. It is blurred first, so that noise counts little."""
    values, missing, _ = Plane.crop(plane.canvas, plane.domain, _middle(plane.canvas)).without(*plane.removed).patch
    gradients = np.gradient(blur(values, 1.5), axis=(1, 2))
    return float(np.sqrt(np.hypot(*gradients))[~missing].sum() / max(np.count_nonzero(~missing), 1))


def film_domain(canvas: Canvas, marks: Marks, settings: Settings) -> Domain:
    """That of a fixed pattern. Where the film leaves its mixing unclear, the marked plane says."""
    mixing = (
        settings.mixing
        or _film_mixing(canvas)
        or choose.for_mark(canvas, Marks(marks.pattern), settings, 0).settings.mixing
    )
    return Domain(mixing == "multiply", mosaic=surroundings.has_mosaic(canvas.tile(_middle(canvas)).values, settings))


def _film_mixing(canvas: Canvas) -> str | None:
    """A fixed pattern multiplies if the detail common to all frames grows with the light. None if that is unclear."""
    tiles = [replace(canvas, plane=plane).tile(_middle(canvas)) for plane in frames(canvas, 16)]
    values = np.array([tile.values[:3] - np.float32(tile.black) for tile in tiles])
    known = np.array([tile.real() for tile in tiles])[:, None]
    if len(tiles) < 3 or np.mean(values < 0) > 0.002:
        return None
    light = blur(values, 3)
    detail, brighter = values - light, light / (light.mean(0) + 1e-9) - 1
    expected = np.median(detail, 0) * brighter * known
    # Edges are the scene's, and would decide it alone.
    weights = 1 / (blur((detail - detail.mean(0)) ** 2, 3) + 1e-3 * detail.var() + 1e-20)
    if not (spread := float((weights * expected**2).sum())) > 200:
        return None
    return "multiply" if (weights * expected * (detail - detail.mean(0))).sum() > 0.5 * spread else "add"


def stands_above_the_scene(fixed: FixedPattern, mean: TemporalMean) -> bool:
    """A fixed pattern is there, whatever its mark shows, if it is far above the split-half error where things move."""
    return _fine_energy(fixed.values * fixed.moving) > 4 * _fine_energy(mean.split_half_error) > 0


def _fine_energy(values: np.ndarray) -> float:
    return float(np.mean((values - blur(values, 2)) ** 2))


def _middle(canvas: Canvas) -> Box:
    return Box(0, 0, *canvas.shape).widened((SIDE, SIDE), canvas.shape)
