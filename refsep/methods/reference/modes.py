"""What nlf, pnlf and diffuse share: their two modes, their reference, and the settings that they estimate.

`--literal`, `--patch 1` and covariance features give each pixel one value. Otherwise patches are blended.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.engine import soundness
from refsep.engine.method import Role
from refsep.engine.model import Coverage, Estimate
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, area, largest
from refsep.methods.reference import blend, features
from refsep.methods.shared import outliers, overlapping_patches, period
from refsep.methods.shared.reference_set import Reference, collect
from refsep.numerics.covariance import entries
from refsep.numerics.patches import dots
from refsep.options import MAX_PATCH, Settings

MOST_CHANNELS = 8
CEILING = 12
SKETCH = 0.4
"""The sigma of the sketch, in the pattern's longest periods. It takes 4% of a tone with that period."""


@dataclass(frozen=True)
class Look:
    """What is measured of the marked pattern. Each is None in a mode that has no use for it."""

    period: float | None = None
    sketch: float | None = None
    """The sigma of the blur that is taken off."""
    energy: float | None = None
    """The mean of the marked patches."""
    half: float | None = None
    """The explained share of a patch at which the pattern is half present."""
    bold: float | None = None
    """The ceiling: detail beyond this is far stronger than the marked patches'. None is taken where it lies."""
    spike: float | None = None
    roughness: float | None = None
    """These two are the `outliers.Limits`, by which stars and step edges are known."""


@dataclass(frozen=True)
class Study:
    """The marked patches, as the kernel compares them."""

    settings: Settings
    reference: Reference
    look: Look


def blended(settings: Settings) -> bool:
    return not settings.literal and settings.patch != (1, 1) and settings.features == "patches"


def gated(settings: Settings) -> bool:
    """Covariances have no phase to average. They say where the texture is, and the detail there is taken."""
    return not settings.literal and settings.features == "covariance"


def oscillates(settings: Settings) -> bool:
    return blended(settings) or gated(settings)


def role(settings: Settings, channels: int) -> Role:
    """A cube's spectra are compared as they are, unless a patch is given."""
    if settings.literal or gated(settings):
        return Role.LITERAL if settings.literal else Role.GATES
    return Role.SUBTRACTS if blended(settings) and (settings.patch or channels <= MOST_CHANNELS) else Role.COMPARES


def layout(settings: Settings, look: Look) -> overlapping_patches.Layout:
    assert settings.patch is not None and look.sketch is not None
    limits = outliers.Limits(look.spike, look.roughness) if look.spike and look.roughness else None
    return overlapping_patches.Layout(settings.patch, look.sketch, settings.normalize, look.bold, limits)


def margin(settings: Settings, look: Look) -> tuple[int, int]:
    if blended(settings):
        return layout(settings, look).margin()
    rows, cols = features.margin(settings)
    sketch = layout(settings, look).margin(0)[0] if gated(settings) else 0
    return max(rows, sketch), max(cols, sketch)


def study(canvas: Canvas, mark: Mark, settings: Settings, periods: float, most: int, limit: int) -> Study:
    """A patch spans so many `periods` unless given. Default mode thins to `most`; literal stops at `limit`."""
    if settings.literal and area(mark) > limit:
        raise RefsepError(
            f"the mark has {area(mark)} pixels, and --literal takes at most {limit} here: "
            "mark less, or leave --literal out to have it thinned"
        )
    look = Look()
    if settings.patch is None or oscillates(settings):
        main, longest = period.measure(canvas, mark)
        look = Look(period=main, sketch=SKETCH * longest)
    if oscillates(settings) and not settings.normalize:
        spacing = overlapping_patches.coarseness(SKETCH * longest)
        (piece,) = largest(mark, 128 * spacing, 1)
        tile = canvas.around(piece, (outliers.WIDTH * spacing,) * 2)
        if limits := outliers.Limits.of(tile.values, tile.real() & np.pad(piece.inside, tile.margin[0]), spacing):
            look = replace(look, spike=limits.threshold, roughness=limits.roughness)
    if settings.patch is None:
        settings = replace(settings, patch=_patch(settings, canvas.channels, math.sqrt(main * longest), periods))
    if settings.features == "covariance" and settings.patch == (1, 1):
        raise RefsepError("a covariance needs more than one pixel: choose a --patch of 3 or more")
    size = None if settings.literal else most
    if blended(settings):
        plan = layout(settings, look)
        reference = collect(canvas, mark, plan.margin(1), plan.patches, size, settings.seed)
        # Patches with far more contrast than the rest hold an edge of the picture, and not just the pattern.
        energies = dots(reference.points.T, reference.points.T)
        calm = energies <= 1.5 * np.median(energies)
        ceiling = None if settings.normalize else CEILING * float(abs(reference.points[calm]).max()) + 1e-6
        look = replace(look, energy=float(energies[calm].mean()) + 1e-12, bold=ceiling)
        points = plan.compared(reference.points[calm].T).T
        reference = Reference(points, reference.centres[calm], Coverage.of(len(points), area(mark)))
    else:
        view = partial(features.of, settings)
        reference = collect(canvas, mark, features.margin(settings), view, size, settings.seed)
    return Study(settings, reference, look)


