"""The ESRF's data format, through fabio. A file of several frames is a stack, and each frame keeps its header."""

import math
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import choosing, limits, packed
from refsep.files.choosing import Entry
from refsep.files.failures import cut_short, unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, extra, micrometres

_UNTRUE = ("compression", "minvalue", "maxvalue", "datavalueoffset")


def _library() -> Any:
    return extra("fabio.edfimage", "beamline", "EDF")


def _number(header: dict[str, str], name: str) -> float | None:
    with suppress(StopIteration, ValueError, IndexError):
        return float(next(value for key, value in header.items() if key.lower() == name).split()[0])
    return None


def _require_whole(frame: Any) -> None:
    """fabio would fill what is missing with zeros."""
    if frame.bfname is not None:
        raise unsupported("an EDF whose pixels lie in another file", "convert it with fabio-convert")
    size = math.prod(frame.shape) * frame.dtype.itemsize
    limits.require_memory(3 * size, "one of its frames")
    if frame.blobsize < size and not any(key.lower() == "compression" for key in frame.header):
        raise cut_short("a frame is smaller than its header says")


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    where, holder = packed.plain(path)
    with open(where, "rb") as stream:
        if not stream.read(16).lstrip().startswith(b"{"):
            raise RefsepError("it does not start as the ESRF's EDF does, and may be a record of signals")
    file = _library().EdfImage().read(str(where))
    if file.incomplete_file:
        raise cut_short("its last frame is not whole")
    frames, name, said = [*file._frames], None, list[str]()
    if dataset is not None or len({(frame.shape, frame.dtype) for frame in frames}) > 1:
        entry, said = choosing.first([Entry(str(k), frame.shape) for k, frame in enumerate(frames, 1)], dataset)
        frames, name = [frames[int(entry.name) - 1]], entry.name
    for frame in frames:
        _require_whole(frame)
    lead, header = (len(frames),) * (len(frames) > 1), frames[0].header
    # A frame holds on to its pixels once it has read them, so a copy reads them.
    array = Lazy.of_frames(lead, frames[0].shape, frames[0].dtype, lambda k=0: copy(frames[k]).data).opened()
    letters = "YX".rjust(len(array.shape), "Z")[-len(array.shape) :]
    picture = Picture(path, "edf", array, Axes(letters, array.shape), dataset=name, warnings=said)
    picture.calibration = 1.0, _number(header, "datavalueoffset") or 0.0
    picture.nodata = _number(header, "dummy") or None
    picture.spacing = micrometres({a: (_number(header, f"psize_{k}"), "m") for k, a in enumerate("XY", 1)})
    picture.metadata = {"headers": [frame.header for frame in frames], "holder": (holder, file)}
    return picture


def _header(stated: dict[str, str], target: Target) -> dict[str, Any]:
    header: dict[str, Any] = {key: value for key, value in stated.items() if key.lower() not in _UNTRUE}
    if offset := target.scaling()[1]:
        header["DataValueOffset"] = int(offset)
    if target.nodata is not None:
        header |= {key: str(target.nodata).removesuffix(".0") for key in header if key.lower() == "dummy"}
    return header


def write(path: Path, array: Any, target: Target) -> None:
    headers = target.like.metadata["headers"] if target.native else []
    lead = array.shape[: (len(headers) > 1) if headers else -2]
    with packed.writing(path, target.path) as file:
        for number, place in enumerate(np.ndindex(*lead)):
            frame = _library().EdfFrame(array[*place, ...], _header(headers[number] if headers else {}, target))
            frame._index = number
            file.write(frame.get_edf_block())
