"""Generated scenes with a known pattern: the stock that is fitted on, and those that are held back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image

from refsep.numerics.filters import blur
from sample_data.backdrops import PHOTOGRAPHS, painting
from sample_data.scenes import Parts, Stage
from training.patterns import KINDS, MATERIALS, picture

SIDE = 384
PAINTING = "painting"
PAINTINGS = 16
BACKDROPS = (
    *(PAINTING, *PHOTOGRAPHS, *MATERIALS),
    *("cell", "clock", "hubble_deep_field", "immunohistochemistry", "microaneurysms", "retina", "text"),
)
"""A generated painting, and scikit-image's pictures that are free to use, each under one name."""

# Every seed starts with one of these, so no two purposes share a random number. Benchmarks and tests start theirs
# with small numbers.
FITTING, VALIDATION, WEIGHTS, EXAMPLES, PAINT, MARKS, RESULTS, LINES, FIELDS = range(10**6, 10**6 + 9)


@dataclass(frozen=True)
class Scene:
    """In half floats, so that thousands fit in memory."""

    pattern: np.ndarray
    """(channels, rows, cols)"""
    rest: np.ndarray
    """The picture beneath, about zero."""
    fit: np.ndarray
    """How fit every fourth pixel is to be marked."""
    period: float


def for_fitting(seed: int, backdrops: Sequence[str], index: int) -> Scene:
    rng = np.random.default_rng([FITTING, seed, index])
    return drawn(KINDS[index % len(KINDS)], backdrop(rng.choice(backdrops), FITTING, rng), rng)


@cache
def _painting(purpose: int, index: int) -> np.ndarray:
    return painting(np.random.default_rng([PAINT, purpose, index]), SIDE + 64).astype("f4")


def backdrop(name: str, purpose: int, rng: np.random.Generator) -> np.ndarray:
    source = _painting(purpose, int(rng.integers(PAINTINGS))) if name == PAINTING else picture(name)
    side = min(int(SIDE * rng.choice([0.7, 1, 1, 1.3, 2])), *source.shape[:2])
    top, left = (rng.integers(length - side + 1) for length in source.shape[:2])
    crop = source[top : top + side, left : left + side]
    sized = [
        np.asarray(Image.fromarray(crop[..., c].copy()).resize((SIDE, SIDE), Image.Resampling.LANCZOS))
        for c in range(3)
    ]
    shown = np.rot90(np.dstack(sized), int(rng.integers(4))).clip(0, 1)
    return 1 - shown if rng.random() < 0.2 else shown


def drawn(kind: Callable[[Stage], Parts], beneath: np.ndarray, rng: np.random.Generator) -> Scene:
    period = 3.6 * 3.3 ** rng.random() if rng.random() < 0.75 else 2.05 * 9.5 ** rng.random()
    pattern, rest, fit = kind(Stage(rng, beneath if rng.random() < 0.08 else beneath.mean(2, keepdims=True), period))
    pattern, rest = (np.moveaxis(np.broadcast_to(part, rest.shape), 2, 0) for part in (pattern, rest))
    if rng.random() < 0.1:
        pattern, rest = (blur(part, period / 10) for part in (pattern, rest))
    fit = (fit * np.ones((SIDE, SIDE, 1)))[::4, ::4, 0]
    return Scene(pattern.astype("f2"), (rest - 0.5).astype("f2"), fit.astype("f2"), period)
