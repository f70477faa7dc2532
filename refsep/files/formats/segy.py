"""SEG-Y and Seismic Unix, through segyio, as (time, trace). Every header is written back byte for byte."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import packed
from refsep.files.failures import cut_short, unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, extra
from refsep.threads import spans

_FORMAT_AT, _TRACE_HEADER, _SAMPLES_AT = 3224, 240, 114
_EXTENDED_AT, _HEAD, _TEXT, _IEEE = 3504, 3600, 3200, 5
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}
_OTHER_CODES = {4: "fixed point with gain", 7: "3-byte integers", 15: "3-byte integers"}
_END_TEXT = r"\(\(\s*seg\s*:\s*end\s*text"
_WAY_OUT = "export it with 4-byte floats, and traces of one length"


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
            elif (code := int.from_bytes(head[_FORMAT_AT : _FORMAT_AT + 2], order)) in _SAMPLE_BYTES:
                fitting.append(order)
            elif code in _OTHER_CODES:
                raise unsupported(f"sample format {code} ({_OTHER_CODES[code]})", _WAY_OUT)
    if not fitting:
        cause = "is cut short, or is not SU" if unix else "does not start as a SEG-Y file does"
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


def _extended_count(path: Path, endian: Any) -> tuple[int, int]:
    """How many extended text headers it has, and what it says. A count of -1 lets them run to an EndText stanza."""
    with open(path, "rb") as file:
        head = file.read(_HEAD)
        stated = int.from_bytes(head[_EXTENDED_AT : _EXTENDED_AT + 2], endian, signed=True)
        if stated != -1:
            # Before revision 1 these bytes were free for any use.
            fits = 0 <= stated < (path.stat().st_size - _HEAD) / _TEXT
            return stated * fits, stated
        for count in range(1, 2**15):
            block = file.read(_TEXT)
            if any(re.search(_END_TEXT, block.decode(code), re.IGNORECASE) for code in ("cp037", "latin-1")):
                return count, stated
    return 0, stated


def _state_count(path: Path, count: int, endian: Any) -> None:
    with open(path, "r+b") as file:
        file.seek(_EXTENDED_AT)
        file.write(count.to_bytes(2, endian, signed=True))


def _misfit(path: Path, endian: Any, extended: int) -> RefsepError:
    """Why its size is not a whole number of traces."""
    with open(path, "rb") as file:
        head, size, at = file.read(_HEAD), path.stat().st_size, _HEAD + _TEXT * extended
        if head[3500:3501] == b"\2" and any(head[3506:3510] + head[3528:3532]):
            return unsupported("SEG-Y with further trace headers or a trailer", "export it as revision 1")
        step, start = _SAMPLE_BYTES[int.from_bytes(head[_FORMAT_AT : _FORMAT_AT + 2], endian)], at
        while at < size:
            file.seek(at + _SAMPLES_AT)
            at += _TRACE_HEADER + step * int.from_bytes(file.read(2), endian)
    if at == size > start:
        return unsupported("SEG-Y whose traces are not all of the length that its header gives", _WAY_OUT)
    return cut_short("its last trace is not whole")


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    unix = path.suffix.lower() == ".su"
    endian, scratch = _byte_order(path, unix), None
    extended, stated = (0, 0) if unix else _extended_count(path, endian)
    if extended != stated:
        # segyio needs the count.
        with open(path, "rb") as stream:
            scratch = packed.unpacked(stream, path.stat().st_size)
        _state_count(scratch.path, extended, endian)
    try:
        file = _open(scratch.path if scratch else path, unix, endian)
    except (RuntimeError, IndexError) as error:
        raise error if unix else _misfit(path, endian, extended) from None
    samples, count = len(file.samples), file.tracecount
    if axes and len(axes) == 3:
        width = _inline_length(file.attributes(189)[:])
        array = Lazy.of_frames(
            (count // width,), (samples, width), file.dtype, lambda k: file.trace.raw[k * width : (k + 1) * width].T
        )
    else:
        array = Lazy((samples, count), file.dtype, lambda at: file.trace.raw[at[1]].T[at[0]], (samples, 1))
    metadata = {"endian": endian, "counts": (extended, stated), "scratch": scratch, "file": file}
    return Picture(path, "su" if unix else "sgy", array.opened(), Axes.of(array.shape, axes), metadata=metadata)


def _inline_length(numbers: np.ndarray) -> int:
    changes = np.flatnonzero(np.diff(numbers)) + 1
    if (
        not changes.size
        or changes[0] == 1
        or not np.array_equal(changes, np.arange(changes[0], len(numbers), changes[0]))
        or len(numbers) % changes[0]
    ):
        raise RefsepError(
            "its traces are not sorted into inlines of one length (header bytes 189-192): leave --axes out"
        )
    return int(changes[0])


def write(path: Path, array: Any, target: Target) -> None:
    like, unix, endian = target.like, target.format == "su", target.like.metadata["endian"]
    *lead, samples, width = array.shape
    count, size = math.prod(lead) * width, _TRACE_HEADER + samples * like.dtype.itemsize
    with open(like.path, "rb") as source, open(path, "wb") as out:
        head = bytearray(source.read(like.path.stat().st_size - size * count))
        if target.dtype != like.dtype:
            head[_FORMAT_AT : _FORMAT_AT + 2] = _IEEE.to_bytes(2, endian)
            # Revision 0 has no IEEE floats.
            head[3500:3502] = head[3500:3502] if any(head[3500:3502]) else b"\1\0"
        out.write(head)
        out.writelines(source.read(size)[:_TRACE_HEADER] + bytes(samples * target.dtype.itemsize) for _ in range(count))
    extended, stated = like.metadata["counts"]
    if extended != stated:
        _state_count(path, extended, endian)
    with _open(path, unix, endian, "r+") as file:
        for k, inline in enumerate(np.ndindex(*lead)):
            for span in spans(width, max(1, 2**22 // samples)):
                traces = np.ascontiguousarray(array[*inline, :, span].T)
                file.trace[k * width + span.start : k * width + span.stop] = traces
    if extended != stated:
        _state_count(path, stated, endian)
