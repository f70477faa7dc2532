"""Open an image of any format."""

import importlib
import logging
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from types import ModuleType

from refsep.engine.axes import Axes, working_type
from refsep.errors import NoImage, RefsepError
from refsep.files import choosing, limits, world
from refsep.files.failures import reading, unsupported
from refsep.files.picture import Picture

# These libraries log remarks on files that they go on to read correctly.
for _name in ("tifffile", "imagecodecs", "roifile", "rasterio", "netpbmfile", "liffile", "pypdfium2", "fabio", "libav"):
    logging.getLogger(_name).addHandler(logging.NullHandler())

_ALL_TYPES = "u1 u2 u4 u8 i1 i2 i4 i8 f4 f8"
_HEAD_BYTES = 256


@dataclass(frozen=True)
class Format:
    module: str
    suffixes: str
    """The first is the one that `--format` writes."""
    magic: bytes = b""
    types: str = ""
    """Those that it is written in. With none, it is only read."""
    flat: bool = False
    """It holds one plane, of at most four channels."""
    layout: str = "*YXC"
    """The order of its axes when it is written from another format. The star is for the planes."""
    sure: bool = True
    """Every such file starts with the `magic`."""
    since: int = 1
    """The release that first read it, from 0. Folders were run before that with such files lying in them, and
    those must not make the runs fail now."""
    packs: bool = False
    """It may come under a further suffix, such as `.gz`."""
    shown: bool = False
    """It holds only what a screen shows: whole numbers from black to white. So does any flat one."""

    def code(self) -> ModuleType:
        return importlib.import_module(f"refsep.files.formats.{self.module}")


