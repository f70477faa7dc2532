"""One call of a function, from its arrays and keywords through the pipeline to its result."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from refsep import threads
from refsep.api import labelled
from refsep.api import lazy as lazily
from refsep.api.results import Embedding, Layout, Model, Result
from refsep.engine.axes import ArraySource, Axes, full_scale, working_type
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import RefsepError, RefsepWarning, UsageError
from refsep.marks import painted
from refsep.marks.assembly import assembled, doubts, to_confine, to_keep
from refsep.marks.pieces import EVERY_PLANE, Marks, Piece
from refsep.methods.embed.points import ImageSet, batch_size
from refsep.pipeline import flat_field, learning, sets
from refsep.pipeline.flat_field import Fields
from refsep.pipeline.run import Run
from refsep.request import Request, request


def _array(image: Any) -> np.ndarray:
    if isinstance(image, str | os.PathLike):
        raise UsageError("the functions take arrays: read the file first, or use the command")
    if isinstance(image, np.ma.MaskedArray):
        return np.ma.filled(image.astype(working_type(image.dtype)), np.nan)
    array = np.asarray(image)
    working_type(array.dtype)
    return array


def loaded(model: Any) -> Model | None:
    if model is None or isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise UsageError(f"model must be a refsep.Model or the name of its file, not a {type(model).__name__}")
    return Model.load(model)


def _request(command: str, saved: Model | None, options: dict[str, Any], **arrays: Any) -> Request:
    """The arrays stand where the command has files."""
    stand_ins = {
        name: value if isinstance(value, int | float) else "array"
        for name, value in arrays.items()
        if value is not None
    }
    given = options | stand_ins | {"model": "given" if saved else None}
    return request(command, {name: value for name, value in given.items() if value is not None})


def _conclude(asked: Request, model: Model, remarks: tuple[str, ...]) -> None:
    if asked.save_model:
        model.save(asked.save_model)
    for remark in remarks:
        # Above this are `on_image` or `on_set`, the public function and its `strict` wrapper.
        warnings.warn(remark, RefsepWarning, stacklevel=5)


def _pieces(mask: Any, axes: Axes, plane: int, labels: bool = False) -> list[Piece]:
    """One of rows and columns alone lies on this plane."""
    if mask is None:
        return []
    (planes, rows, cols, _), mask = axes.shape, _array(mask)
    if mask.shape not in ((rows, cols), (*axes.planes, rows, cols)):
        raise RefsepError(f"the mask's shape is {mask.shape}, and the image's rows and columns are {(rows, cols)}")
    stack, pieces = mask.reshape(-1, rows, cols), []
    for own, layer in enumerate(stack):
        for piece in painted.labelled(painted.interpreted(layer[..., None], None, None, False)[0], separate=labels):
            pieces.append(replace(piece, plane=own if len(stack) == planes else plane))
    return pieces


def _marks(asked: Request, axes: Axes, mask: Any, keep: Any, within: Any) -> tuple[Marks, list[str]]:
    pieces = _pieces(mask, axes, asked.plane, bool(asked.each_label or asked.label))
    mark, said = assembled(pieces, asked, axes.shape, "array")
    spared = to_keep(_pieces(keep, axes, asked.plane), asked, axes.shape, "array")
    region = to_confine(_pieces(within, axes, EVERY_PLANE), asked, axes.shape, "array", axes.shape[0] > 1)
    return Marks(mark, spared, within=region), said + doubts(mark, asked, axes.shape)


def _axes(image: Any, shape: tuple[int, ...], asked: Request, saved: Model | None) -> Axes:
    """As they are given, or named, or as the model's were."""
    letters = asked.axes or (labelled.letters(image.dims) if labelled.is_labelled(image) else None)
    if not letters and saved and saved.reading.axes:
        letters = saved.reading.axes if len(saved.reading.axes) == len(shape) else None
        learning.require_axes(saved, Axes.of(shape, letters))
    return Axes.of(shape, letters)


def _fields(axes: Axes, flat: Any, dark: Any) -> Fields | None:
    if flat is None and dark is None:
        return None
    own = {
        name: _array(value)
        for name, value in (("flat", flat), ("dark", 0 if dark is None else dark))
        if value is not None
    }
    own = {
        name: flat_field.averaged(each, axes, name) if each.ndim else each.astype(float) for name, each in own.items()
    }
    return Fields(axes, **own)


def _computed(run: Run, axes: Axes, dtype: np.dtype) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """The residual and each label's pattern; and the maps."""
    asked, labels = run.request, run.model.labels
    wanted, maps = {*asked.save, *["eigenfunctions"] * (asked.command == "embed")}, dict[str, np.ndarray]()
    parts = [np.empty(axes.array_shape, working_type(dtype)) for _ in range(len(labels) + 1)]
    tags = [f"-{label}" if asked.each_label or len(labels) > 1 else "" for label in labels]
    for block in run.blocks(wanted):
        for part, values in zip(parts, (block.residual, *block.patterns), strict=True):
            axes.write(part, block.plane, *block.box[:2], values)
        for tag, named in zip(tags, block.maps, strict=True):
            for name, values in named.items():
                layout = axes.with_layers(values.shape[2] if name == "eigenfunctions" else None)
                layout.write(
                    maps.setdefault(name + tag, np.empty(layout.array_shape, "f4")), block.plane, *block.box[:2], values
                )
    if "textons" in wanted:
        maps |= {f"textons{tag}": pictures for tag, pictures in zip(tags, run.textons(), strict=True)}
    return parts, maps


