"""Scenes of each subject as a file would hold them, ready for the network."""

import io
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from PIL import Image

from refsep.methods.separate.estimators.unet import network
from refsep.numerics.filters import blur
from sample_data import printing, screens, sounder, stationery
from sample_data.scenes import Stage
from training import packaged, stock
from training.patterns import picture as bundled
from training.scorer import patterns
from training.scorer.pictures import DRAWN

Rng = np.random.Generator
Draw = Callable[[Rng, int], np.ndarray]
"""Gives a picture of some side."""
Pair = tuple[np.ndarray, np.ndarray]
"""An image and its clean form, each (rows, cols, 3)."""
OTHERS = (*patterns.KINDS, *["detector", "texture", "nothing"] * 4, "leaning", "turning")
"""The scorer's patterns, each as often as it is drawn."""
BARE = 0.04
"""The share of scenes that have no pattern."""


class Example(NamedTuple):
    """Each is (rows, cols, channels): the network's `Inputs`, and the pattern as it should give it."""

    features: np.ndarray
    bands: np.ndarray
    mark: np.ndarray
    pattern: np.ndarray
    known: np.ndarray

    def turned(self, rng: Rng) -> "Example":
        """Any of the eight ways that it can lie."""
        turns, flip = int(rng.integers(4)), rng.choice([1, -1])
        return Example(*(np.rot90(part[::flip], turns) for part in self))


def _resized(values: np.ndarray, side: int) -> np.ndarray:
    bands = (Image.fromarray(np.ascontiguousarray(band, "f4")) for band in np.moveaxis(values, 2, 0))
    return np.dstack([np.asarray(band.resize((side, side), Image.Resampling.BICUBIC)) for band in bands])


@cache
def _source(name: str, purpose: int, index: int) -> Image.Image:
    rng = np.random.default_rng([stock.PAINT, purpose, index])
    whole = packaged.draw(name, purpose == stock.VALIDATION, rng) if name in packaged.COLLECTIONS else bundled(name)
    return Image.fromarray((255.9 * whole.clip(0, 1)).astype("u1"))


def _picture(backdrops: list[str], purpose: int, rng: Rng, side: int) -> np.ndarray:
    """A crop at any scale, perhaps in other colours, and perhaps under a flat panel or some writing."""
    name = str(rng.choice(backdrops))
    source = _source(name, purpose, int(rng.integers(300)) * (name in packaged.COLLECTIONS))
    short = min(int(side * 0.4 * 9 ** rng.random()), *source.size)
    left, top = (int(rng.integers(length - short + 1)) for length in source.size)
    crop = source.resize((side, side), Image.Resampling.BICUBIC, (left, top, left + short, top + short))
    values = np.rot90(np.asarray(crop, "f4") / 255, int(rng.integers(4)))
    values = values[..., rng.permutation(3)] if rng.random() < 0.3 else values
    values = values ** np.float32(rng.uniform(0.4, 1.1))
    if rng.random() < 0.3:
        colour = (1 - rng.random(3) * rng.random() ** 2).astype("f4")
        panel = np.arange(side) > rng.uniform(-0.3, 0.8) * side
        values = np.where(panel[:, None, None] if rng.random() < 0.5 else panel[:, None], colour, values)
    if rng.random() < 0.2:
        values = values + stationery.writing(rng, side)[..., None] * (rng.random(3) ** 3 - values)
    return values.astype("f4")


def _moire(rng: Rng, side: int, draw: Draw) -> Pair:
    """The photograph has mostly been resized since."""
    taken = side if rng.random() < 0.3 else int(side * 0.45 * 3.6 ** rng.random())
    image, clean = screens.photographed(rng, draw(rng, taken))
    return _resized(image, side), _resized(clean, side)


def _rules(rng: Rng, side: int, draw: Draw) -> Pair:
    return stationery.sheet(rng, side, draw(rng, side) if rng.random() < 0.15 else None)


def _halftone(rng: Rng, side: int, draw: Draw) -> Pair:
    light = draw(rng, side)
    light = light if rng.random() < 0.6 else light.mean(2, keepdims=True)
    image, clean = printing.halftone(rng, light, 2.6 * 5 ** rng.random())
    paper = (1 - 0.2 * rng.random(3) * rng.random()).astype("f4")
    return image * paper, clean * paper


def _dashes(rng: Rng, side: int, draw: Draw) -> Pair:
    """Mostly bright, and along the columns or the rows. They add to the picture, or stand in its place."""
    clean = sounder.echogram(rng, side)[..., None] if rng.random() < 0.5 else draw(rng, side).mean(2, keepdims=True)
    clean = 0.1 + 0.55 * (clean + 0.003 * 20 ** rng.random() * rng.normal(size=clean.shape))
    own, size = sounder.dashes(rng, side, side)[..., None], 0.05 * 8 ** rng.random()
    hiding = np.maximum(clean, (np.median(clean) + size) * own**0.3)
    both = np.array([clean + size * own if rng.random() < 0.6 else hiding, clean], "f4").repeat(3, 3)
    image, clean = both if rng.random() < 0.8 else 1 - both
    return image, clean


SUBJECTS: dict[str, Callable[[Rng, int, Draw], Pair]] = {
    "moire": _moire,
    "rules": _rules,
    "halftone": _halftone,
    "dashes": _dashes,
}