def _patch(settings: Settings, channels: int, length: float, periods: float) -> tuple[int, int]:
    if settings.features == "covariance":
        side = max(3 * length, 15)
    elif channels > MOST_CHANNELS:
        side = 1
    else:
        side = min(length, 31) if settings.literal else max(periods * length, 5 * periods)
    return (min(int(side) // 2 * 2 + 1, MAX_PATCH),) * 2


def floor(settings: Settings, maps: Collection[str]) -> float:
    """The log density below which nothing about a pixel is needed."""
    if not settings.delta or {"score", "eigenfunctions"} & set(maps):
        return -math.inf
    return math.log(settings.delta) - (0.1 if settings.literal else 12)


def by_pixel(settings: Settings, look: Look, tile: Tile, values: np.ndarray, log_density: np.ndarray) -> Estimate:
    """Discard below δ: at a stroke as published, and gradually in default mode."""
    above = log_density - math.log(settings.delta) if settings.delta else np.full_like(log_density, np.inf)
    kept = above >= 0 if settings.literal else 0.5 + 0.5 * np.tanh(above / 2)
    if gated(settings):
        values = layout(settings, look).detail(tile, 0)
    return Estimate(values, kept, {"score": log_density, "support": kept})


def by_patch(
    settings: Settings,
    look: Look,
    tile: Tile,
    estimator: overlapping_patches.Estimator,
    maps: Collection[str],
    stricter: float = 0.0,
) -> Estimate:
    """The support may be so many times `stricter` than the fading."""
    assert look.energy is not None and look.half is not None
    fading = blend.Fading(look.energy, look.half, settings.delta or 0, stricter * look.half)
    return blend.blend(tile, layout(settings, look), estimator, fading, bool(maps))


def samples(settings: Settings, look: Look, channels: int) -> int:
    """The length of a point in the kernel's space, once the settings and the look are found to be sound."""
    if settings.patch is None or settings.epsilon is None:
        raise ValueError("it lacks 'patch' or 'epsilon'")
    soundness.any_within(1e-20, period=look.period, bold=look.bold, spike=look.spike, roughness=look.roughness)
    (soundness.within if oscillates(settings) else soundness.any_within)(0, 1e4, sketch=look.sketch)
    if blended(settings):
        soundness.within(1e-20, energy=look.energy)
        soundness.within(1e-3, 1, half=look.half)
        return channels * math.prod(layout(settings, look).shape)
    if settings.features == "covariance":
        return entries(channels)
    return channels * math.prod(settings.patch)


def pictures(settings: Settings, look: Look, points: np.ndarray) -> np.ndarray:
    """Points of the kernel's space as (count, channels, rows, cols)."""
    if settings.features == "covariance":
        side = math.isqrt(2 * points.shape[1])
        first, second = np.triu_indices(side)
        matrices = np.zeros((len(points), 1, side, side))
        matrices[:, 0, first, second] = matrices[:, 0, second, first] = points / np.where(first == second, 1, 2**0.5)
        return matrices
    shape = layout(settings, look).shape if blended(settings) else settings.patch
    assert shape is not None
    return points.reshape(len(points), -1, *shape)
