"""How an output is stored: its format, name, type, layout, scale and no-data value."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.files import images, packed
from refsep.files.images import FORMATS
from refsep.files.picture import Picture, Target

_CHANNELS = {"png": (1, 2, 3, 4), "jpg": (1, 3), "pnm": (1, 3), "bmp": (1, 3, 4), "webp": (1, 3, 4), "cbf": (1,)}
_CHANNELS |= dict.fromkeys(("mkv", "avi", "mov", "mp4"), (1, 3, 4))
_UNFIT = (".pbm", ".webm", ".img.", ".hdr.")
"""These suffixes promise what an output is not."""


def _is_shown(format: str) -> bool:
    return FORMATS[format].flat or FORMATS[format].shown


def chosen_format(like: Picture, asked: str | None, floats: bool) -> tuple[str, str]:
    """The outputs' format and suffix."""
    planes, _, _, channels = like.axes.shape
    one_plane = planes == 1 and channels <= 4 and like.colours != "cmyk"
    name, own = asked or like.format, FORMATS[like.format]
    if not asked and not own.types:
        as_png = own.flat and like.dtype.str[1:] in ("u1", "u2") and not like.place and like.shape[3] in (1, 3)
        name = "png" if as_png and one_plane and not floats else "tif"
    elif not asked and own.flat:
        name = "tif" if floats or not one_plane else "png" if like.lossy else name
    elif not asked and (own.shown or name == "cbf"):
        # What plays in an MP4 is lossy.
        name = "tif" if floats or channels not in _CHANNELS[name] else "mkv" if name == "mp4" else name
    if name in _CHANNELS and not ((one_plane or FORMATS[name].shown) and channels in _CHANNELS[name]):
        raise RefsepError(f"{name} cannot hold its {planes} plane(s) of {channels} channel(s): use --format tif")
    if name in ("sgy", "su", "cbf") and name != like.format:
        raise RefsepError(f"--format {name} takes its headers from an input of that format: use --format npy")
    if name == "envi" and planes > 1:
        raise RefsepError(f"an ENVI cube cannot hold its {planes} planes: use --format tif, or --axes CYX")
    suffix = images.suffix(like.path)
    is_packed, unfit = suffix.lower().endswith((*packed.SUFFIXES, ".fz")), suffix.lower().startswith(_UNFIT)
    if images.named_format(like.path) == name == like.format and not (asked and is_packed) and not unfit:
        return name, suffix
    return name, {1: ".pgm", 3: ".ppm"}[channels] if name == "pnm" else FORMATS[name].suffixes.split()[0]


def _number_type(format: str, like: Picture, floats: bool) -> np.dtype:
    types, dtype = FORMATS[format].types.split(), np.dtype("u1") if like.dtype == bool else like.dtype
    if not floats and format != "npy":
        if (format == like.format and format != "mp4") or (dtype.str[1:] in types and like.calibration == (1, 0)):
            return dtype
        if _is_shown(format) or (dtype == "u1" and like.calibration == (1, 0)):
            return np.dtype("u2" if "u2" in types else "u1")
    wide = working_type(dtype)
    return wide if wide.str[1:] in types or (format == like.format and wide == dtype) else np.dtype("f4")


def _flat(shape: tuple[int, int, int]) -> Axes:
    return Axes("YX", shape[:2]) if shape[2] == 1 else Axes("YXC", shape)


def _layout(format: str, like: Picture) -> Axes:
    if FORMATS[format].shown:
        return Axes("TYXC", like.axes.shape)
    if format == like.format:
        return like.axes
    if FORMATS[format].flat:
        return _flat(like.axes.shape[1:])
    # Programs for microscopy want each channel on a page of its own.
    paged = format == "tif" and (like.spacing or like.names_axes) and like.colours != "rgb"
    return like.axes.arranged("*CEYX" if paged else FORMATS[format].layout)


def for_part(path: Path, format: str, like: Picture, floats: bool, signed: bool, scale: Scale) -> Target:
    """Of a pattern or a residual."""
    dtype, native, gain, offset = _number_type(format, like, floats), format == like.format, 1.0, 0.0
    if signed and format == "fits" and dtype.kind == "u" and like.calibration == (1, 0):
        # FITS makes its unsigned numbers by an offset, so the true one for this part gives the signed type.
        dtype = np.dtype(f"i{dtype.itemsize}")
    target = Target(path, format, _layout(format, like), dtype, like, signed=signed)
    if dtype.kind != "f" and native and format != "mp4":
        gain, offset = 1 / like.calibration[0], -like.calibration[1] / like.calibration[0] + 0.0
    elif _is_shown(format) and like.peak:
        gain = target.top / like.peak
    elif _is_shown(format) and like.dtype != bool and (dtype != like.dtype or like.calibration != (1, 0)):
        gain = target.top / scale.span
        offset = -scale.low * gain
    if signed:
        offset = float((target.top + 1) // 2) if dtype.kind == "u" else 0.0
    target = replace(target, gain=gain, offset=offset)
    return replace(target, nodata=_nodata(target, scale))


def _nodata(target: Target, scale: Scale) -> float | None:
    """The input's, unless the signed part could hold that number as data, as it often holds 0."""
    nodata, kind = target.like.nodata, target.dtype.kind
    declared = target.native or (target.format == "tif" and (kind != "f" or target.like.place))
    if nodata is None or not declared or (kind == "f" and target.format == "fits"):
        return None
    retyped = kind == "i" and target.like.dtype.kind == "u"
    if target.signed and (retyped or abs(nodata - target.offset) <= abs(scale.span * target.gain)):
        if kind == "f":
            return np.nan
        return nodata if nodata == target.top else np.iinfo(target.dtype).min
    return nodata


def for_map(path: Path, like: Picture, layers: int | None, dtype: str = "f4") -> Target:
    """Of one number a pixel, or several layers of them. As integers they run from 0 to 1."""
    format, axes = images.named_format(path) or "", like.axes.with_layers(layers)
    axes = _flat(axes.shape[1:]) if FORMATS[format].flat else axes
    return Target(path, format, axes, np.dtype(dtype), like, is_map=True, gain=255.0 if dtype == "u1" else 1.0)
