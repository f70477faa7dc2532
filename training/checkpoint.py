"""All that a run has come to, and its file. A run that goes on from one ends as an unbroken run does, bit for bit."""

import json
import zipfile
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from refsep.files import atomic
from training import stock
from training.errors import TrainingError
from training.recipe import Recipe
from training.soap import Soap
from training.subject import Layers
from training.subjects import SUBJECTS

NAME = "checkpoint.npz"
_NETWORKS = ("weights", "mean", "best")


class Score(NamedTuple):
    step: int
    error: float
    """On the examples since the last score, in decibels."""
    validation: float
    """The mean SNR, in decibels."""


@dataclass
class Checkpoint:
    recipe: Recipe
    weights: Layers
    mean: Layers
    """A running mean of the weights, which is steadier than any one step's. It is what is scored."""
    best: Layers
    """The mean that has scored highest."""
    optimisers: list[Soap]
    step: int = 0
    usual_slope: float | None = None
    """The size of an example's gradient, beside which a larger one is cut down."""
    losses: list[float] = field(default_factory=list)
    """Since the last score."""
    scores: list[Score] = field(default_factory=list)

    @classmethod
    def fresh(cls, recipe: Recipe, start: Path | None = None) -> "Checkpoint":
        subject, rng = SUBJECTS[recipe.subject], np.random.default_rng([stock.WEIGHTS, recipe.seed])
        first = subject.read(start) if start else subject.initial(rng)
        weights, mean, best = (first._make(map(np.copy, first)) for _ in _NETWORKS)
        return cls(recipe, weights, mean, best, [Soap.fresh(layer.shape) for layer in weights])

    @property
    def best_score(self) -> Score | None:
        return max(self.scores, key=lambda score: score.validation, default=None)

    def save(self, folder: Path) -> None:
        header = {"recipe": asdict(self.recipe), "step": self.step, "usual_slope": self.usual_slope}
        arrays: dict[str, Any] = {
            "header": np.array(json.dumps(header | {"losses": self.losses, "scores": self.scores}))
        }
        for index, layer in enumerate(self.weights._fields):
            arrays |= {f"{layer}.{name}": getattr(self, name)[index] for name in _NETWORKS}
            arrays |= {f"{layer}.{name}": array for name, array in vars(self.optimisers[index]).items()}
        with atomic.replacing(folder / NAME) as draft, open(draft, "wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        try:
            with np.load(folder / NAME) as stored:
                header = json.loads(str(stored["header"]))
                recipe = Recipe(**header.pop("recipe"))
                layers = SUBJECTS[recipe.subject].layers
                weights, mean, best = (
                    layers(*(stored[f"{layer}.{name}"] for layer in layers._fields)) for name in _NETWORKS
                )
                soaps = [Soap(*(stored[f"{layer}.{item.name}"] for item in fields(Soap))) for layer in layers._fields]
            scores = [Score(*row) for row in header.pop("scores")]
            state = cls(recipe, weights, mean, best, soaps, scores=scores, **header)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise TrainingError(f"{folder / NAME} is no checkpoint that can be read ({error})") from error
        if tuple(layer.shape for layer in state.weights) != SUBJECTS[recipe.subject].shapes:
            raise TrainingError(f"{folder} fits another network than today's: start a run in another folder")
        return state
