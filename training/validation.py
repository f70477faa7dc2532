"""The score of some weights: `refsep.separate` as users call it, on scenes and backdrops that no run fits on."""

import warnings
from dataclasses import dataclass

import numpy as np

import refsep
from refsep.methods.separate.estimators.spectral import network
from sample_data.scenes import square_mark
from training import stock
from training.patterns import KINDS
from training.recipe import Recipe

_KINDS = list(dict.fromkeys(KINDS))


@dataclass(frozen=True)
class Trial:
    kind: str
    image: np.ndarray
    """(channels, rows, cols), as is the pattern."""
    mask: np.ndarray
    pattern: np.ndarray


def trial(recipe: Recipe, index: int) -> Trial:
    """Kinds and backdrops both take turns."""
    rng, kind = np.random.default_rng([stock.VALIDATION, index]), _KINDS[index % len(_KINDS)]
    name = recipe.validation_backdrops[index % len(recipe.validation_backdrops)]
    scene = stock.drawn(kind, stock.backdrop(name, stock.VALIDATION, rng), rng)
    pattern, rest = scene.pattern.astype("f4"), scene.rest.astype("f4") + 0.5
    image = pattern + rest + np.float32(0.002 * 7 ** rng.random()) * rng.standard_normal(rest.shape, "f4")
    fit = scene.fit.astype("f4").repeat(4, 0).repeat(4, 1)
    return Trial(kind.__name__, image, square_mark(rng, rest.mean(0), fit, int(rng.integers(48, 112))), pattern)


def snr(weights: network.Weights, trial: Trial) -> float:
    """Of the pattern, in decibels. Only the cascade is tried, and its result is taken whole."""
    with network.on_trial(weights), warnings.catch_warnings(action="ignore", category=refsep.RefsepWarning):
        pattern = refsep.separate(
            trial.image, trial.mask, axes="CYX", kind="texture", trust_mark=True, threads=1
        ).pattern
    return float(10 * np.log10((trial.pattern**2).sum(dtype="f8") / ((trial.pattern - pattern) ** 2).sum(dtype="f8")))
