"""What the functions return."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine import model
from refsep.errors import UsageError
from refsep.request import run_options


class Model(model.Model):
    """What was learnt from a mark, or from a set of images. Pass it as `model=` to apply it to others.

    Its file is the one that the command writes with `--save-model` and reads with `--model`.

    >>> import numpy as np, refsep
    >>> image = np.random.default_rng(0).normal(size=(96, 96)) + 4 * np.sin(np.arange(96))
    >>> refsep.separate(image, box=(8, 8, 48, 48)).model.save("stripes.npz")
    >>> refsep.separate(image[::-1], model=refsep.Model.load("stripes.npz")).residual.shape
    (96, 96)
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it, whole or not at all, under exactly this name."""
        from refsep.files import models

        if "model" not in run_options(self.command):
            raise UsageError(f"{self.command} learns nothing that another image could use: call it on each image")
        if os.path.isdir(path):
            raise UsageError(f"{path} is a folder: name a file, such as pattern.npz")
        models.save(self, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read one of any release. A file that is missing, damaged or no model raises `RefsepError`."""
        from refsep.files import models

        return cls.of(models.load(Path(path)))

    @classmethod
    def of(cls, learnt: model.Model) -> "Model":
        return cls(**vars(learnt))

    def __repr__(self) -> str:
        labels = ", ".join(map(repr, self.labels))
        return f"<refsep.Model of {self.command}: {self.channels} channel(s), label(s) {labels}>"


@dataclass(frozen=True)
class Result:
    pattern: np.ndarray
    """In the image's shape and units. For a denoiser, the denoised image; with `each_label`, the patterns' sum."""
    residual: np.ndarray
    parameters: dict[str, Any]
    """Every method option as it was used."""
    model: Model
    """What was learnt; pass it as `model=` to apply it to another image."""
    patterns: dict[str, np.ndarray] = field(default_factory=dict)
    """By label."""
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    """What `save` asked for. With `each_label`, each name ends in -LABEL."""
    warnings: tuple[str, ...] = ()
    findings: dict[str, Any] = field(default_factory=dict)
    """What was left alone or repaired, and the measures behind the warnings, as in the run log."""


@dataclass(frozen=True)
class Embedding:
    coordinates: np.ndarray
    """(images, dimensions): ψ."""
    reference: np.ndarray
    """The indices of the images that were learnt on; none under a saved model."""
    eigenvalues: np.ndarray
    parameters: dict[str, Any]
    """Every method option as it was used."""
    model: Model
    """Pass it as `model=` to place other images in the same coordinates."""
    warnings: tuple[str, ...]
