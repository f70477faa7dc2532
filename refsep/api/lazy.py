"""A model on a Dask array, as a task for each chunk of whole planes."""

import warnings
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np

from refsep import threads
from refsep.engine.axes import ArraySource, Axes, working_type
from refsep.engine.model import Model
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import NoData, RefsepError, RefsepWarning
from refsep.jit.buffers import keep_freed_memory
from refsep.marks.pieces import Mark, Marks
from refsep.pipeline.flat_field import Fields
from refsep.pipeline.run import Run
from refsep.request import Request


def library() -> Any:
    try:
        import dask.array
    except ImportError:
        raise RefsepError("lazy=True needs the cluster extra: pip install 'refsep[cluster]'") from None
    return dask.array


@dataclass(frozen=True)
class _Task:
    request: Request
    model: Model
    letters: str
    white: float | None
    within: Mark | None
    fields: Fields | None
    starts: list[np.ndarray]
    """Of each chunk along each axis, with its overlap."""

    def _own_fields(self, axes: Axes, chunk: tuple[int, ...]) -> Fields | None:
        if not (fields := self.fields):
            return None
        index = tuple(
            slice(at[k], at[k] + length) for at, k, length in zip(self.starts, chunk, axes.array_shape, strict=True)
        )

        def cut(field: np.ndarray) -> np.ndarray:
            return field[
                tuple(span if length > 1 else slice(None) for span, length in zip(index, field.shape, strict=False))
            ]

        return replace(fields, axes=axes, dark=cut(fields.dark), flat=None if fields.flat is None else cut(fields.flat))

    def __call__(self, values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        """The residual and each label's pattern, along a new first axis."""
        keep_freed_memory()
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(working_type(values.dtype)), np.nan)
        axes = Axes(self.letters, values.shape)
        parts = np.full((1 + len(self.model.labels), *values.shape), np.nan, working_type(values.dtype))
        canvas = Canvas(ArraySource(values, axes), 0, Scale(0, 1), self.request.tile, run=axes.run)
        # Dask has its own threads.
        with threads.limited(self.request.threads or 1):
            try:
                run = Run(
                    self.request,
                    canvas,
                    self.white,
                    Marks((), within=self.within),
                    self.model,
                    self._own_fields(axes, block_id[1:]),
                )
            except NoData:
                parts[0], parts[1:] = values, np.where(np.isnan(values), np.nan, 0)
                return parts
            for block in run.blocks():
                for part, each in zip(parts, (block.residual, *block.patterns), strict=True):
                    axes.write(part, block.plane, *block.box[:2], each)
        first = tuple(int(at[k]) for at, k in zip(self.starts, block_id[1:], strict=True))
        for warning in run.warnings():
            warnings.warn(f"in the chunk at {first}: {warning}", RefsepWarning, stacklevel=1)
        return parts


def parts(
    array: Any,
    axes: Axes,
    request: Request,
    model: Model,
    white: float | None,
    within: Mark | None,
    fields: Fields | None,
) -> list[Any]:
    """The residual, and then each label's pattern. Under `depth`, chunks overlap by the planes that are neighbours."""
    dask = library()
    planes = [k for k, letter in enumerate(axes.letters) if letter not in "YXC"]
    array = array.rechunk({k: -1 for k in range(array.ndim) if k not in planes})
    depths = dict.fromkeys(range(array.ndim), 0)
    if along := [k for k in planes if array.shape[k] > 1][-1:]:
        (axis,), reach = along, model.patterns[0].settings.depth - 1
        if reach and array.shape[axis] > reach:
            depths[axis], array = (
                reach,
                array.rechunk({axis: dask.overlap.ensure_minimum_chunksize(reach, array.chunks[axis])}),
            )
        elif reach:
            array = array.rechunk({axis: -1})
    starts = [(np.cumsum((0, *sizes[:-1])) - depths[k]).clip(0) for k, sizes in enumerate(array.chunks)]
    wide = dask.overlap.overlap(array, depths, "none")
    task, count = _Task(request, model, axes.letters, white, within, fields, starts), 1 + len(model.labels)
    meta = np.empty((0,) * (array.ndim + 1), working_type(array.dtype))
    done = dask.map_blocks(
        task, wide, new_axis=0, chunks=((count,), *wide.chunks), meta=meta, name=f"refsep-{uuid4().hex}"
    )
    return [*dask.overlap.trim_internal(done, {0: 0} | {k + 1: depth for k, depth in depths.items()}, "none")]
