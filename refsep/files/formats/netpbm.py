"""PGM, PPM and PBM, through netpbmfile. Values are as stored, and white is the file's own maxval."""

import math
import re
from pathlib import Path
from typing import Any

import netpbmfile
import numpy as np

from refsep.files import limits
from refsep.files.failures import cut_short
from refsep.files.picture import Picture, Target, plain
from refsep.files.raw import RawArray


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with netpbmfile.NetpbmFile(path) as file:
        kind, shape = file.magicnumber, (file.height, file.width, *[3] * (file.depth == 3))
        array: Any
        if kind in ("P5", "P6"):
            array = RawArray(path, file.dataoffset, shape, file.dtype).opened()
        else:
            limits.require_memory(math.prod(shape) * (2 if kind == "P4" else 64))
            if path.stat().st_size < file.dataoffset + math.prod(shape) // (8 if kind == "P4" else 1):
                raise cut_short("some of its pixels are missing")
            array = file.asarray().reshape(-1, *shape)[0]
    picture = plain(path, "pnm", np.where(array, 0, 255).astype("u1") if kind in ("P1", "P4") else array)
    picture.white = None if kind in ("P1", "P4") else file.maxval
    with open(path, "rb") as stream:
        picture.metadata = {"comments": re.findall(rb"#[^\r\n]*", stream.read(file.dataoffset - 1))}
    if file.frames > 1:
        picture.warnings.append("more images follow its first, and are not processed: part them with pamsplit")
    return picture


def write(path: Path, array: np.ndarray, target: Target) -> None:
    array = array[..., 0] if array.shape[2:] == (1,) else array
    comments = target.like.metadata["comments"] if target.native else []
    sizes = b"%d %d\n%d" % (array.shape[1], len(array), target.top)
    with open(path, "wb") as file:
        file.write(b"\n".join([b"P6" if array.ndim == 3 else b"P5", *comments, sizes, b""]))
        file.write(array.astype(">u2" if target.top > 255 else "u1").tobytes())
