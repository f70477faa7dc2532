"""Diffusion in patch space (Tschumperlé and Brun, 2009), its special cases, and two plain baselines."""

import math
from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.tiles import Canvas, Tile
from refsep.errors import UsageError
from refsep.marks.pieces import Mark
from refsep.methods.denoise import planning, steering, window
from refsep.methods.denoise.bands import Bands
from refsep.methods.denoise.noise import Noise
from refsep.methods.denoise.planning import LINEAR
from refsep.numerics.filters import correlate
from refsep.options import Settings

MAX_STEERED_CHANNELS = 16
ACROSS = 0.5
"""The tensor of equation 8 is singular. A step along its normal counts this much more, and not infinitely."""
CALM = 10.0
"""The gradient, in noise variances, at which the tensor's factor 1 / N is taken as 1."""


@dataclass(frozen=True)
class Smoothing:
    settings: Settings
    search: window.Search | None
    """None for the two linear filters."""
    calm: float

    @property
    def margin(self) -> tuple[int, int]:
        assert isinstance(self.settings.window, int)
        return self.search.margin if self.search else (self.settings.window // 2,) * 2

    def __call__(self, tile: Tile) -> np.ndarray:
        if self.search and self.settings.method == "anisotropic":
            return steering.steered(tile, self.search, ACROSS, self.calm)
        if self.search:
            return window.averaged(tile, self.search)
        radius = self.margin[0]
        sigmas = np.arange(-radius, radius + 1) * 6 / (2 * radius + 1)
        taps = np.exp(-0.5 * sigmas**2) if self.settings.method == "gaussian" else np.ones(len(sigmas))
        return correlate(tile.trimmed(tile.values, self.margin), *[taps / taps.sum()] * 2)


def checked(settings: Settings, mark: Mark, channels: int) -> tuple[Settings, tuple[str, ...]]:
    method, linear = settings.method, settings.method in LINEAR
    if settings.window == "all":
        raise UsageError("smooth is local: give --window an odd number, or use nlmeans --window all")
    if settings.patch not in (None, (1, 1)) and (linear or method == "bilateral"):
        raise UsageError(f"--method {method} compares no patches: leave --patch out, or use --method isotropic")
    if settings.epsilon and linear:
        raise UsageError(f"--method {method} has no --epsilon: set its size with --window")
    if method == "anisotropic" and channels > MAX_STEERED_CHANNELS:
        warning = f"anisotropic takes at most {MAX_STEERED_CHANNELS} channels, so isotropic is used"
        return replace(settings, method="isotropic"), (warning,)
    return settings, ()


def planned(settings: Settings, bands: Bands, canvas: Canvas, mark: Mark) -> Smoothing:
    return _suited(settings, bands.noise, len(bands.channels))


def _suited(settings: Settings, noise: Noise, channels: int) -> Smoothing:
    if settings.method in LINEAR:
        spread = 1.4 * math.sqrt(noise.severity)
        radius = int(3 * spread) if settings.method == "gaussian" else round(1.2 * spread)
        return Smoothing(replace(settings, window=settings.window or 2 * radius + 1), None, 0)
    patch, side = (
        (1, 1) if settings.method == "bilateral" else settings.patch or noise.patch(channels),
        settings.window or 15,
    )
    energy, epsilon = noise.energy(patch, channels), settings.epsilon or noise.epsilon(patch, channels)
    assert isinstance(side, int)
    search = window.suited(patch, side, epsilon, energy)
    if patch == (1, 1):
        # One pixel is weak evidence of a match, so the bilateral filter leans on nearness.
        search = window.Search(patch, side, epsilon, 4 * energy, 50 / side**2)
    elif settings.method == "anisotropic":
        # The tensor already protects detail, so the pixel itself needs less weight.
        search = replace(search, own=0.12)
    return Smoothing(replace(settings, patch=patch, epsilon=epsilon, window=side), search, CALM * noise.sigma**2)


# The severest noise in one channel calls for the widest filter.
METHOD = planning.denoiser(checked, planned, lambda given: _suited(given, Noise(1, 1), 1).margin)
