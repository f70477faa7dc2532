"""All that decides a run. Nothing else does: neither the clock, nor the number of cores, nor an interruption."""

import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from training.errors import TrainingError
from training.packaged import COLLECTIONS
from training.patterns import BY_NAME, MATERIALS
from training.stock import BACKDROPS, GENERATED, SIDE


@dataclass(frozen=True)
class Recipe:
    subject: str
    """What is fitted: the `cascade`, or the network that weighs the equations of the stripes' `lines` or `rings`."""
    seed: int
    """Of the first weights, the scenes and the examples. The validation scenes are the same for every seed."""
    steps: int
    batch: int
    """Examples a step."""
    rate: float
    """The peak learning rate. It rises for 100 steps, and falls over the last two thirds of the run."""
    first_side: int
    """Of an example, in pixels. Small ones give quick steps at first, and large ones then teach the large windows."""
    last_side: int
    checkpoint_every: int
    """Steps from one validation and checkpoint to the next."""
    scenes: int
    """In the stock that examples are cut from. Each takes about 0.7 MB."""
    backdrops: list[str]
    """Any of `stock.BACKDROPS`. Name one twice to draw it twice as often."""
    validation_scenes: int
    validation_backdrops: list[str]
    """No picture here may be fitted on. Its generated and packaged ones are others than the stock's."""
    start: str = ""
    """The name of another run's folder, beside this one's, whose best weights it goes on from; or `shipped` and a
    subject. Else they are random."""
    rivalled: float = 0.0
    """This share of the scenes has what is hardest to tell from the pattern: look-alikes, and edges along it."""
    rivalled_kinds: str = "gratings"
    """For the cascade: the kinds of pattern that those scenes take in turn, as words of `patterns.BY_NAME`."""
    shadowed: float = 0.0
    """For the lines: this share of the other scenes has streaks that start somewhere and fade."""

    def __post_init__(self) -> None:
        if self.subject not in ("cascade", "lines", "rings"):
            raise TrainingError("subject must be cascade, lines or rings")
        largest = SIDE if self.subject == "cascade" else 512
        for item in fields(self):
            value = getattr(self, item.name)
            if item.type is int and not (type(value) is int and value >= (item.name != "seed")):
                raise TrainingError(f"{item.name} must be a whole number, and only the seed may be 0")
            if item.type == list[str] and not (
                isinstance(value, list) and value and all(name in BACKDROPS for name in value)
            ):
                raise TrainingError(f"{item.name} must list some of {', '.join(BACKDROPS)}")
        if not (type(self.rate) in (int, float) and 0 < self.rate < 1):
            raise TrainingError("rate must be a number between 0 and 1")
        if not (isinstance(self.start, str) and {type(self.rivalled), type(self.shadowed)} <= {int, float}):
            raise TrainingError("start must be the name of a folder, and rivalled and shadowed numbers")
        if not (kinds := {*str(self.rivalled_kinds).split()}) or kinds - {*BY_NAME}:
            raise TrainingError(f"rivalled_kinds must be some of the words {' '.join(BY_NAME)}")
        if not 16 <= self.first_side <= self.last_side <= largest:
            raise TrainingError(f"first_side and last_side must rise, from 16 to {largest}")
        if seen := {*self.backdrops, *MATERIALS} & set(self.validation_backdrops) - {*GENERATED, *COLLECTIONS}:
            raise TrainingError(f"{min(seen)} is fitted on, so it cannot validate: take it out of one list")

    @classmethod
    def read(cls, path: Path, **changes: Any) -> "Recipe":
        """A change that is None changes nothing."""
        try:
            table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
            if wrong := {*table, "start", "rivalled", "rivalled_kinds", "shadowed"} ^ {
                item.name for item in fields(cls)
            }:
                raise TrainingError(f"{min(wrong)} is {'no key of a recipe' if min(wrong) in table else 'missing'}")
            return cls(**table | {name: value for name, value in changes.items() if value is not None})
        except (OSError, ValueError, TrainingError) as error:
            raise TrainingError(f"{path}: {error}") from error

    def side(self, step: int) -> int:
        return round((self.first_side + (self.last_side - self.first_side) * (step / self.steps) ** 2) / 16) * 16

    def rate_at(self, step: int) -> float:
        return self.rate * min(1, step / 100, 1.5 * (1 - step / self.steps) + 0.01)
