"""One plane as it was, as it is, and the difference, in pictures that a page can hold."""

import io
import os
from base64 import b64encode
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from refsep.batch import opening
from refsep.batch.inputs import Input
from refsep.engine.axes import Axes
from refsep.engine.tiles import Box, Source
from refsep.errors import RefsepError
from refsep.files import images, logs, volumes
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.report.rows import Row, Run
from refsep.request import FIELDS, Request
from refsep.threads import spans

SIDE = 384
TITLES = ("before", "after", "removed")


class Strip(NamedTuple):
    caption: str
    sources: list[str]
    """An address that holds each of the `TITLES`."""
    shape: tuple[int, int]


def _there(run: Run, name: str) -> Path:
    """Where the run had it, or else from the working folder."""
    return Path(there if os.path.exists(there := os.path.join(run.directory, name)) else name)


def _before(row: Row) -> opening.Subject:
    run, read = row.run, row.section["reading"] or {}
    fields = {name: run.requested[name] for name in FIELDS if name in run.requested}
    fields = {name: str(_there(run, value)) if isinstance(value, str) else value for name, value in fields.items()}
    options: dict[str, Any] = fields if read.get("corrected") else {"no_flat": True}
    options |= {
        "axes": read.get("axes") or run.requested.get("axes"),
        "gather": read.get("gather"),
        "dataset": row.dataset or None,
    }
    whole = "all" in row.cleaned
    each = Input(_there(run, row.input), slices=tuple(_there(run, name) for name in run.slices) if whole else ())
    if run.slices and not whole:
        options["axes"] = None
    return opening.opened(Request(run.command, **options), each)


def _after(row: Row, before: opening.Subject) -> tuple[Source, int | None]:
    """With the first column of a gather."""
    record, axes = row.cleaned, before.request.axes
    if "all" in record:
        return volumes.open_volume(row.run.log, [logs.place(row.run.log, each) for each in record["all"]], axes), None
    path = logs.place(row.run.log, record)
    page = row.dataset if path.suffix.lower() == ".pdf" else f"page {row.plane + 1}"
    native = images.format_of(path) == before.file.format
    inner = row.dataset if native and before.file.format == "h5" else None
    after = images.open_image(path, axes if native else None, page if row.page else inner)
    if after.shape != before.file.shape and tuple(record["shape"]) == after.axes.array_shape and "axes" in record:
        after.axes = Axes(record["axes"], after.axes.array_shape)
    return after, int(before.picture.metadata["starts"][row.plane]) if before.request.gather else None


def _binned(read: Any, box: Box, step: int) -> np.ndarray:
    """A band at a time, so that no large plane is held."""
    parts = []
    for band in spans(box.rows, step * max(2**22 // (step * box.cols), 1)):
        values = read(slice(box.top + band.start, box.top + band.stop), box.slices[1])
        values = values if values.shape[2] == 3 else values.mean(2, keepdims=True)
        for axis in (0, 1):
            starts = np.arange(0, values.shape[axis], step)
            sizes = np.diff(starts, append=values.shape[axis]).reshape(-1, *[1] * (2 - axis))
            values = np.add.reduceat(values, starts, axis) / sizes
        parts.append(values)
    return np.concatenate(parts)


def _address(values: np.ndarray, low: float, high: float) -> str:
    shown = np.nan_to_num((values - low) / (high - low) if high > low else values * 0 + 0.5).clip(0, 1)
    pixels = np.rint(255 * shown).astype("u1")
    Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels).save(file := io.BytesIO(), "JPEG", quality=88)
    return f"data:image/jpeg;base64,{b64encode(file.getvalue()).decode()}"


def _strip(caption: str, before: np.ndarray, after: np.ndarray) -> Strip:
    """The first two share one grey scale, and the last is stretched about mid-grey."""
    finite, removed = before[np.isfinite(before)], before - after
    low, high = np.quantile(finite, [0.005, 0.995]) if finite.size else (0, 1)
    most = float(np.quantile(abs(np.nan_to_num(removed)), 0.995))
    sources = [_address(before, low, high), _address(after, low, high), _address(removed, -most, most)]
    return Strip(caption, sources, (len(before), before.shape[1]))


def _strips(row: Row) -> list[Strip]:
    subject = _before(row)
    (after, start), picture, fields = _after(row, subject), subject.picture, subject.fields
    plane, record = row.plane if picture.shape[0] > 1 else 0, row.cleaned
    if after.shape != subject.file.shape:
        raise RefsepError("it has been replaced by another")
    whole = Box(0, 0, *picture.shape[1:3])
    if start is not None:
        whole = whole._replace(cols=int(picture.metadata["starts"][plane + 1]) - start)
    rescaled = not isinstance(after, Picture) or after.calibration == (1, 0)

    def read(rows: slice, cols: slice, cleaned: bool) -> np.ndarray:
        if not cleaned:
            values = picture.read(plane, rows, cols)
        else:
            values = (
                after.read(plane, rows, cols)
                if start is None
                else after.read(0, rows, slice(cols.start + start, cols.stop + start))
            )
            values = (values - record.get("offset", 0)) / record.get("gain", 1) if rescaled else values
        if fields:
            dark, gain = (
                fields.at(each, plane, rows, cols)[..., : values.shape[2]] for each in (fields.dark, fields.gain)
            )
            values = (values - dark) / gain
        return values.astype("f8")

    def strip(caption: str, box: Box, step: int) -> Strip:
        return _strip(caption, *(_binned(partial(read, cleaned=which), box, step) for which in (False, True)))

    if (step := -(-max(whole[2:]) // (SIDE * 3 // 2))) == 1:
        return [strip("", whole, 1)]
    x, y, cols, rows = row.section["mark"][0]["box"] if row.section["mark"] else (0, 0, whole.cols, whole.rows)
    detail = Box(y, x, rows, cols).widened((SIDE * 2 // 3, SIDE), whole[2:])
    return [strip(f"whole, at 1:{step}", whole, step), strip(f"full size, from {detail.left},{detail.top}", detail, 1)]


def strips(row: Row) -> tuple[list[Strip], str]:
    """Or why there are none."""
    try:
        with reading("its image or its result"), np.errstate(all="ignore"):
            return _strips(row), ""
    except RefsepError as error:
        return [], f"No picture: {error}"