def _other(subject: str, rng: Rng, side: int, draw: Draw) -> Pair:
    """Any pattern but the subject's, or a picture that is full of lines and has none."""
    if rng.random() < 0.2:
        return SUBJECTS[str(rng.choice([name for name in SUBJECTS if name != subject]))](rng, side, draw)
    # Some lie on the subject's own clean pictures, so that it is not recognised by those.
    picture = SUBJECTS[subject](rng, side, draw)[1] if rng.random() < 0.4 else draw(rng, side)
    if rng.random() < 0.35:
        drawn = [*DRAWN.values()][rng.integers(len(DRAWN))](rng, side).astype("f4")[..., None]
        picture = drawn / np.quantile(drawn, 0.995) * (1 - rng.choice([0, 0.6]) * picture)
    picture = picture if subject == "moire" or rng.random() < 0.4 else picture.mean(2, keepdims=True)
    name = str(rng.choice([name for name in OTHERS if name not in patterns.OF_LOOK[subject]]))
    laid = patterns.KINDS[name](Stage(rng, picture, 2.5 * 10 ** rng.random()))
    both = np.array(np.broadcast_arrays(laid.clean + laid.pattern, laid.clean, np.zeros(3))[:2], "f4")
    both -= min(both[0].min(), 0)
    both /= max(np.quantile(both[0], 0.998), 1)
    image, clean = both.swapaxes(1, 2) if rng.random() < 0.5 else both
    return image, clean


def _recorded(rng: Rng, image: np.ndarray, clean: np.ndarray) -> Pair:
    """With noise, perhaps grey, bleached or compressed, and on the grey scale that its extremes give."""
    noise = rng.standard_normal((1 if rng.random() < 0.6 else 3, *image.shape[:2]), "f4")
    noise = np.moveaxis(blur(noise, rng.uniform(0.2, 1)), 0, 2) * np.float32(0.002 * 12 ** rng.random())
    both = np.array([image, clean]) + noise
    both = both.mean(3, keepdims=True).repeat(3, 3) if rng.random() < 0.15 else both
    both = (both / np.float32(np.quantile(both[0, ::4, ::4], 0.9) * 0.97 if rng.random() < 0.15 else 1)).clip(0, 1)
    if rng.random() < 0.25:
        file = io.BytesIO()
        Image.fromarray((255 * both[0]).round().astype("u1")).save(file, "JPEG", quality=int(rng.integers(75, 98)))
        both[0] = np.asarray(Image.open(file)) / 255
    low, high = both[0].min() * rng.random() ** 0.5, 1 - (1 - both[0].max()) * rng.random() ** 0.5
    image, clean = (both - low) / np.float32(high - low + 1e-3)
    return image, clean


def _roughened(rng: Rng, image: np.ndarray, clean: np.ndarray) -> Pair:
    """Often grey, spotted, or noisier than any that a U-Net is fitted on, so that it is known where it fails."""
    both = np.array([image, clean])
    both = both.mean(3, keepdims=True).repeat(3, 3) if rng.random() < 0.3 else both
    size = (rng.random() < 0.35) * (both[0] - both[1]).std() * 0.2 * 15 ** rng.random()
    if rng.random() < 0.3:
        # Hot pixels and the spots of stray rays are as sparse as dashes, and are no part of any look.
        spots = rng.pareto(2, image.shape[:2]) * (rng.random(image.shape[:2]) < 0.0005 * 60 ** rng.random())
        both = both + 0.02 * 15 ** rng.random() * blur(spots, 0.8 * rng.random())[..., None]
    image, clean = both + size * rng.standard_normal((*image.shape[:2], 1 if rng.random() < 0.7 else 3), "f4")
    return image, clean


def _mark(rng: Rng, clean: np.ndarray) -> tuple[slice, slice]:
    """The calmest of a few boxes."""
    size = int(rng.integers(len(clean) // 4, len(clean) * 2 // 3))
    corners = rng.integers(len(clean) - size, size=(rng.integers(1, 6), 2))
    return min((np.s_[y : y + size, x : x + size] for y, x in corners), key=lambda box: clean[box][::3, ::3, 1].std())


def example(
    subject: str,
    backdrops: list[str],
    purpose: int,
    rng: Rng,
    side: int,
    other: bool = False,
    elsewhere: float = 0.0,
    rough: bool = False,
) -> Example:
    """Of a subject, or of any `other` pattern. With some chance its mark lies `elsewhere`, on a calmer place."""
    make = partial(_other, subject) if other else SUBJECTS[subject]
    image, clean = make(rng, side, partial(_picture, backdrops, purpose))
    image, clean = _roughened(rng, image, clean) if rough else (image, clean)
    image, clean = _recorded(rng, clean if (bare := rng.random() < BARE) else image, clean)
    values, known = np.ascontiguousarray(np.moveaxis(image, 2, 0), "f4"), np.ones((side, side), bool)
    box = _mark(rng, clean)
    shown, beneath = values[:, *box], np.moveaxis(clean[box], 2, 0)
    if rng.random() < elsewhere:
        shown = shown - (1 - 0.3 * rng.random()) * (beneath - np.median(beneath, (1, 2), keepdims=True))
    marked = network.contrasts(subject, shown, known[box]) * np.exp(rng.normal(0, 0.12, network.BANDS), dtype="f4")
    # The mark of a scene with no pattern was on another image, which had one.
    marked = np.hypot(marked, bare * 0.01 * 5 ** rng.random() * rng.random(network.BANDS), dtype="f4")
    if rng.random() < 0.2:
        # An image is filled up to a whole number of cells.
        known[side - rng.integers(network.CELL) :] = known[:, side - rng.integers(network.CELL) :] = False
    if rng.random() < 0.06:
        (y, x), (rows, cols) = rng.integers(side, size=2), rng.integers(1, 40, 2)
        known[y : y + rows, x : x + cols] = False
    pattern = (image - clean) @ network.OPPONENT.T * (not bare) / network.unit(marked)
    return Example(*network.inputs(subject, values, known, marked), pattern.astype("f4"), known[..., None].astype("f4"))
