"""What the functions return."""

import os
from base64 import b64encode
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from refsep.api.labelled import Labels
from refsep.engine import model
from refsep.engine.axes import Axes
from refsep.engine.tiles import Scale
from refsep.errors import UsageError
from refsep.marks.pieces import Mark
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


class Layout(NamedTuple):
    """What a result needs of its image, to be shown and to be labelled."""

    axes: Axes
    labels: Labels
    mark: Mark
    scale: Scale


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
    _layout: Layout | None = field(default=None, repr=False, compare=False)

    def _laid_out(self) -> Layout:
        axes = Axes.of(self.residual.shape)
        return self._layout or Layout(axes, Labels.of(None, axes), (), self.model.scale)

    def to_xarray(self) -> Any:
        """A `Dataset` of `pattern` and `residual`, with the coordinates and attributes of a labelled input."""
        return self._laid_out().labels.dataset({"pattern": self.pattern, "residual": self.residual})

    def _repr_png_(self) -> bytes | None:
        """The command's preview, for a notebook. A lazy result is not computed for it."""
        if not isinstance(self.residual, np.ndarray):
            return None
        from refsep.files.formats import png
        from refsep.files.preview import Preview

        axes, _, mark, scale = self._laid_out()
        preview = Preview(axes.shape[1:3], mark, scale)
        pattern, residual = (
            axes.read(each, preview.plane, *preview.box.slices) for each in (self.pattern, self.residual)
        )
        for title, values in {"input": pattern + residual, "pattern": pattern, "residual": residual}.items():
            preview.add(title, preview.plane, preview.box, values)
        return png.encoded(preview.drawn({"pattern" if self.model.patterns[0].oscillates else "residual"}))

    def _repr_html_(self) -> str:
        picture, gain = self._repr_png_(), self.findings.get("expected_gain")
        title = f"refsep.{self.model.command}, {'x'.join(map(str, self.residual.shape))}"
        title += (
            ", not yet computed" if picture is None else "" if gain is None else f", expected to gain {gain:.1f} dB"
        )
        source = picture and f"data:image/png;base64,{b64encode(picture).decode()}"
        shown = source and f'<img style="max-width:100%" alt="input, pattern and residual" src="{source}">'
        said = "".join(f"<p>Warning: {escape(each)}</p>" for each in self.warnings)
        return f"<div><p>{title}</p>{shown or ''}{said}</div>"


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
