"""ENVI cubes: a text header, read and written through spectral, beside a raw file."""

import warnings
from pathlib import Path

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files.picture import Picture, Target, extra
from refsep.files.raw import RawArray

_INTERLEAVES = {"bsq": "CYX", "bil": "YCX", "bip": "YXC"}
_DATA_SUFFIXES = ("", ".raw", ".img", ".dat", ".bin", ".bsq", ".bil", ".bip", ".sli")


def _sibling(path: Path, names: list[str]) -> Path | None:
    spellings = (path.with_name(name) for stem in names for name in (stem, stem[:-4] + stem[-4:].upper()))
    return next((other for other in spellings if other.is_file() and other != path), None)


def header_of(data: Path) -> Path | None:
    return _sibling(data, [f"{data.name}.hdr", f"{data.stem}.hdr"]) if data.suffix.lower() in _DATA_SUFFIXES else None


def pair(path: Path) -> tuple[Path, Path | None]:
    """The header and the data file, from either."""
    if path.suffix.lower() == ".hdr":
        return path, _sibling(path, [path.stem + suffix for suffix in _DATA_SUFFIXES])
    return header_of(path) or path, path


def data_path(target: Target) -> Path:
    kept = target.like.metadata["data_suffix"] if target.native else ""
    return target.path.with_suffix(kept or ".raw")


def read(path: Path, axes: str | None) -> Picture:
    envi = extra("spectral.io.envi", "envi", "an ENVI cube")
    header_path, data = pair(path)
    with warnings.catch_warnings(action="ignore"):
        header = envi.read_envi_header(str(header_path))
    if data is None:
        raise RefsepError(f"its data file is missing: put {path.stem}.raw, .img or .dat beside it")
    letters = _INTERLEAVES[header.get("interleave", "bsq").lower()]
    shape = tuple(int(header[{"C": "bands", "Y": "lines", "X": "samples"}[letter]]) for letter in letters)
    order = ">" if int(header.get("byte order", 0)) else "<"
    dtype = np.dtype(envi.envi_to_dtype[str(header["data type"])]).newbyteorder(order)
    array = RawArray(data, int(header.get("header offset", 0)), shape, dtype).opened()
    picture = Picture(path, "envi", array, Axes(letters, shape))
    picture.metadata = {"header": header, "data_suffix": data.suffix if data.suffix.lower() in _DATA_SUFFIXES else ""}
    if "data ignore value" in header:
        picture.nodata = float(header["data ignore value"])
    return picture


def create(path: Path, target: Target) -> RawArray:
    """The data file. Its header is published after it."""
    return RawArray(path, 0, target.axes.array_shape, target.dtype.newbyteorder("<")).reserved()


def write_header(path: Path, target: Target) -> None:
    envi = extra("spectral.io.envi", "envi", "an ENVI cube")
    header = dict(target.like.metadata["header"]) if target.native else {}
    if not target.native:
        _, rows, cols, channels = target.axes.shape
        header = {"samples": cols, "lines": rows, "bands": channels, "interleave": "bip"}
    codes = {np.dtype(kind): code for code, kind in envi.envi_to_dtype.items()}
    envi.write_envi_header(str(path), header | {"header offset": 0, "byte order": 0, "data type": codes[target.dtype]})
