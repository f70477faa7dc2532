"""A scene as a user would bring it: a pattern on a picture, through a camera and a file, with a mark or a `--kind`."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from refsep.numerics.filters import blur
from refsep.options import KINDS
from sample_data.scenes import Stage
from training import stock
from training.scorer import patterns
from training.scorer.patterns import Laid
from training.scorer.pictures import Library, Rng
from training.scorer.recipe import Stock

SUITED = {
    "faint lines": ("terrain", "pores", "gravel"),
    "pulse": ("echoes", "events"),
    "rules": ("writing", "page", "chart"),
}
"""The pictures that half of such patterns lie on."""
COLOURED = ("screen", "printed", "fringes", "rules", "ruled")
"""These patterns are often in colour."""
HARD_BUT_BARE = ("page", "framed", "railings", "facade", "masonry", "chart", "cells", "vessel", "sinogram")
REPEATING = ("page", "railings", "masonry", "writing", "brushwork", "events", "gravel")
"""A mark that is put on one of these, with no other pattern about, may well be meant."""
UNLIKE = {
    "columns": ("rows", "rings", "screen"),
    "rows": ("columns", "rings", "screen"),
    "stripes": ("rings", "screen"),
    "rings": ("columns", "rows", "stripes", "waves", "screen", "rules"),
    "waves": ("rings", "screen", "columns", "rows", "rules"),
    "screen": ("columns", "rows", "stripes", "rings", "rules", "waves"),
    "rules": ("rings", "screen"),
    "texture": ("rings",),
}
"""For each kind, those that must take nothing of it."""


@dataclass(frozen=True)
class Scene:
    image: np.ndarray
    """(rows, cols, channels)"""
    clean: np.ndarray
    """What the image would be without the pattern that the options ask for."""
    options: dict[str, Any]
    pattern: str
    backdrop: str
    turns: bool


def scene(library: Library, drawn: Stock, index: int) -> Scene:
    rng = np.random.default_rng([stock.RESULTS, library.purpose, drawn.seed, index])

    def one_of(weights: list[float]) -> int:
        return int(rng.choice(len(weights), p=np.divide(weights, sum(weights))))

    least, most, _ = map(int, drawn.sides[one_of([each[2] for each in drawn.sides])])
    name = [*drawn.patterns][one_of([*drawn.patterns.values()])]
    backdrop, side = library.name(rng), int(rng.integers(least // 16, most // 16 + 1)) * 16
    if rng.random() < 0.5 and name in (*SUITED, "nothing"):
        backdrop = str(rng.choice(SUITED.get(name, HARD_BUT_BARE)))
    picture = library.draw(backdrop, rng, side)
    coloured = rng.random() < (0.4 if name in COLOURED else 0.07) and side < 640
    picture = picture if coloured else picture.mean(2, keepdims=True)
    picture = picture.swapaxes(0, 1) if rng.random() < (0.6 if backdrop == "page" else 0.12) else picture
    period = 3.6 * 3.3 ** rng.random() if rng.random() < 0.7 else 2.05 * min(side / 16, 24) ** rng.random()
    stage = Stage(rng, picture, period)
    laid = patterns.KINDS[name](stage)
    options, laid = _told(stage, laid, name, backdrop, np.cumsum(drawn.told) / sum(drawn.told))
    rows, cols = side, side if rng.random() < 0.6 else max(int(side * rng.uniform(0.3, 1)), min(100, side * 3 // 4))
    rows, cols = (cols, rows) if rng.random() < 0.5 and backdrop not in ("spectra", "framed") else (rows, cols)
    crop = np.s_[(side - rows) // 2 :, (side - cols) // 2 :]
    shape = np.broadcast_shapes(laid.pattern.shape, laid.clean.shape)
    pattern, clean, fit = (np.broadcast_to(part, shape)[crop][:rows, :cols] for part in (*laid[:2], laid.fit))
    if turned := rng.random() < 0.5:
        pattern, clean, fit = (part.swapaxes(0, 1) for part in (pattern, clean, fit))
    if turned and options.get("kind") in ("columns", "rows"):
        options["kind"] = "rows" if options["kind"] == "columns" else "columns"
    if options.pop("marked"):
        options["box"] = _box(rng, pattern, clean, fit[..., 0], period)
    return Scene(*_recorded(rng, pattern, clean, name, backdrop), options, name, backdrop, laid.turns)


def _told(stage: Stage, laid: Laid, name: str, backdrop: str, steps: np.ndarray) -> tuple[dict[str, Any], Laid]:
    """What the user says. Under a `--kind`, a pattern of another kind is picture."""
    rng = stage.rng
    choice, options = rng.random(), {"marked": True, "follow": rng.random() < 0.05}
    if name == "nothing":
        if choice < 0.3 and backdrop not in REPEATING:
            return options, laid
        told = {"auto": True} if choice < 0.62 else {"kind": str(rng.choice(KINDS[:-1]))}
        return options | {"marked": False} | told, laid
    if laid.has_rivals or choice < steps[0]:
        if name in ("detector", "hum", "read out") and rng.random() < 0.08:
            second = (patterns.hum if rng.random() < 0.6 else patterns.detector)(stage).pattern
            laid = laid._replace(pattern=laid.pattern + second.swapaxes(0, 1))
        return options, laid
    if choice < steps[1]:
        return options | {"marked": False, "auto": True}, laid
    kind = str(rng.choice(laid.kinds))
    if choice < steps[2]:
        wrong = str(rng.choice(UNLIKE[laid.kinds[0]]))
        laid, kind = patterns.nothing(Stage(rng, laid.clean + laid.pattern, stage.period)), wrong
    elif rng.random() < 0.3:
        other = patterns.detector if kind in ("waves", "screen", "rings") else patterns.hum
        laid = laid._replace(clean=laid.clean + other(stage).pattern.swapaxes(0, 1))
    return options | {"kind": kind, "marked": kind == "texture" or rng.random() < 0.2}, laid


def _box(rng: Rng, pattern: np.ndarray, clean: np.ndarray, fit: np.ndarray, period: float) -> tuple[int, ...]:
    """The clearest of a few places. One in eight is put down without looking."""
    side = max(36 * 4.5 ** rng.random(), 3 * period)
    size = (side * np.exp(rng.normal(0, 0.25) * np.array([1, -1]))).clip(20, 0.8 * np.array(fit.shape)).astype(int)
    corners = rng.integers(np.subtract(fit.shape, size) + 1, size=(40, 2))
    boxes = [np.s_[y : y + size[0] : 2, x : x + size[1] : 2] for y, x in corners]
    fits = np.array([fit[box].mean() for box in boxes])
    tried = np.flatnonzero(fits >= 0.9 * fits.max())[: 1 if rng.random() < 0.125 else int(2 * 15 ** rng.random())]
    own, rest = (abs(grey - blur(grey, 4)) for grey in (part[..., 0].astype("f4") for part in (pattern, clean)))
    best = max(tried, key=lambda k: (own[boxes[k]].mean() + 1e-9) / (rest[boxes[k]].mean() + 0.003))
    return (*corners[best, ::-1].tolist(), *size[::-1].tolist())


def _recorded(
    rng: Rng, pattern: np.ndarray, clean: np.ndarray, name: str, backdrop: str
) -> tuple[np.ndarray, np.ndarray]:
    """Both images with the same noise, and perhaps saturated, masked, compressed, inverted or over a bias."""
    noise = rng.standard_normal(clean.shape, "f4")
    if rng.random() < 0.25:
        noise = 2 * ndimage.gaussian_filter(noise, rng.uniform(0.5, 1), axes=(0, 1))
    size = 0.0007 * 40 ** rng.random() if rng.random() < 0.85 else (pattern.std() or 0.02) * rng.uniform(0.7, 3.5)
    clean = clean + noise * size * (np.sqrt(2 * abs(clean) + 0.02) if rng.random() < 0.35 else rng.random() > 0.05)
    both = np.array([clean + pattern, clean], "f4")
    if rng.random() < 0.06:
        y, x = rng.integers(clean.shape[:2], size=(30, 2)).T
        both[:, y, x] += rng.pareto(1, (30, 1)).clip(0, 300)
    if backdrop == "page" and name == "nothing" and rng.random() < 0.5:
        both = both.clip(max=np.median(both[0]) - 4 * size)
    elif rng.random() < 0.08:
        both = both.clip(max=np.quantile(both[0], rng.uniform(0.8, 0.995)))
    if rng.random() < (0.5 if name in ("rings", "reconstructed") else 0.05):
        y, x = np.ogrid[-1 : 1 : len(clean) * 1j, -1 : 1 : clean.shape[1] * 1j]
        both[:, np.hypot(y, x) > rng.uniform(1, 1.25)] = 0
    if rng.random() < 0.4 and name != "pulse":
        low, high = min(np.quantile(both[0], 0.001), 0), max(np.quantile(both[0], 0.999), 0.5)
        both = (255 * (both - low) / (high - low)).clip(0, 255).round()
        if rng.random() < 0.3:
            quality = int(rng.integers(60, 96))
            both = np.array([_compressed(each, quality) for each in both], "f4")
    if (choice := rng.random()) < 0.08:
        both = both[0].max() + both[0].min().clip(0) - both
    elif choice < 0.25:
        both += both[1].std() * rng.uniform(-3, 6)
    return both[0], both[1]


def _compressed(image: np.ndarray, quality: int) -> np.ndarray:
    Image.fromarray(np.squeeze(image).astype("u1")).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.atleast_3d(np.asarray(Image.open(file)))
