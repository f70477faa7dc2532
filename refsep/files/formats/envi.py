"""ENVI cubes: a text header beside a raw file. A field that is not changed is written back letter for letter."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import geo, packed, text
from refsep.files.failures import unsupported
from refsep.files.picture import Picture, Target
from refsep.files.raw import RawArray

_INTERLEAVES = {"bsq": "CYX", "bil": "YCX", "bip": "YXC"}
_LENGTHS = {"C": "bands", "Y": "lines", "X": "samples"}
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_DATA_SUFFIXES = ("", ".raw", ".img", ".dat", ".bin", ".bsq", ".bil", ".bip", ".sli", ".flt")
_FIELD = re.compile(r"^[^\S\n]*([^;=\n]+?)[^\S\n]*=[^\S\n]*(\{[^}]*\}?|.*)", re.MULTILINE)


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


def data_of(path: Path) -> Path:
    if (data := pair(path)[1]) is None:
        raise RefsepError(f"its data file is missing: put {path.stem}.raw, .img or .dat beside it")
    return data


def kind(path: Path) -> str:
    """Whose header it is: several formats call theirs `.hdr`."""
    with open(pair(path)[0], "rb") as file:
        start = file.read(4096)
    if start[:4] in (b"\x5c\1\0\0", b"\0\0\1\x5c", b"\x1c\2\0\0", b"\0\0\2\x1c"):
        return "nii"
    if start.startswith(b"#?"):
        raise unsupported("a Radiance picture", "convert it to a TIFF of floats")
    return "esri" if re.search(rb"(?im)^(\xef\xbb\xbf)?\s*n(rows|cols)\s+\d", start) else "envi"


def data_path(target: Target) -> Path:
    kept = target.like.metadata["data_suffix"] if target.native else ""
    return target.path.with_suffix(kept or ".raw")


def _fields(path: Path) -> tuple[dict[str, str], str]:
    """And the encoding that they go back in. Its words are ASCII, so Latin-1 carries any code page across unharmed."""
    data = text.read_bytes(path)
    try:
        content, encoding = text.decoded(data), "utf-8"
    except RefsepError:
        content, encoding = text.decoded(data.decode("latin-1").encode()), "latin-1"
    if not content.lstrip().startswith("ENVI"):
        raise RefsepError("its header is neither ENVI's nor ESRI's: convert it to TIFF with the program that made it")
    fields = {" ".join(key.lower().split()): value.strip(" \t") for key, value in _FIELD.findall(content)}
    for key, value in fields.items():
        if value.startswith("{") and not value.endswith("}"):
            raise RefsepError(f"its header is cut short within {key!r}: copy it again")
    return fields, encoding


def _numbers(value: str) -> list[float]:
    return [float(item) for item in value.strip("{}").split(",") if item.strip()]


def _whole(fields: dict[str, str], key: str, usual: int | None = None) -> int:
    if key not in fields and usual is None:
        raise RefsepError(f"its header does not give {key!r}: add that line")
    if not (value := fields.get(key, str(usual))).isdecimal():
        raise RefsepError(f"its header gives {key} = {value}, which is not a whole number: mend that line")
    return int(value)


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    fields, encoding = _fields(pair(path)[0])
    data, code, interleave = data_of(path), _whole(fields, "data type"), fields.get("interleave", "bsq").lower()
    if code not in _TYPES or interleave not in _INTERLEAVES:
        raise unsupported(f"data type {code} with interleave {interleave}")
    if any(_numbers(fields.get("major frame offsets", "")) + _numbers(fields.get("minor frame offsets", ""))):
        raise unsupported("a cube with frame offsets", "convert it to TIFF with gdal_translate")
    letters, offset = _INTERLEAVES[interleave], _whole(fields, "header offset", 0)
    shape = tuple(_whole(fields, _LENGTHS[letter]) for letter in letters)
    dtype = np.dtype(_TYPES[code]).newbyteorder(">" if _whole(fields, "byte order", 0) else "<")
    array = RawArray(data, offset, shape, dtype)
    if _whole(fields, "file compression", 0):
        where, holder = packed.plain(data, offset + array.nbytes)
        array = RawArray(where, offset, shape, dtype, holder=holder)
    picture = Picture(path, "envi", array.opened(), Axes(letters, shape))
    suffix = data.suffix if data.suffix.lower() in _DATA_SUFFIXES else ""
    picture.metadata = {"fields": fields, "encoding": encoding, "data_suffix": suffix}
    if "map info" in fields and geo.available():
        # This serves outputs that are TIFF. A header that GDAL refuses is still kept whole.
        with suppress(OSError, ValueError):
            geo.describe(picture, geo.opened(data, "ENVI"))
    if ignored := fields.get("data ignore value", "").strip("{} "):
        try:
            picture.nodata = text.number(ignored)
        except ValueError:
            raise RefsepError(f"its header gives data ignore value = {ignored}: mend that line") from None
    return picture


def create(path: Path, target: Target) -> RawArray:
    return RawArray(path, 0, target.axes.array_shape, target.dtype.newbyteorder("<")).reserved()


def header(target: Target) -> bytes:
    if target.native:
        fields, encoding = _true_of(target), target.like.metadata["encoding"]
    else:
        _, rows, cols, channels = map(str, target.axes.shape)
        fields, encoding = {"samples": cols, "lines": rows, "bands": channels, "interleave": "bip"}, "utf-8"
    code = next(code for code, name in _TYPES.items() if name == target.dtype.str[1:])
    fields |= {"header offset": "0", "byte order": "0", "data type": str(code)}
    return ("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())).encode(encoding)


def _true_of(target: Target) -> dict[str, str]:
    untrue = ("file compression", *(("default stretch", "z plot range") if target.signed else ()))
    fields = {key: value for key, value in target.like.metadata["fields"].items() if key not in untrue}
    if target.nodata is not None and target.nodata != target.like.nodata:
        fields["data ignore value"] = str(target.nodata)
    for name in ("data", "data reflectance") if target.signed else ():
        gains, offsets = f"{name} gain values", f"{name} offset values"
        if gains in fields or offsets in fields:
            scales = _numbers(fields[gains]) if gains in fields else [1.0] * int(fields["bands"])
            fields[offsets] = "{" + ", ".join(repr(target.scaling(scale)[1]) for scale in scales) + "}"
    return fields
