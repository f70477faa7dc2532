"""The commands as functions on arrays. Keywords are the options' names, with _ for -."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from refsep import threads
from refsep.engine.axes import ArraySource, Axes, full_scale, working_type
from refsep.engine.model import Model
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import RefsepError, RefsepWarning, UsageError
from refsep.marks import assembly as marking
from refsep.marks import painted as masks
from refsep.marks.pieces import Piece
from refsep.methods.embed import coordinates as embed_set
from refsep.methods.embed.coordinates import Embedding
from refsep.pipeline import learning as pipeline
from refsep.request import Request, request

_ONLY_FOR_FILES = ("output", "format", "float", "skip_existing", "scheduler", "color_by", "column")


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


def separate(image: Any, mask: Any = None, **options: Any) -> Result:
    """Split an image into the marked pattern and a residual free of it. The one to try first.

    `mask` is true, or not zero, on a sample of the pattern; `box=(x, y, w, h)`, `polygon=` or `model=` may
    stand in for it. `strength` above 1 removes more. `period`, in pixels, is measured unless given.
    Time grows with the number of pixels, and memory with the `tile`.
    """
    return _filtered("separate", image, mask, options)


def nlf(image: Any, mask: Any = None, **options: Any) -> Result:
    """The non-local filter: each patch becomes an average of the marked patches that it is like.

    A `patch` of about two periods suits; `epsilon` is a squared distance between patches on the image
    rescaled to [0, 1]. It costs pixels x references x patch. `literal=True` gives equation 3.
    """
    return _filtered("nlf", image, mask, options)


def pnlf(image: Any, mask: Any = None, **options: Any) -> Result:
    """The projected non-local filter, which resolves crossings by projecting patches on textons.

    A `patch` should span several periods. It costs pixels x `clusters` x `components` x the patch's width.
    `literal=True` gives equations 5 to 8.
    """
    return _filtered("pnlf", image, mask, options)


def diffuse(image: Any, mask: Any = None, **options: Any) -> Result:
    """The graph diffusion filter: a projection on the first `eigenfunctions` of the image's graph.

    It costs pixels x references². `kernel="textons"` is cheaper. `literal=True` gives equations 9 to 14.
    """
    return _filtered("diffuse", image, mask, options)


def nlmeans(image: Any, mask: Any = None, **options: Any) -> Result:
    """Non-local means. `pattern` is the denoised image, and `sigma` the noise in the image's own units.

    It costs pixels x `window`², whatever the patch. A mask, if given, is where patches are looked for.
    """
    return _filtered("nlmeans", image, mask, options)


def smooth(image: Any, **options: Any) -> Result:
    """Diffusion in patch space, or the simpler `method` named. `pattern` is the denoised image."""
    return _filtered("smooth", image, None, options)


def embed(images: Any, mask: Any = None, **options: Any) -> Embedding | Result:
    """Diffusion coordinates of a set, whose first axis counts its images or vectors.

    `reference` lists the indices to learn on. With a mark, it embeds one image's pixels instead, and the
    result's `maps["eigenfunctions"]` is (dimensions, rows, cols).
    """
    saved = options["model"] = _saved(options.get("model"))
    if mask is not None or {"box", "polygon"} & set(options) or (saved and "shape" not in saved.patterns[0].facts):
        return _filtered("embed", images, mask, options)
    listed = options.pop("reference", None)
    array, (asked, saved) = _array(images), _request("embed", None, options)
    if array.ndim not in (2, 3, 4):
        raise RefsepError(f"a set's shape is (count, length) or (count, rows, cols[, channels]), not {array.shape}")
    axes = (
        Axes.of(array.shape, asked.axes)
        if asked.axes
        else Axes({2: "ZX", 3: "ZYX", 4: "ZYXC"}[array.ndim], array.shape)
    )
    if listed is not None:
        listed = np.unique(np.flatnonzero(listed) if np.asarray(listed).dtype == bool else listed)
        if listed.dtype.kind not in "iu" or not 0 <= listed[0] <= listed[-1] < axes.shape[0]:
            raise UsageError(f"reference must list indices from 0 to {axes.shape[0] - 1}")

    def batches() -> Iterator[np.ndarray]:
        for part in threads.spans(axes.shape[0], embed_set.batch_size(axes.shape[1:])):
            yield axes.read_planes(array, part).astype(working_type(array.dtype))

    found = embed_set.ImageSet([str(index) for index in range(axes.shape[0])], axes.shape[1:], batches)
    with threads.limited(asked.threads):
        result = embed_set.embedded(found, asked.options, listed, saved, full_scale(array.dtype))
    _conclude(asked, result.model, result.warnings, 3)
    return result


def _array(image: Any) -> np.ndarray:
    if isinstance(image, str | os.PathLike):
        raise UsageError("the functions take arrays: read the file first, or use the command")
    if isinstance(image, np.ma.MaskedArray):
        return np.ma.filled(image.astype(working_type(image.dtype)), np.nan)
    array = np.asarray(image)
    working_type(array.dtype)
    return array


def _saved(model: Any) -> Model | None:
    if model is None or isinstance(model, Model):
        return model
    from refsep.files import models

    return models.load(Path(model))


def _request(command: str, mask: Any, options: dict[str, Any]) -> tuple[Request, Model | None]:
    if wrong := [name for name in options if name in _ONLY_FOR_FILES]:
        raise UsageError(f"{wrong[0]} belongs to the command: the functions return arrays")
    saved = _saved(options.get("model"))
    given = options | ({"model": "given"} if saved else {}) | ({} if mask is None else {"mask": "array"})
    return request(command, given), saved


def _conclude(asked: Request, model: Model, remarks: Any, depth: int) -> None:
    if asked.save_model:
        from refsep.files import models

        models.save(model, Path(asked.save_model))
    for remark in remarks:
        warnings.warn(remark, RefsepWarning, depth)


def _pieces(mask: np.ndarray, axes: Axes, asked: Request) -> list[Piece]:
    planes, rows, cols, _ = axes.shape
    if mask.shape not in ((rows, cols), (*axes.planes, rows, cols)):
        raise RefsepError(f"the mask's shape is {mask.shape}, and the image's rows and columns are {(rows, cols)}")
    stack, pieces = mask.reshape(-1, rows, cols), []
    for plane, layer in enumerate(stack):
        labels = masks.interpreted(layer[..., None], None, None, False)[0]
        for piece in masks.labelled(labels, separate=bool(asked.each_label or asked.label)):
            pieces.append(
                Piece(piece.top, piece.left, piece.inside, piece.label, plane if len(stack) == planes else asked.plane)
            )
    return pieces


def _filtered(command: str, image: Any, mask: Any, options: dict[str, Any]) -> Result:
    array, (asked, saved) = _array(image), _request(command, mask, options)
    axes = Axes.of(array.shape, asked.axes)
    if "preview" in asked.save:
        raise UsageError("a preview belongs to the command: the functions return arrays")
    mark, doubts = marking.assembled(
        [] if mask is None else _pieces(_array(mask), axes, asked), asked, axes.shape, "array"
    )
    wanted = {*asked.save, *["eigenfunctions"] * (command == "embed")}
    with threads.limited(asked.threads):
        canvas = Canvas(ArraySource(array, axes), asked.plane, Scale(0, 1), asked.tile)
        model, canvas, remarks = pipeline.prepared(command, canvas, mark, asked.options, saved, full_scale(array.dtype))
        parts = [np.empty(array.shape, working_type(array.dtype)) for _ in range(len(model.patterns) + 1)]
        tags = [f"-{learnt.label}" if asked.each_label or len(parts) > 2 else "" for learnt in model.patterns]
        maps: dict[str, np.ndarray] = {}
        for block in pipeline.blocks(model, canvas, wanted):
            for part, values in zip(parts, (block.residual, *block.patterns), strict=True):
                axes.write(part, block.plane, *block.box[:2], values)
            for tag, named in zip(tags, block.maps, strict=True):
                for name, values in named.items():
                    layout = axes.with_layers(values.shape[2] if name == "eigenfunctions" else None)
                    layout.write(
                        maps.setdefault(name + tag, np.empty(layout.array_shape, "f4")),
                        block.plane,
                        *block.box[:2],
                        values,
                    )
    if "textons" in wanted:
        maps |= {
            f"textons{tag}": pipeline.method(command).textons(p) for tag, p in zip(tags, model.patterns, strict=True)
        }
    _conclude(asked, model, doubts + remarks, 4)
    patterns = {learnt.label: part for learnt, part in zip(model.patterns, parts[1:], strict=True)}
    used = pipeline.used(model, canvas.scale)
    return Result(sum(parts[2:], parts[1]), parts[0], used, model, patterns, maps, (*doubts, *remarks))
