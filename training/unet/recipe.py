"""All that decides the fit of one U-Net."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from refsep.methods.separate.estimators.unet.network import CELL
from training.errors import TrainingError
from training.unet.examples import SUBJECTS


@dataclass(frozen=True, eq=False)
class Recipe:
    subject: str
    """One of `examples.SUBJECTS`."""
    seed: int
    steps: int
    batch: int
    rate: float
    """The peak learning rate. It rises for 100 steps, and falls over the last two thirds of the run."""
    floor: float
    """An error below this share of the mark's energy earns little more."""
    side: int
    """Of an example, in pixels."""
    checkpoint_every: int
    backdrops: list[str]
    """Collections of `pictures.toml`, or scikit-image's pictures. Name one twice to draw it twice as often."""
    validation_scenes: int
    validation_backdrops: list[str]
    recognition_scenes: int = 2400
    """On which its look is learnt to be recognised, once it is fitted. An eighth as many more are held back."""

    @classmethod
    def read(cls, path: Path) -> "Recipe":
        try:
            recipe = cls(**tomllib.loads(path.read_text(encoding="utf-8-sig")))
        except (OSError, ValueError, TypeError) as error:
            raise TrainingError(f"{path}: {error}") from error
        if recipe.subject not in SUBJECTS or recipe.side % CELL:
            raise TrainingError(f"{path}: subject must be one of {', '.join(SUBJECTS)}, and side a multiple of {CELL}")
        return recipe

    def rate_at(self, step: int) -> float:
        return self.rate * min(1, step / 100, 1.5 * (1 - step / self.steps) + 0.01)
