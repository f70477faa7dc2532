"""Diffusion in patch space (Tschumperlé and Brun, 2009), its special cases, and two plain baselines."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.method import Method, one_by_one
from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import UsageError
from refsep.marks.pieces import Mark
from refsep.methods.denoise import noise, steering, window
from refsep.numerics.filters import correlate
from refsep.options import Settings

MAX_STEERED_CHANNELS = 16
ACROSS = 0.5
"""The tensor of equation 8 is singular. A step along its normal counts this much more, and not infinitely."""
CALM = 10.0
"""The gradient, in noise variances, at which the tensor's factor 1 / N is taken as 1."""


@dataclass(frozen=True)
class Levels:
    """What follows from the noise. The two linear filters need neither."""

    noise_energy: float | None = None
    """What noise alone gives a patch."""
    calm: float | None = None


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Levels]:
    method, linear = settings.method, settings.method in ("gaussian", "box")
    if settings.window == "all":
        raise UsageError("smooth is local: give --window an odd number, or use nlmeans --window all")
    if settings.patch not in (None, (1, 1)) and (linear or method == "bilateral"):
        raise UsageError(f"--method {method} compares no patches: leave --patch out, or use --method isotropic")
    if settings.epsilon and linear:
        raise UsageError(f"--method {method} has no --epsilon: set its size with --window")
    if method == "anisotropic" and canvas.channels > MAX_STEERED_CHANNELS:
        warning = f"anisotropic takes at most {MAX_STEERED_CHANNELS} channels, so isotropic is used"
        return replace(learn(canvas, mark, replace(settings, method="isotropic")), warnings=(warning,))
    found = noise.measured(canvas, settings.sigma)
    side, levels = settings.window or 15, Levels()
    if linear:
        spread = 1.4 * math.sqrt(found.severity)
        side = settings.window or 2 * (int(3 * spread) if method == "gaussian" else round(1.2 * spread)) + 1
    else:
        patch = (1, 1) if method == "bilateral" else settings.patch or found.patch(canvas.channels)
        levels = Levels(found.energy(patch, canvas.channels), CALM * found.sigma**2)
        settings = replace(settings, patch=patch, epsilon=settings.epsilon or found.epsilon(patch, canvas.channels))
    return Learnt(replace(settings, sigma=found.in_units, window=side), levels, oscillates=False)


def _search(learnt: Learnt[Levels]) -> window.Search:
    settings, energy = learnt.settings, learnt.state.noise_energy
    assert energy and settings.patch and settings.epsilon and isinstance(settings.window, int)
    if settings.patch == (1, 1):
        # One pixel is weak evidence of a match, so the bilateral filter leans on nearness.
        return window.Search((1, 1), settings.window, settings.epsilon, 4 * energy, 50 / settings.window**2)
    search = window.suited(settings.patch, settings.window, settings.epsilon, energy)
    # The tensor already protects detail, so the pixel itself needs less weight.
    return replace(search, own=0.12) if settings.method == "anisotropic" else search


def margin(learnt: Learnt[Levels]) -> tuple[int, int]:
    if learnt.settings.patch and learnt.settings.epsilon:
        return _search(learnt).margin
    assert isinstance(learnt.settings.window, int)
    return (learnt.settings.window // 2,) * 2


def apply(learnt: Learnt[Levels], tile: Tile, maps: Collection[str]) -> Estimate:
    method = learnt.settings.method
    if method == "anisotropic":
        assert learnt.state.calm
        return Estimate(steering.steered(tile, _search(learnt), ACROSS, learnt.state.calm))
    if method in ("isotropic", "bilateral"):
        return Estimate(window.averaged(tile, _search(learnt)))
    radius = margin(learnt)[0]
    sigmas = np.arange(-radius, radius + 1) * 6 / (2 * radius + 1)
    taps = np.exp(-0.5 * sigmas**2) if method == "gaussian" else np.ones(len(sigmas))
    return Estimate(correlate(tile.trimmed(tile.values, (radius, radius)), *[taps / taps.sum()] * 2))


METHOD = Method(Levels, learn, margin, one_by_one(apply))
