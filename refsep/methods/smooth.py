"""Diffusion in patch space (Tschumperlé and Brun, 2009), its special cases, and two plain baselines."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from refsep.core import noise, window
from refsep.core.filters import correlate
from refsep.core.mark import Mark
from refsep.core.model import Estimate, Learnt
from refsep.core.tiles import Canvas, Tile
from refsep.errors import RefsepError, UsageError
from refsep.options import Settings

MAX_STEERED_CHANNELS = 16
T = dict(patch=7, window=15, h=0.5, allow=2.0, blend=3, reach=0.6, across=0.5, calm=1.0)


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    method, linear = settings.method, settings.method in ("gaussian", "box")
    if settings.window == "all":
        raise UsageError("smooth is local: give --window an odd number, or use nlmeans --window all")
    if settings.patch not in (None, (1, 1)) and (linear or method == "bilateral"):
        raise UsageError(
            f"--method {method} compares no patches: leave --patch out, or use --method isotropic"
        )
    if settings.epsilon and linear:
        raise UsageError(f"--method {method} has no --epsilon: set its size with --window")
    if method == "anisotropic" and canvas.channels > MAX_STEERED_CHANNELS:
        raise RefsepError(
            f"anisotropic takes at most {MAX_STEERED_CHANNELS} channels: use --method isotropic"
        )
    own, sigma = noise.sigma(canvas, settings.sigma)
    if linear:
        spread = float(np.clip(3.2 * math.sqrt(sigma), 0.3, 5))
        side = 2 * round(3 * spread if method == "gaussian" else 1.2 * spread) + 1
        facts = {"spread": int(settings.window) / 6 if settings.window else spread}
        return Learnt(
            replace(settings, sigma=own, window=settings.window or side), {}, facts, oscillates=False
        )
    patch = (1, 1) if method == "bilateral" else settings.patch or (int(T["patch"]),) * 2
    size, side = canvas.channels * patch[0] * patch[1], int(settings.window or T["window"])
    epsilon = settings.epsilon or size * (T["h"] * sigma) ** 2
    facts = {
        "allowance": T["allow"] * size * sigma**2,
        "spread": T["reach"] * side / 2,
        "calm": T["calm"] * sigma**2 + 1e-12,
    }
    return Learnt(
        replace(settings, sigma=own, patch=patch, window=side, epsilon=epsilon), {}, facts, oscillates=False
    )


def _search(learnt: Learnt) -> window.Search:
    settings, facts = learnt.settings, learnt.facts
    assert settings.patch and settings.epsilon and isinstance(settings.window, int)
    blend = min(int(T["blend"]), *settings.patch)
    return window.Search(
        settings.patch,
        settings.window,
        settings.epsilon,
        facts["allowance"],
        0.5 / facts["spread"] ** 2,
        blend,
    )


def margin(learnt: Learnt) -> tuple[int, int]:
    if learnt.settings.patch and learnt.settings.epsilon:
        return _search(learnt).margin
    assert isinstance(learnt.settings.window, int)
    return (learnt.settings.window // 2,) * 2


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    method = learnt.settings.method
    if method == "anisotropic":
        return Estimate(window.steered(tile, _search(learnt), T["across"], learnt.facts["calm"]))
    if method in ("isotropic", "bilateral"):
        return Estimate(window.averaged(tile, _search(learnt)))
    radius = margin(learnt)[0]
    taps = np.exp(
        -0.5 * (np.arange(-radius, radius + 1) / learnt.facts["spread"]) ** 2 * (method == "gaussian")
    )
    return Estimate(correlate(tile.trimmed(tile.values, (radius, radius)), *[taps / taps.sum()] * 2))
