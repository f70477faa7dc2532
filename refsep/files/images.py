"""Open an image of any format."""

import importlib
import logging
import re
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from types import ModuleType

from refsep.engine.axes import Axes, working_type
from refsep.errors import RefsepError
from refsep.files import limits
from refsep.files.failures import reading
from refsep.files.picture import Picture

# These libraries log remarks on files that they go on to read correctly.
for _name in ("tifffile", "imagecodecs", "roifile"):
    logging.getLogger(_name).addHandler(logging.NullHandler())

_ALL_TYPES = "u1 u2 u4 u8 i1 i2 i4 i8 f4 f8"


@dataclass(frozen=True)
class Format:
    module: str
    suffixes: str
    """The first is the one that `--format` writes."""
    magic: bytes = b""
    types: str = ""
    """Those that it is written in."""
    flat: bool = False
    """It holds one plane, of at most four channels."""

    def code(self) -> ModuleType:
        return importlib.import_module(f"refsep.files.formats.{self.module}")


FORMATS = {
    "png": Format("png", ".png .apng", rb"\x89PNG", "u1 u2", flat=True),
    "tif": Format("tiff", ".tif .tiff .btf .tf8", rb"II[*+]\0|MM\0[*+]", f"{_ALL_TYPES} f2"),
    "jpg": Format("photos", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", "u1", flat=True),
    "bmp": Format("photos", ".bmp", rb"BM....\0\0\0\0", "u1", flat=True),
    "webp": Format("photos", ".webp", rb"RIFF....WEBP", "u1", flat=True),
    "gif": Format("photos", ".gif", rb"GIF8[79]a", flat=True),
    "npy": Format("npy", ".npy", rb"\x93NUMPY", "f4 f8"),
    "zarr": Format("zarr", ".zarr", types=_ALL_TYPES),
    "sgy": Format("segy", ".sgy .segy", types=_ALL_TYPES),
    "su": Format("segy", ".su", types="f4"),
    "envi": Format("envi", ".hdr", types=_ALL_TYPES.replace("i1 ", "")),
}
_BY_SUFFIX = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes.split()}


def suffix(path: Path) -> str:
    """With any `.ome` before it."""
    double = re.search(r"(?<=.)\.ome\.(tiff?|btf|tf8|zarr)$", path.name, re.IGNORECASE)
    return double[0] if double else path.suffix


def stem(path: Path) -> str:
    return path.name.removesuffix(suffix(path))


def named_format(path: Path) -> str | None:
    return _BY_SUFFIX.get(path.suffix.lower())


def is_image(path: Path) -> bool:
    """Judged by its name."""
    name = named_format(path)
    return name is not None and (name == "zarr") == path.is_dir()


def files_of(path: Path) -> list[Path]:
    """The file, or both of an ENVI cube's."""
    if named_format(path) not in (None, "envi") or path.is_dir():
        return [path]
    return list(dict.fromkeys(filter(None, FORMATS["envi"].code().pair(path))))


def _format(path: Path) -> str:
    """Judged by its content where a format has a signature, as files are often misnamed."""
    if path.is_dir():
        return "zarr"
    with open(path, "rb") as file:
        head = file.read(16)
    if not head:
        raise RefsepError("it is empty")
    for name, format in FORMATS.items():
        if format.magic and re.match(format.magic, head, re.DOTALL):
            return name
    named = named_format(path)
    if named and not FORMATS[named].magic:
        return named
    if not named and FORMATS["envi"].code().header_of(path):
        return "envi"
    raise RefsepError(f"it is not an image that refsep reads ({', '.join(FORMATS)}): convert it to TIFF")


def open_image(path: Path, axes: str | None = None) -> Picture:
    """`axes` names the axes of the array that the file holds, where the file does not or is wrong."""
    with reading():
        changed = path.stat().st_mtime_ns
        picture: Picture = FORMATS[_format(path)].code().read(path, axes)
    working_type(picture.dtype)
    limits.require_size(picture.axes.array_shape)
    if axes and axes.upper() != picture.axes.letters:
        picture.axes = Axes.of(picture.axes.array_shape, axes)
        picture.alpha, picture.colours = False, None
    picture.reopen = partial(_reopened, path.absolute(), axes, changed)
    return picture


@lru_cache(maxsize=1)
def _reopened(path: Path, axes: str | None, changed: int) -> Picture:
    """A worker keeps its last image open, until that is changed."""
    return open_image(path, axes)
