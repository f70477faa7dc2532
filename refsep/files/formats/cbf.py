"""A detector's CBF, through fabio. An output is the input's own text around new pixels."""

import base64
import hashlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import limits, packed
from refsep.files.failures import cut_short, unsupported
from refsep.files.picture import Picture, Target, extra, micrometres

_START = b"\x0c\x1a\x04\xd5"
_GAP, _BAD = -1, -2
"""How a counting detector marks the pixels between its modules, and those that do not work."""


def _digest(data: bytes) -> bytes:
    return base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest())


def _number(head: bytes, name: bytes) -> int:
    if not (stated := re.search(name + rb": *(\d+)", head)):
        raise RefsepError(f"its header has no {name.decode()}: copy or export it again")
    return int(stated[1])


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    library, (where, _holder) = extra("fabio.cbfimage", "beamline", "CBF"), packed.plain(path)
    limits.require_memory(3 * where.stat().st_size)
    head, found, rest = (data := where.read_bytes()).partition(_START)
    # fabio waits without end for pixels that never start, and only remarks on a wrong checksum.
    if not found or len(rest) < (size := _number(head, b"X-Binary-Size")):
        raise cut_short("some of its pixels are missing")
    if b"x-CBF_BYTE_OFFSET" not in head:
        raise unsupported("a CBF that is not packed as byte offsets", "convert it with cif2cbf -c byte_offset")
    if _number(head, b"Fastest-Dimension") * _number(head, b"Second-Dimension") > size:
        raise cut_short("it claims more pixels than it has bytes")
    if (stated := re.search(rb"Content-MD5: *(\S+)", head)) and stated[1] != _digest(rest[:size]):
        raise RefsepError("it is damaged (its checksum is wrong): copy it again")
    array = library.CbfImage().read(io.BytesIO(data)).data
    picture = Picture(path, "cbf", array, Axes("YX", array.shape), metadata={"head": head, "tail": rest[size:]})
    if array.min() in (_GAP, _BAD):
        picture.valid, picture.nodata = array >= 0, _GAP
    if sides := re.search(rb"Pixel_size +(\S+) m x (\S+) m", head):
        picture.spacing = micrometres({"X": (sides[1], "m"), "Y": (sides[2], "m")})
    if _START in rest[size:]:
        picture.warnings.append("more images follow its first, and are copied as they are")
    return picture


def write(path: Path, array: Any, target: Target) -> None:
    like, values = target.like, array[...]
    if like.valid is not None:
        # A cleaned count below 0 would be read as one of those marks.
        values = np.where(like.valid, values, 0) if target.signed else np.where(like.valid, values.clip(0), like.array)
    blob = extra("fabio.compression", "beamline", "CBF").compByteOffset(np.ascontiguousarray(values))
    head = re.sub(rb"(X-Binary-Size: *)\d+", rb"\g<1>%d" % len(blob), like.metadata["head"])
    head = re.sub(rb"(Content-MD5: *)\S+", lambda match: match[1] + _digest(blob), head)
    with packed.writing(path, target.path) as file:
        file.write(head + _START + blob + like.metadata["tail"])
