"""Marks with and without a pattern under them, and what `mark_evidence` measures of each."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from refsep.methods.shared import mark_evidence
from sample_data import instruments
from sample_data.scenes import square_mark
from training import stock
from training.patterns import KINDS

ALL_KINDS = [*dict.fromkeys(KINDS), *instruments.KINDS]


def degraded(rng: np.random.Generator, clean: np.ndarray) -> np.ndarray:
    """With noise that may be smooth or follow the light, perhaps stars, and perhaps rounded to 8 bits."""
    noise = rng.normal(size=clean.shape)
    if rng.random() < 0.25:
        noise = 2 * ndimage.gaussian_filter(noise, rng.uniform(0.5, 1), axes=(-2, -1))
    image = clean + noise * 0.001 * 25 ** rng.random() * (np.sqrt(abs(clean) + 0.02) if rng.random() < 0.3 else 1)
    if rng.random() < 0.2:
        stars = (
            (rng.random(clean.shape[-2:]) < 2e-4 * 8 ** rng.random())
            * (0.3 + rng.pareto(1, clean.shape[-2:]))
            * 10 ** rng.random()
        )
        image = image + ndimage.gaussian_filter(stars, rng.uniform(0.3, 2))
    return (image * 255).round() / 255 if rng.random() < 0.4 else image


def among_stars(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """Sometimes with broad stars that outshine all else. A user stretches such an image, and marks through them."""
    if rng.random() > 0.12:
        return image
    width, places = rng.uniform(1, 5), rng.random(image.shape) < 1e-4 * 12 ** rng.random()
    return image + ndimage.gaussian_filter(places * 3000 ** rng.random(image.shape) * width**2, width)


def bare(rng: np.random.Generator, backdrop: np.ndarray) -> np.ndarray:
    """A picture with no pattern: as it is, or only its shading."""
    grey = backdrop[..., rng.integers(3)]
    return degraded(rng, ndimage.gaussian_filter(grey, rng.uniform(2, 20)) if rng.random() < 0.12 else grey)


def anywhere(rng: np.random.Generator) -> np.ndarray:
    rows, cols = (20 * 9 ** rng.random() * np.exp(rng.normal(0, 0.2, 2))).clip(14, 250).astype(int)
    top, left = rng.integers([stock.SIDE - rows, stock.SIDE - cols])
    mask = np.zeros((stock.SIDE,) * 2, bool)
    mask[top : top + rows, left : left + cols] = True
    return mask


def chosen(rng: np.random.Generator, scene: stock.Scene, rest: np.ndarray, side: float) -> np.ndarray:
    """A square on the pattern, of at least a few periods, as a person would choose it."""
    quarter = int(np.clip(side, 3.5 * scene.period, 200)) // 4
    return square_mark(rng, rest[::4, ::4], scene.fit.astype(float), max(quarter, 5)).repeat(4, 0).repeat(4, 1)


def _cut(values: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    y, x = np.nonzero(mask)
    box = np.s_[
        max(y[0] - mark_evidence.SPARE, 0) : y[-1] + 1 + mark_evidence.SPARE,
        max(x[0] - mark_evidence.SPARE, 0) : x[-1] + 1 + mark_evidence.SPARE,
    ]
    return values[box], mask[box]


def measure(values: np.ndarray, mask: np.ndarray) -> list[np.ndarray]:
    rows = (mark_evidence.measures(*level) for level in mark_evidence.pyramid(*_cut(values, mask)))
    return [each for each in rows if each is not None]


def examples(purpose: int, backdrops: Sequence[str], index: int) -> list[tuple[bool, list[np.ndarray]]]:
    """Several marks on one backdrop: whether each holds a pattern, and its measures at each scale.

    A pattern counts if it has at least a tenth of the fine detail in the mark, as one that a user can see does.
    """
    rng = np.random.default_rng([stock.MARKS, purpose, index])
    backdrop = stock.backdrop(rng.choice(backdrops), purpose, rng)
    marks = [(False, measure(among_stars(rng, bare(rng, backdrop)), anywhere(rng))) for _ in range(4)]
    scene = stock.drawn(ALL_KINDS[index % len(ALL_KINDS)], backdrop, rng)
    rest = scene.rest[0].astype(float) + 0.5
    for _ in range(4):
        pattern = scene.pattern[0].astype(float) * np.exp(rng.normal(-0.4, 0.6))
        image = degraded(rng, pattern + rest)
        mask = chosen(rng, scene, rest, 20 * 9 ** rng.random())
        ours, whole = (
            (part - ndimage.gaussian_filter(part, 3))[mask].var()
            for part in (pattern, image.clip(*np.quantile(image, [0.01, 0.99])))
        )
        if ours > 0.1 * whole:
            marks.append((True, measure(among_stars(rng, image), mask)))
    return [(holds, levels) for holds, levels in marks if levels]
