"""NumPy's archives. Only the array that is chosen is unpacked, and nothing is unpickled."""

import math
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.files import choosing, limits, packed
from refsep.files.choosing import Entry
from refsep.files.formats import npy
from refsep.files.picture import Picture


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with zipfile.ZipFile(path) as archive:
        members = {}
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            with archive.open(member) as stream:
                shape, dtype, _ = npy.described(stream)
            aside = "" if dtype.kind in "biuf" else f"of {dtype.name} values"
            members[Entry(member.filename.removesuffix(".npy"), shape, aside=aside)] = member, dtype
        entry = choosing.chosen(list(members), dataset)
        member, dtype = members[entry]
        working_type(dtype)
        limits.require_size(entry.shape)
        array = _array(path, archive, member, math.prod(entry.shape) * dtype.itemsize)
    return Picture(path, "npz", array, Axes.of(entry.shape, axes), dataset=entry.name)


def _array(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> Any:
    with archive.open(member) as stream:
        if size <= limits.STREAM_BYTES:
            return np.lib.format.read_array(stream, allow_pickle=False)
        if member.compress_type != zipfile.ZIP_STORED:
            scratch = packed.unpacked(stream, member.file_size)
            return npy.mapped(scratch.path, holder=scratch)
    with open(path, "rb") as file:
        file.seek(member.header_offset + 26)
        return npy.mapped(path, member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4))))
