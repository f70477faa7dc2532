"""All that decides the scorer's weights, besides the estimators whose results it judges."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from training.errors import TrainingError
from training.scorer.patterns import KINDS
from training.stock import BACKDROPS, GENERATED


@dataclass(frozen=True)
class Stock:
    """Scenes that are drawn alike."""

    seed: int
    scenes: int
    """Each gives about eight results."""
    validation_scenes: int
    sides: list[list[float]]
    """Ranges of an image's side, each with how often it is drawn."""
    patterns: dict[str, float]
    """How often each of `patterns.KINDS` is drawn."""
    told: list[float]
    """How often the user gives a mark, `--auto`, a wrong `--kind`, and the right one."""
    backdrops: list[str]
    """Any of `stock.BACKDROPS`. Name one twice to draw it twice as often."""
    validation_backdrops: list[str]
    cleaned: float = 0.2
    """How often a scene is run again once it is cleaned."""
    moves: list[str] | None = None
    """Only these are made, and a model is seldom applied to later planes. Without the cascade a scene is quick."""
    round: int = 1
    """The rounds are fitted in turn, each on its own stocks, and each from the weights that the one before has left."""
    rehearsed: bool = False
    """It teaches no truth. Its round keeps the earlier answers to it, so as to mend one kind and spoil no other."""


@dataclass(frozen=True)
class Recipe:
    seed: int
    """Of the first weights."""
    members: int
    """So many networks are fitted from different first weights."""
    hidden: list[int]
    """The widths of their two hidden layers."""
    epochs: int
    rate: float
    stocks: list[Stock]
    photographs: list[str]
    """Patterns of file names, from the root that packages are installed under."""
    shares: list[float] | None = None
    """For each round, how much of its change to the weights is kept; by default all. The rest keeps what the rounds
    before have taught, of kinds of scene that it has few of."""

    def rounds(self) -> list["Recipe"]:
        numbers = sorted({each.round for each in self.stocks})
        return [replace(self, stocks=[each for each in self.stocks if each.round == number]) for number in numbers]

    @classmethod
    def read(cls, path: Path) -> "Recipe":
        try:
            table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            table["stocks"] = [Stock(**each) for each in table.get("stocks", [])]
            recipe = cls(**table)
        except (OSError, ValueError, TypeError) as error:
            raise TrainingError(f"{path}: {error}") from error
        fitted = {name for each in recipe.stocks for name in each.backdrops}
        held_back = {name for each in recipe.stocks for name in each.validation_backdrops}
        if unknown := (fitted | held_back) - set(BACKDROPS):
            raise TrainingError(f"{path}: {min(unknown)} is none of {', '.join(BACKDROPS)}")
        if unknown := {name for each in recipe.stocks for name in each.patterns} - set(KINDS):
            raise TrainingError(f"{path}: {min(unknown)} is none of {', '.join(KINDS)}")
        if seen := fitted & held_back - set(GENERATED):
            raise TrainingError(f"{path}: {min(seen)} is fitted on, so it cannot validate: take it out of one list")
        return recipe
