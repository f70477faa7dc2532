"""Generated scenes with a known pattern: the stock that is fitted on, and those that are held back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from PIL import Image

from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.marks.pieces import Marks, Piece
from refsep.methods.separate.select.scorer import WHOLE_PLANE
from refsep.methods.separate.select.surroundings import Surroundings
from refsep.methods.separate.select.trials import Trials
from refsep.numerics.filters import blur
from refsep.options import Settings
from sample_data.backdrops import PHOTOGRAPHS, painting
from sample_data.lookalikes import LOOKALIKES
from sample_data.scenery import SCENERY
from sample_data.scenes import Parts, Stage
from sample_data.specimens import SPECIMENS
from training import packaged
from training.patterns import BY_NAME, FOLLOWED, KINDS, LASTING, MATERIALS, photographed, picture, printed

SIDE = 384
PAINTING = "painting"
GENERATED = (PAINTING, *SPECIMENS, *SCENERY, *LOOKALIKES)
EDITIONS = 16
"""Of each generated backdrop, for each purpose."""
BACKDROPS = (
    *(*GENERATED, *PHOTOGRAPHS, *MATERIALS, *packaged.COLLECTIONS),
    *("cell", "clock", "hubble_deep_field", "immunohistochemistry", "microaneurysms", "retina", "text"),
)
"""Generated ones, collections of packaged pictures, and scikit-image's pictures that are free to use."""
PHOTOGRAPHED = 0.06
"""The share of patterns that are photographs of a material, if the recipe has `textures`."""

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
    start_error: np.ndarray | None = None
    """If `separate` finds lines or waves in the scene: those, less the pattern."""
    followed: bool = False
    rivalled: bool = False
    """Its mark mostly has an edge along the pattern, which would let a look-alike pass for it."""


def for_fitting(
    seed: int, backdrops: Sequence[str], index: int, rivalled: float = 0.0, kinds: Sequence[str] = ()
) -> Scene:
    rng, kind = np.random.default_rng([FITTING, seed, index]), KINDS[index % len(KINDS)]
    if rivalled and rng.random() < rivalled:
        kind = BY_NAME[kinds[index % len(kinds)]]
        return replace(drawn(kind, backdrop(rng.choice(backdrops), FITTING, rng), rng), rivalled=True)
    if "textures" in backdrops and rng.random() < PHOTOGRAPHED:
        kind = partial(photographed, [packaged.draw("textures", False, rng).mean(2) for _ in range(6)])
    scene = drawn(kind, backdrop(rng.choice(backdrops), FITTING, rng), rng)
    return (
        replace(scene, start_error=_start_error(scene, rng))
        if kind in LASTING
        else replace(scene, followed=kind in FOLLOWED)
    )


def _start_error(scene: Scene, rng: np.random.Generator) -> np.ndarray | None:
    image = scene.pattern.astype("f4") + scene.rest + 0.004 * rng.standard_normal(scene.rest.shape, "f4")
    canvas = Canvas(ArraySource(image, Axes.of(image.shape, "CYX")), 0, Scale(0, 1))
    top, left = (4 * np.clip(at - 12, 0, SIDE // 4 - 24) for at in divmod(int(blur(scene.fit, 8).argmax()), SIDE // 4))
    marks = Marks((Piece(int(top), int(left), np.ones((96, 96), bool)),))
    components = Trials(Surroundings.of(canvas, marks, Settings(mixing="add"), 3)).best(WHOLE_PLANE).fitted.components
    if not components:
        return None
    return (np.sum([each.render(Box(0, 0, SIDE, SIDE)) for each in components], 0) - scene.pattern).astype("f2")


@cache
def _generated(name: str, purpose: int, index: int) -> np.ndarray:
    """A grey one is given the hues of a painting."""
    rng = np.random.default_rng([PAINT, purpose, index, GENERATED.index(name)])
    colours = painting(rng, SIDE + 64)
    if name != PAINTING:
        hues = (colours + 0.3) / (colours + 0.3).mean(2, keepdims=True)
        colours = hues * (SPECIMENS | SCENERY | LOOKALIKES)[name](rng, SIDE + 64)[..., None]
    return colours.astype("f4")


def backdrop(name: str, purpose: int, rng: np.random.Generator) -> np.ndarray:
    """From 0 to 1, but for the stars and bright cells of a specimen."""
    if name in packaged.COLLECTIONS:
        source = packaged.draw(name, purpose == VALIDATION, rng)
    else:
        source = _generated(name, purpose, int(rng.integers(EDITIONS))) if name in GENERATED else picture(name)
    side = min(int(SIDE * rng.choice([0.7, 1, 1, 1.3, 2])), *source.shape[:2])
    top, left = (rng.integers(length - side + 1) for length in source.shape[:2])
    crop = source[top : top + side, left : left + side]
    sized = [
        np.asarray(Image.fromarray(crop[..., c].copy()).resize((SIDE, SIDE), Image.Resampling.LANCZOS))
        for c in range(3)
    ]
    shown = np.rot90(np.dstack(sized), int(rng.integers(4))).clip(0, max(crop.max(), 1))
    return 1 - shown if rng.random() < 0.2 and shown.max() <= 1 else shown


def drawn(kind: Callable[[Stage], Parts], beneath: np.ndarray, rng: np.random.Generator) -> Scene:
    period = 3.6 * 3.3 ** rng.random() if rng.random() < 0.75 else 2.05 * 9.5 ** rng.random()
    coloured = rng.random() < (0.5 if kind is printed else 0.06)
    pattern, rest, fit = kind(Stage(rng, beneath if coloured else beneath.mean(2, keepdims=True), period))
    pattern, rest = (np.moveaxis(np.broadcast_to(part, rest.shape), 2, 0) for part in (pattern, rest))
    if rng.random() < 0.1:
        pattern, rest = (blur(part, period / 10) for part in (pattern, rest))
    fit = (fit * np.ones((SIDE, SIDE, 1)))[::4, ::4, 0]
    return Scene(pattern.astype("f2"), (rest - 0.5).astype("f2"), fit.astype("f2"), period)
