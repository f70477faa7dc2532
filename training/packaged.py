"""Real pictures, from the packages that `recipes/pictures.toml` names."""

import os
import tomllib
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from PIL import Image

from training.errors import TrainingError

COLLECTIONS = tomllib.loads((Path(__file__).with_name("recipes") / "pictures.toml").read_text("utf-8"))
ROOT = "REFSEP_PACKAGES"
"""The environment variable that names the folder where the packages were unpacked, if they are not installed."""
SMALLEST, LARGEST = 448, 1000
"""A picture with a shorter side is left out, and one with a longer is reduced, which also hides its compression."""


@cache
def files(name: str, held_back: bool) -> list[Path]:
    """A picture that comes twice, as textures do in a game, counts once, so that none is on both sides."""
    root, by_name = Path(os.environ.get(ROOT, "/")), dict[tuple[str, int], Path]()
    for source in COLLECTIONS[name]:
        if not (own := sorted(path for pattern in source["files"] for path in root.glob(pattern))):
            raise TrainingError(f"{root / source['files'][0]} matches nothing: install {source['package']}")
        by_name |= {(path.name, path.stat().st_size): path for path in own if _is_large(path)}
    return [path for index, path in enumerate(by_name.values()) if (index % 5 == 2) == held_back]


def _is_large(path: Path) -> bool:
    with Image.open(path) as file:
        return min(file.size) >= SMALLEST


@lru_cache(1024)
def _opened(path: Path) -> np.ndarray:
    with Image.open(path) as file:
        return np.asarray(file.convert("RGB").reduce(-(-min(file.size) // LARGEST)))


def draw(name: str, held_back: bool, rng: np.random.Generator) -> np.ndarray:
    """Any picture of a collection, as (rows, cols, 3) from 0 to 1. It is dithered, so that a dark sky has no steps."""
    paths = files(name, held_back)
    picture = _opened(paths[rng.integers(len(paths))])
    return (picture + rng.random((*picture.shape[:2], 1), "f4")) / np.float32(256)