FORMATS = {
    # A DICOM file may start with a TIFF's header, and one of MATLAB's is HDF5 further on.
    "dicom": Format("dicom", ".dcm .dicom .ima", rb".{128}DICM", sure=False),
    "mat": Format("matlab", ".mat", rb"MATLAB \d", sure=False),
    "png": Format("png", ".png .apng", rb"\x89PNG", "u1 u2", flat=True, since=0),
    "tif": Format("tiff", ".tif .tiff .btf .tf8", rb"II[*+]\0|MM\0[*+]", f"{_ALL_TYPES} f2", since=0),
    "jpg": Format("photos", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", "u1", flat=True, since=0),
    "bmp": Format("photos", ".bmp", rb"BM....\0\0\0\0", "u1", flat=True, since=0),
    "webp": Format("photos", ".webp", rb"RIFF....WEBP", "u1", flat=True, since=0),
    "gif": Format("photos", ".gif", rb"GIF8[79]a", flat=True, since=0),
    "npy": Format("npy", ".npy", rb"\x93NUMPY", "f4 f8", since=0),
    "zarr": Format("zarr", ".zarr", types=_ALL_TYPES, since=0),
    "sgy": Format("segy", ".sgy .segy", types=_ALL_TYPES.removesuffix(" f8"), since=0),
    "su": Format("segy", ".su", types="f4", since=0),
    "envi": Format("envi", ".hdr", types=_ALL_TYPES.replace("i1 ", ""), since=0),
    "esri": Format("esri", ""),
    "h5": Format("hdf5", ".h5 .hdf5 .hdf .he5 .nxs .nx .nx5", rb"\x89HDF\r\n", f"{_ALL_TYPES} f2", sure=False),
    "mrc": Format(
        "mrc",
        ".mrc .mrcs .map .ccp4 .st .ali .rec",
        rb".{208}MAP[ \0]",
        "i1 i2 u2 f2 f4",
        layout="*CYX",
        sure=False,
        packs=True,
    ),
    "fits": Format("fits", ".fits .fit .fts .fz", rb"SIMPLE  =", _ALL_TYPES, layout="*CYX", sure=False, packs=True),
    "nii": Format("nifti", ".nii", types=_ALL_TYPES, layout="YXZT*EC", packs=True),
    "pnm": Format("netpbm", ".pnm .pgm .ppm .pbm", rb"P[1-6]\s", "u1 u2", flat=True),
    "nd2": Format("nd2", ".nd2", rb"\xda\xce\xbe\x0a"),
    "jp2": Format("jpeg2000", ".jp2 .j2k .j2c .jpx .jpf", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", flat=True),
    "pdf": Format("pdf", ".pdf", rb"%PDF-", flat=True, sure=False),
    "npz": Format("npz", ".npz"),
    "czi": Format("czi", ".czi", rb"ZISRAWFILE"),
    "lif": Format("lif", ".lif", rb"p\0\0\0....\*"),
    "dm": Format("dm", ".dm3 .dm4"),
    "mkv": Format("video", ".mkv .webm", rb"\x1a\x45\xdf\xa3", "u1 u2", since=2, shown=True),
    "avi": Format("video", ".avi", rb"RIFF....AVI ", "u1 u2", since=2, shown=True),
    "mov": Format("video", ".mov", rb"....ftypqt", "u1 u2", sure=False, since=2, shown=True),
    "mp4": Format("video", ".mp4 .m4v", rb"....ftyp(iso|mp4|avc|M4V)", "u1", sure=False, since=2, shown=True),
    "edf": Format(
        "edf", ".edf", rb"\s{0,2}\{\s*(HeaderID|EDF_)", _ALL_TYPES, layout="*CYX", sure=False, since=2, packs=True
    ),
    "cbf": Format("cbf", ".cbf", rb"###CBF", "i4", sure=False, since=2, packs=True),
    "bruker": Format("probe", ".spm .di", rb"\\\*(EC )?File list", since=2),
    "ibw": Format("probe", ".ibw", since=2),
    "jpk": Format("probe", ".jpk .jpk-qi-image", since=2),
    "gwy": Format("probe", ".gwy", rb"GWYP", since=2),
}
_BY_SUFFIX = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes.split()}
_PACKED = {suffix: name for suffix, name in _BY_SUFFIX.items() if FORMATS[name].packs} | {".img": "nii", ".hdr": "nii"}
_DOUBLE = rf"(?<=.)(\.ome\.(tiff?|btf|tf8|zarr)|\.f(its?|ts)\.fz|({'|'.join(map(re.escape, _PACKED))})\.(gz|bz2|xz))$"
_PACKED_SINCE_1 = r"\.(nii|mrcs?|map|fits?)\.gz|\.fits?\.fz"
_TIFF_KIN = (".lsm", ".stk", ".svs", ".ndpi", ".qptiff", ".gel")
"""Instruments' TIFFs. Others with a TIFF's start, such as a camera's raw files, may show only a thumbnail."""
_SIGNED = ("dicom", "h5", "fits", "mrc", "czi", "edf", "cbf", "bruker")
"""In a folder these are known by their start, whatever their names. netCDF-4 and EMD are HDF5, for example."""
_COPIES = (".bak", ".old", ".orig", ".tmp", ".part", ".swp")


def suffix(path: Path) -> str:
    """With any `.ome` before it, or `.gz` after it. A DICOM or Bruker file whose name ends in a number has none."""
    if double := re.search(_DOUBLE, path.name, re.IGNORECASE):
        return double[0]
    return "" if path.suffix[1:].isdecimal() and _signed_as(path) in ("dicom", "bruker") else path.suffix


def stem(path: Path) -> str:
    return path.name.removesuffix(suffix(path))


def named_format(path: Path) -> str | None:
    own, outer = os.path.splitext(suffix(path).lower().removeprefix(".ome"))
    return (_PACKED if outer else _BY_SUFFIX).get(own)


def is_image(path: Path) -> bool:
    """Judged by its name, or else by its start. A pair of packed files counts once."""
    if (name := named_format(path)) is not None:
        return (name == "zarr") == path.is_dir() and not suffix(path).lower().startswith(".img.")
    if path.name.upper() == "DICOMDIR" or path.suffix.lower() in _COPIES or path.name.endswith("~"):
        return False
    return _signed_as(path) is not None or (path.suffix.lower() in _TIFF_KIN and path.is_file())


def _signed_as(path: Path) -> str | None:
    start = head(path)
    return next((name for name in _SIGNED if re.match(FORMATS[name].magic, start, re.DOTALL)), None)


def since(path: Path) -> int:
    """The release from which a folder's run takes such a file."""
    name, ending = named_format(path), suffix(path).lower().removeprefix(".ome")
    if name is None:
        return 1 if _signed_as(path) == "dicom" else 2
    return FORMATS[name].since if ending.count(".") == 1 or re.fullmatch(_PACKED_SINCE_1, ending) else 2


def head(path: Path) -> bytes:
    """Its first bytes, if it is a plain file that can be read."""
    if not os.path.isfile(path):
        return b""
    with suppress(OSError), open(path, "rb") as file:
        return file.read(_HEAD_BYTES)
    return b""


def files_of(path: Path) -> list[Path]:
    """The file, or both of a raw array and its header."""
    if re.fullmatch(r"\.(img|hdr)\..+", ending := suffix(path).lower()):
        names = ([path.with_name(f"{stem(path)}.{part}{end}") for end in (ending[4:], "")] for part in ("hdr", "img"))
        return [plain if plain.exists() and not own.exists() else own for own, plain in names]
    if named_format(path) not in (None, "envi") or path.is_dir():
        return [path]
    return list(dict.fromkeys(filter(None, FORMATS["envi"].code().pair(path))))


def format_of(path: Path) -> str:
    """Judged by its content where a format has a signature, as files are often misnamed."""
    if path.is_dir():
        return "zarr"
    with open(path, "rb") as file:
        start = file.read(_HEAD_BYTES)
    if not start:
        raise RefsepError("it is empty")
    named = named_format(path)
    if named == "jpk":
        # It is a TIFF, whose first page is a thumbnail.
        return named
    by_header = named == "envi" or (not named and FORMATS["envi"].code().header_of(path))
    for name, format in FORMATS.items():
        # Raw numbers may chance to spell a short signature, and a TIFF may be DICOM too.
        overruled = format.since and (by_header or named in ("sgy", "su") or (name, named) == ("dicom", "tif"))
        if format.magic and re.match(format.magic, start, re.DOTALL) and not overruled:
            if (name, named) == ("jp2", "nd2"):
                raise unsupported("the oldest kind of ND2, with JPEG 2000 inside,")
            return name
    if by_header:
        return str(FORMATS["envi"].code().kind(path))
    if named and not (FORMATS[named].magic and FORMATS[named].sure):
        return named
    if named:
        raise RefsepError(
            f"it does not start as a {suffix(path)} file does, nor as another image: copy or export it again"
        )
    raise RefsepError("it is in no format that refsep reads (the manual's formats.md lists them): convert it to TIFF")


def datasets(path: Path) -> list[str]:
    """What `dataset` takes for each of a file's images. It is empty for a format that holds only one."""
    try:
        with reading():
            if (code := FORMATS[name := format_of(path)]).since or name in ("tif", "zarr"):
                code.code().read(path, None, choosing.EVERY)
    except choosing.Listing as listing:
        return listing.names
    return []


def open_image(path: Path, axes: str | None = None, dataset: str | None = None) -> Picture:
    """`axes` names the axes of the array that the file holds, where the file does not or is wrong."""
    with reading():
        changed = path.stat().st_mtime_ns
        picture: Picture = FORMATS[format_of(path)].code().read(path, axes, dataset)
    working_type(picture.dtype)
    limits.require_size(picture.axes.array_shape)
    if not math.prod(picture.axes.array_shape):
        raise NoImage(f"its shape is {picture.axes.array_shape}, so it holds no image")
    if axes and axes.upper() != picture.axes.letters:
        stated, picture.axes = picture.axes, Axes.of(picture.axes.array_shape, axes)
        picture.alpha, picture.colours, picture.interval = False, None, None
        if any(stated.letters.find(letter) != picture.axes.letters.find(letter) for letter in "YX"):
            if picture.valid is not None:
                raise unsupported("moving the rows or columns of an image that has a mask band", "leave --axes out")
            picture.spacing = {}
    picture.warnings += world.doubts(picture)
    if dataset is not None and picture.dataset is None:
        picture.warnings.append("it holds one image, so --dataset has no effect")
    picture.reopen = partial(_reopened, path.absolute(), axes, dataset, changed)
    return picture


@lru_cache(maxsize=1)
def _reopened(path: Path, axes: str | None, dataset: str | None, changed: int) -> Picture:
    """A worker keeps its last image open, until that is changed."""
    return open_image(path, axes, dataset)