def on_image(command: str, image: Any, model: Any = None, lazy: Any = None, **options: Any) -> Result:
    given = {name: options.pop(name, None) for name in ("mask", "keep", "within", "flat", "dark")}
    data, saved = image.data if labelled.is_labelled(image) else image, loaded(model)
    array = data if lazy and hasattr(data, "rechunk") else _array(data)
    asked = _request(command, saved, options, **given)
    if command == "embed" and not (asked.marked or saved):
        raise UsageError("mark the pattern with a box or a polygon, or leave both out for a set of images")
    if "preview" in asked.save:
        raise UsageError("a preview belongs to the command: the functions return arrays")
    axes, white = _axes(image, array.shape, asked, saved), full_scale(array.dtype)
    marks, said = _marks(
        asked, axes, *(labelled.aligned(given[name], image, axes) for name in ("mask", "keep", "within"))
    )
    fields = _fields(axes, *(labelled.laid_as(given[name], image) for name in ("flat", "dark")))
    if lazy and (asked.save or any(piece.plane != EVERY_PLANE for piece in marks.within or ())):
        raise UsageError("lazy=True makes no maps, and takes a within of rows and columns alone: leave it out")
    if asked.save_model:
        from refsep.files import models

        models.require_replaceable(Path(asked.save_model))
    maps, findings = dict[str, np.ndarray](), dict[str, Any]()
    if lazy and saved:
        learnt, mark = learning.adjusted(saved, asked), marks.pattern
        scale = fields.scale_in_units(learnt.scale) if fields else learnt.scale
    else:
        with threads.limited(asked.threads):
            canvas = Canvas(ArraySource(array, axes), asked.plane, Scale(0, 1), asked.tile, run=axes.run)
            run = Run(asked, canvas, white, marks, saved, fields)
            parts, maps = ([], maps) if lazy else _computed(run, axes, array.dtype)
        learnt, mark, scale, findings = run.model, run.mark, run.scale, findings if lazy else run.findings()
        said += [each for own in learnt.patterns for each in own.warnings] if lazy else run.warnings()
    if lazy:
        applying = Request(command, {}, asked.settings, tile=asked.tile, threads=asked.threads)
        parts = lazily.parts(lazily.library().asarray(array), axes, applying, learnt, white, marks.within, fields)
    patterns, used = dict(zip(learnt.labels, parts[1:], strict=True)), learning.used(asked, learnt.patterns[0], scale)
    layout = Layout(axes, labelled.Labels.of(image, axes), mark, scale)
    result = Result(
        sum(parts[2:], parts[1]), parts[0], used, Model.of(learnt), patterns, maps, tuple(said), findings, layout
    )
    _conclude(asked, result.model, result.warnings)
    return result


def on_set(images: Any, reference: Any = None, model: Any = None, **options: Any) -> Embedding:
    array, saved = _array(images), loaded(model)
    asked = _request("embed", saved, options)
    if array.ndim not in (2, 3, 4):
        raise RefsepError(f"a set's shape is (count, length) or (count, rows, cols[, channels]), not {array.shape}")
    usual = Axes({2: "ZX", 3: "ZYX", 4: "ZYXC"}[array.ndim], array.shape)
    axes = Axes.of(array.shape, asked.axes) if asked.axes or not array.size else usual
    count, shape = axes.shape[0], axes.shape[1:]
    listed = None if reference is None else _indices(np.asarray(reference), count)

    def batches() -> Iterator[np.ndarray]:
        for part in threads.spans(count, batch_size(shape)):
            yield axes.read_planes(array, part).astype(working_type(array.dtype))

    with threads.limited(asked.threads):
        members = ImageSet([str(index) for index in range(count)], shape, batches)
        placed = sets.placed(asked, members, listed, saved, full_scale(array.dtype))
    eigenvalues, used = np.array(placed.learnt.state.eigenvalues), learning.used(asked, placed.learnt, placed.scale)
    result = Embedding(placed.psi, placed.reference, eigenvalues, used, Model.of(placed.model), placed.warnings)
    _conclude(asked, result.model, result.warnings)
    return result


def _indices(reference: np.ndarray, count: int) -> np.ndarray:
    listed = np.unique(np.flatnonzero(reference) if reference.dtype == bool else reference)
    if listed.dtype.kind not in "iu" or not listed.size or not 0 <= listed[0] <= listed[-1] < count:
        raise UsageError(f"reference must list indices from 0 to {count - 1}")
    return listed
