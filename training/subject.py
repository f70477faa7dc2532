"""What a run fits: the cascade, or the network that weighs the lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from refsep.methods.separate.estimators.weights_file import decode
from training.errors import TrainingError
from training.recipe import Recipe

Layers = Any
"""A named tuple of arrays, each (stages, inputs, outputs)."""


@dataclass(frozen=True)
class Subject:
    layers: Any
    """The type of its `Layers`."""
    shapes: tuple[tuple[int, ...], ...]
    shipped: Path
    initial: Callable[[np.random.Generator], Layers]
    scene: Callable[[Recipe, int], Any]
    """One of the stock, or None."""
    loss_and_gradient: Callable[[Layers, Sequence[Any], np.random.Generator, int], tuple[float, Layers]]
    """On an example of a given side, drawn from the stock."""
    trial: Callable[[Recipe, int], Any]
    """A validation scene, with a `kind`, or None."""
    score: Callable[[Layers, Any], float]
    """On a trial, in decibels."""

    def read(self, path: Path | None = None) -> Layers:
        """By default the shipped weights."""
        try:
            return decode((path or self.shipped).read_bytes(), self.layers, self.shapes)
        except Exception as error:
            raise TrainingError(f"{path or self.shipped} holds no weights of the recipe's subject ({error})") from error
