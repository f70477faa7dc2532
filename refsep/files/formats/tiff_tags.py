"""The TIFF metadata that an output inherits: resolution, profile, place, instruments' notes, ImageJ's and OME's."""

import math
import re
from typing import Any

from refsep.files import credits, xmp
from refsep.files.formats import tiff_ome
from refsep.files.picture import Target, micrometres

GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
GDAL_TAG, NODATA_TAG = 42112, 42113
_XMP_TAG = 700
_DESCRIPTIVE_TAGS = (269, 271, 272, 285, 315, 318, 319, 332, _XMP_TAG, 33432, GDAL_TAG)
_INSTRUMENT_TAGS = (34118, 34119, 34680, 34682, 34683, 50431, 51023)
"""Zeiss's, FEI's, Tescan's and Fibics's, which hold an electron micrograph's pixel size."""
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges")


def _copied(key: Any, turned: bool) -> dict[int, tuple[Any, ...]]:
    tags = {}
    for code in (*(() if turned else GEO_TAGS), *_DESCRIPTIVE_TAGS, *_INSTRUMENT_TAGS):
        if not (tag := key.tags.get(code)):
            continue
        if code in _INSTRUMENT_TAGS:
            # tifffile gives these as it has parsed them.
            key.parent.filehandle.seek(tag.valueoffset)
            value = key.parent.filehandle.read(tag.valuebytecount)
        else:
            value = tag.value.encode() if isinstance(tag.value, str) else tag.value
        value = xmp.upright(bytes(value)) if code == _XMP_TAG and turned else value
        tags[code] = (code, int(tag.dtype), tag.count, value, True)
    return tags


