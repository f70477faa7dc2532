"""SEG-Y and Seismic Unix, through segyio, as (time, trace). Every header is written back byte for byte."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import limits
from refsep.files.picture import Picture, Target, extra

_FORMAT_AT, _TRACE_HEADER, _SAMPLES_AT = 3224, 240, 114
_FLOAT_CODES = {"float32": 5, "float64": 6}
_CODES = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)


def _open(path: Path, unix: bool, endian: str, mode: str = "r") -> Any:
    segyio = extra("segyio", "seismic", "a seismic file")
    return (segyio.su if unix else segyio).open(str(path), mode, ignore_geometry=True, endian=endian)


def _byte_order(path: Path, unix: bool) -> str:
    """Neither format states it. SEG-Y has a small format code, and an SU file is a whole number of traces."""
    with open(path, "rb") as file:
        head, fitting = file.read(3600), []
        for order in ("big", "little"):
            if unix:
                samples = head[_SAMPLES_AT : _SAMPLES_AT + 2]
                size = _TRACE_HEADER + 4 * int.from_bytes(samples, order)
                file.seek(size + _SAMPLES_AT)
                if size > _TRACE_HEADER and path.stat().st_size % size == 0 and file.read(2) in (samples, b""):
                    fitting.append(order)
            elif int.from_bytes(head[_FORMAT_AT : _FORMAT_AT + 2], order) in _CODES:
                fitting.append(order)
    if not fitting:
        cause = "is cut short, or is not SU" if unix else "is not SEG-Y, or has a sample format that segyio lacks"
        raise RefsepError(f"it {cause}: export it again, with 4-byte floats")
    if len(fitting) > 1:
        # The count of samples reads the same both ways. Floats read the wrong way have wild exponents.
        data = head[_TRACE_HEADER:size]
        return min(
            fitting,
            key=lambda order: _wildness(
                np.frombuffer(data[: len(data) // 4 * 4], f"{'>' if order == 'big' else '<'}u4")
            ),
        )
    return fitting[0]


def _wildness(floats: np.ndarray) -> float:
    """From their bits. Round numbers that are read the wrong way all have the least exponent, and so no spread."""
    exponents = floats[floats << 1 != 0] >> 23 & 255
    return float(exponents.std() + 1000 * np.mean(exponents == 0)) if exponents.size else 0.0


def read(path: Path, axes: str | None) -> Picture:
    unix = path.suffix.lower() == ".su"
    endian = _byte_order(path, unix)
    limits.require_memory(2 * path.stat().st_size, way_out="split it into lines, or save it as npy")
    with _open(path, unix, endian) as file:
        array = file.trace.raw[:].T
        if axes and len(axes) == 3:
            array = _inlines(array, file.attributes(189)[:])
    return Picture(path, "su" if unix else "sgy", array, Axes.of(array.shape, axes), metadata={"endian": endian})


def _inlines(section: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    changes = np.flatnonzero(np.diff(numbers)) + 1
    if (
        not changes.size
        or not np.array_equal(changes, np.arange(changes[0], len(numbers), changes[0]))
        or len(numbers) % changes[0]
    ):
        raise RefsepError("its traces do not form inlines of one length (header bytes 189-192): leave --axes out")
    return section.reshape(len(section), -1, changes[0]).swapaxes(0, 1)


def write(path: Path, array: Any, target: Target) -> None:
    like, unix, endian = target.like, target.format == "su", target.like.metadata["endian"]
    traces = np.ascontiguousarray(np.swapaxes(array[...], -1, -2)).reshape(-1, array.shape[-2])
    size = _TRACE_HEADER + traces.shape[1] * like.dtype.itemsize
    with open(like.path, "rb") as source, open(path, "wb") as out:
        head = bytearray(source.read(like.path.stat().st_size - size * len(traces)))
        if target.dtype != like.dtype:
            head[_FORMAT_AT : _FORMAT_AT + 2] = _FLOAT_CODES[target.dtype.name].to_bytes(2, endian)
        out.write(head)
        for trace in traces:
            out.write(source.read(size)[:_TRACE_HEADER] + bytes(trace.nbytes))
    with _open(path, unix, endian, "r+") as file:
        file.trace = traces
