"""MRC and CCP4, through mrcfile's headers. Outputs keep the cell, the origin, the labels and any extended header."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import limits, packed, raw
from refsep.files.failures import cut_short, unsupported
from refsep.files.picture import Picture, Target, extra, micrometres
from refsep.files.raw import RawArray

_HEADER_BYTES = 1024
_MODES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex integers", 16: "RGB", 101: "4 bits a pixel"}
_IMOD_AT, _IMOD_STAMP = 152, 1146047817
_ANGSTROM = 1e-4


def _header(data: bytes) -> Any:
    """In whichever byte order makes sense of it, since many programs leave the machine stamp wrong."""
    kind = extra("mrcfile.dtypes", "mrc", "MRC").HEADER_DTYPE
    readings: list[Any] = [
        np.frombuffer(data, kind.newbyteorder(order), 1).view(np.recarray).reshape(()) for order in "<>"
    ]
    sound = [
        h for h in readings if int(h.mode) in _MODES | _OTHER_MODES and min(h.nx, h.ny, h.nz) > 0 and h.nsymbt >= 0
    ]
    if not sound:
        raise RefsepError("it does not start as an MRC file does: copy or export it again")
    return min(sound, key=lambda header: max(header.nx, header.ny, header.nz))


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with packed.opened(path) as file:
        if len(start := file.read(_HEADER_BYTES)) < _HEADER_BYTES:
            raise cut_short("its header is not whole")
        header = _header(start)
        if (mode := int(header.mode)) in _OTHER_MODES:
            raise unsupported(f"MRC mode {mode} ({_OTHER_MODES[mode]})", "convert it with IMOD's newstack -mode 2")
        limits.require_memory(int(header.nsymbt), "its extended header")
        extended = file.read(int(header.nsymbt))
    order = header.mode.dtype.byteorder
    stamp, flags = np.frombuffer(start, f"{order}i4", 2, _IMOD_AT)
    # Bytes are signed since 2014. IMOD's are unsigned unless it says otherwise, and an older file's range shows it.
    unsigned = (stamp == _IMOD_STAMP and not flags & 1) or (
        stamp != _IMOD_STAMP and header.dmin >= 0 and 127 < header.dmax <= 255
    )
    dtype = np.dtype("u1" if mode == 0 and unsigned else _MODES[mode]).newbyteorder(order)
    sections = int(header.nz)
    shape = (*[sections] * (sections > 1 or int(header.ispg) != 0), int(header.ny), int(header.nx))
    if 401 <= header.ispg <= 630 and header.mz > 0 and sections % header.mz == 0:
        shape = (sections // int(header.mz), int(header.mz), *shape[1:])
    limits.require_size(shape)
    offset = _HEADER_BYTES + int(header.nsymbt)
    where, holder = packed.plain(path, offset + math.prod(shape) * dtype.itemsize)
    array = RawArray(where, offset, shape, dtype, holder=holder).opened()
    picture = Picture(path, "mrc", array, Axes("YX".rjust(len(shape), "Z"), shape))
    picture.metadata = {"header": header, "extended": extended}
    sides = {
        a: (float(header.cella[a.lower()]), int(header[f"m{a.lower()}"])) for a in ("XYZ" if header.ispg else "XY")
    }
    if (header.mapc, header.mapr) == (1, 2):
        picture.spacing = micrometres(
            {a: (length / count, "angstrom") for a, (length, count) in sides.items() if length > 0 < count}
        )
    return picture


def _fresh(target: Target) -> Any:
    header = np.zeros((), extra("mrcfile.dtypes", "mrc", "MRC").HEADER_DTYPE.newbyteorder("<")).view(np.recarray)
    planes, rows, cols, channels = target.axes.shape
    header.nx = header.mx = cols
    header.ny = header.my = rows
    header.nz = header.mz = planes * channels
    header.ispg, header.nversion, header.cellb = int(header.nz > 1), 20141, (90, 90, 90)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.cella = tuple(header[f"m{a.lower()}"] * target.like.spacing.get(a, 0) / _ANGSTROM for a in "XYZ")
    return header


def write(path: Path, array: Any, target: Target) -> None:
    header = target.like.metadata["header"].copy() if target.native else _fresh(target)
    dtype = target.dtype.newbyteorder(header.mode.dtype.byteorder)
    header.mode = next(mode for mode, name in _MODES.items() if name == dtype.str[1:].replace("u1", "i1"))
    header.map, header.machst = b"MAP ", (0x11, 0x11, 0, 0) if header.mode.dtype.str[0] == ">" else (0x44, 0x44, 0, 0)
    # These four are the format's way to say that the statistics are not known.
    header.dmin, header.dmax, header.dmean, header.rms = raw.statistics(array) or (0, -1, -2, -1)
    with packed.writing(path, target.path) as file:
        file.write(header.tobytes() + (target.like.metadata["extended"] if target.native else b""))
        file.writelines(block.astype(dtype).tobytes() for block in raw.blocks(array))
