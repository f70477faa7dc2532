"""Pictures of any size for a pattern to lie on, as (side, side, 3) from about 0 to 1."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from sample_data.backdrops import painting
from sample_data.lookalikes import LOOKALIKES
from sample_data.scenery import SCENERY
from sample_data.specimens import SPECIMENS
from training import stock
from training.errors import TrainingError
from training.patterns import picture
from training.scorer.recipe import Recipe, Stock

Rng = np.random.Generator
DRAWN = SPECIMENS | SCENERY | LOOKALIKES
SLOW = ("painting", "paint", "brushwork", "clutter", "chart", "railings", "events")
"""These take long to draw, so each is drawn in a few editions, and cropped."""
EDITIONS, SIDE = 14, 512
PHOTOGRAPHED = 0.35
"""The share of pictures that come from the recipe's photographs."""


@dataclass(frozen=True)
class Library:
    purpose: int
    names: tuple[str, ...]
    photographs: tuple[Path, ...]

    @classmethod
    def of(cls, recipe: Recipe, drawn: Stock, root: Path, purpose: int) -> "Library":
        files = []
        for pattern in recipe.photographs:
            if not (own := sorted(root.glob(pattern))):
                raise TrainingError(f"{root / pattern} matches nothing: install the packages that the recipe names")
            files += own
        held_back = purpose == stock.VALIDATION
        names = drawn.validation_backdrops if held_back else drawn.backdrops
        return cls(purpose, tuple(names), tuple(f for k, f in enumerate(files) if (k % 5 == 2) == held_back))

    def name(self, rng: Rng) -> str:
        return "photograph" if self.photographs and rng.random() < PHOTOGRAPHED else str(rng.choice(self.names))

    def draw(self, name: str, rng: Rng, side: int) -> np.ndarray:
        if name == "photograph":
            return _crop(_opened(self.photographs[rng.integers(len(self.photographs))]), rng, side, 8)
        if name in SLOW:
            return _crop(_edition(name, self.purpose, int(rng.integers(EDITIONS))), rng, side, 1.3)
        if name not in DRAWN:
            return _crop(Image.fromarray((255 * picture(name)).round().astype("u1")), rng, side, 2)
        drawn = DRAWN[name](rng, int(np.clip(side, 128, 2 * SIDE))).astype("f4")
        drawn = np.asarray(Image.fromarray(drawn).resize((side, side), Image.Resampling.BICUBIC)).clip(0.005)
        return drawn[..., None] * rng.uniform(0.7, 1.1, 3).astype("f4")


@cache
def _opened(path: Path) -> Image.Image:
    """Halved at least, which leaves little trace of its compression."""
    with Image.open(path) as file:
        return file.convert("RGB").reduce(max(2, min(file.size) // 1200))


@cache
def _edition(name: str, purpose: int, index: int) -> Image.Image:
    rng = np.random.default_rng([stock.PAINT, purpose, index, *name.encode()])
    colours = painting(rng, SIDE)
    if name != "painting":
        colours = (colours + 0.6) / (colours + 0.6).mean(2, keepdims=True) * DRAWN[name](rng, SIDE)[..., None]
    return Image.fromarray((255 * colours.clip(0, 1)).round().astype("u1"))


def _crop(source: Image.Image, rng: Rng, side: int, most_zoom: float) -> np.ndarray:
    """A square of the source, shrunk by up to a factor. One that is too small is mirrored first."""
    if 1.5 * min(source.size) < side:
        more = int(side / 1.5)
        widths = [(0, max(more - length, 0)) for length in source.size[::-1]]
        source = Image.fromarray(np.pad(np.asarray(source), [*widths, (0, 0)], "reflect"))
    short = min(int(side * most_zoom ** rng.random()), *source.size)
    left, top = (int(rng.integers(length - short + 1)) for length in source.size)
    square = source.crop((left, top, left + short, top + short))
    bands = (band.convert("F").resize((side, side), Image.Resampling.LANCZOS) for band in square.split())
    return np.rot90(np.dstack([*map(np.asarray, bands)]) / np.float32(255), int(rng.integers(4))).clip(0.005, 1)