def collected(file: Any, series: Any) -> dict[str, Any]:
    key = series.keyframe
    orientation = key.tags.valueof(274, 1)
    metadata = {"tags": _copied(key, orientation in range(2, 9)), "axes": series.axes, "big": file.is_bigtiff}
    metadata["tile"] = key.tile and key.tile[-2:]
    metadata |= {"compression": int(key.compression), "extrasamples": tuple(key.extrasamples)}
    resolution = [key.tags.valueof(code) for code in ((283, 282) if orientation in range(5, 9) else (282, 283))]
    if all(pair and all(pair) for pair in resolution):
        metadata["resolution"] = {"resolution": tuple(resolution), "resolutionunit": key.resolutionunit}
    if series.kind == "imagej" or file.is_imagej:
        metadata["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in _IMAGEJ_LAYOUT}
    elif series.kind == "ome":
        metadata["ome"] = tiff_ome.of_one_image(file.ome_metadata, series, file)
    elif file.is_shaped and series.kind != "page":
        stated = file.shaped_metadata[min(file.series.index(series), len(file.shaped_metadata) - 1)]
        metadata["shaped"] = {k: v for k, v in stated.items() if k not in ("shape", "truncated")}
    elif key.description and not (key.is_ome or key.is_shaped):
        metadata["description"] = key.description
    return metadata


def spacing(metadata: dict[str, Any]) -> dict[str, float]:
    """A voxel's sides in micrometres, if ImageJ's or OME's description gives them."""
    sides: dict[str, tuple[Any, Any]] = {}
    if "ome" in metadata:
        stated = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', metadata["ome"]))
        sides = {letter: (stated.get(letter), stated.get(f"{letter}Unit", "um")) for letter in "XYZ"}
    elif "imagej" in metadata and "resolution" in metadata:
        (x, y), unit = metadata["resolution"]["resolution"], metadata["imagej"].get("unit")
        sides = {"X": (x[1] / x[0], unit), "Y": (y[1] / y[0], unit), "Z": (metadata["imagej"].get("spacing"), unit)}
    return micrometres(sides)


def options(target: Target) -> dict[str, Any]:
    """Keywords for `tifffile.imwrite`."""
    like, shape = target.like, target.axes.array_shape
    meta = like.metadata if like.format == "tif" else {}
    letters = meta["axes"] if target.native else target.axes.letters
    if not target.native:
        letters = "".join(c if c in "YXC" or (like.names_axes and c in "TZE") else "Q" for c in letters).replace(
            "XC", "XS"
        )
    samples = shape[letters.index("S")] if "S" in letters else 1
    colours = like.colours or ("rgb" if samples == 3 else "grey")
    photometric, inks = {"rgb": ("rgb", 3), "cmyk": ("separated", 4)}.get(colours, ("minisblack", 1))
    if samples < inks:
        photometric, inks = "minisblack", 1
    keywords: dict[str, Any] = {"photometric": photometric, "software": "refsep", "ome": False}
    if samples > 1:
        keywords["planarconfig"] = "contig" if letters.endswith("S") else "separate"
        stated = meta.get("extrasamples", ())
        guessed = [0] * (samples - inks - like.alpha) + [2] * like.alpha
        keywords["extrasamples"] = stated if target.native and len(stated) == samples - inks else guessed
    if "resolution" in meta:
        keywords |= meta["resolution"]
    elif like.dpi:
        keywords |= {"resolution": like.dpi, "resolutionunit": "inch"}
    elif like.spacing.keys() >= {"X", "Y"} and all(1 < 1e4 / like.spacing[a] < 2**32 for a in "XY"):
        keywords |= {"resolution": tuple(1e4 / like.spacing[a] for a in "XY"), "resolutionunit": "centimeter"}
    if like.icc and not target.is_map:
        keywords["iccprofile"] = like.icc
    keywords["extratags"] = _inherited(meta.get("tags", {}), target)
    keywords["bigtiff"] = target.nbytes > 2**32 - 2**26 or meta.get("big", False)
    keywords["metadata"] = {"axes": letters}
    if target.native and "imagej" in meta and target.dtype.str[1:] in ("u1", "u2", "i2", "f4"):
        if letters.lstrip("TZC") in ("YX", "YXS") and (samples == 1 or target.dtype == "u1"):
            keywords |= {"imagej": True, "metadata": meta["imagej"] | {"axes": letters}}
            keywords |= (
                {"colormap": meta["colormap"], "photometric": None}
                if "colormap" in meta and target.dtype == "u1"
                else {}
            )
        else:
            keywords["metadata"] |= {k: v for k, v in meta["imagej"].items() if isinstance(v, str | int | float)}
    elif target.native and "ome" in meta:
        pages = math.prod(n for letter, n in zip(letters, shape, strict=True) if letter not in "YXS")
        keywords |= {"metadata": None, "description": tiff_ome.inherited(meta["ome"], target.dtype.name, pages)}
    elif target.native and "description" in meta:
        keywords |= {"metadata": None, "description": meta["description"].encode()}
    elif like.place and "shaped" not in meta and letters.strip("S") == "YX":
        keywords["metadata"] = None
    elif target.native:
        keywords["metadata"] = meta.get("shaped", {}) | keywords["metadata"]
    elif ome := tiff_ome.fresh(target):
        keywords |= ome
    elif credits.CAPTION in like.credits and not target.is_map and letters.strip("S") == "YX":
        keywords |= {"metadata": None, "description": like.credits[credits.CAPTION]}
    return keywords


def _inherited(tags: dict[int, tuple[Any, ...]], target: Target) -> list[tuple[Any, ...]]:
    if target.is_map:
        return [tag for code, tag in tags.items() if code in GEO_TAGS]
    stated = {code: text for code, text in target.like.credits.items() if code != credits.CAPTION}
    tags = {
        code: (code, 1 if code == credits.XMP else 2, len(text), text, True) for code, text in stated.items()
    } | tags
    if GDAL_TAG in tags:
        # With rasterio, a true scale and offset are set afterwards.
        rescaled = target.signed or target.like.metadata.get("recoloured")
        untrue = rb'name="STATISTICS_' + (rb'|role="(scale|offset)"' if rescaled else b"")
        items = re.sub(rb"<Item [^>]*(" + untrue + rb")[^<]*</Item>\s*", b"", tags[GDAL_TAG][3])
        tags[GDAL_TAG] = (GDAL_TAG, 2, 0, items, True)
    if target.nodata is not None:
        tags[NODATA_TAG] = (NODATA_TAG, 2, 0, str(target.nodata).removesuffix(".0"), True)
    return list(tags.values())
