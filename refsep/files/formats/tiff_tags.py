"""The TIFF metadata that an output inherits: resolution, profile, georeferencing, and ImageJ's and OME's."""

import math
from typing import Any

from refsep.files.picture import Target

GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
NODATA_TAG = 42113
_DESCRIPTIVE_TAGS = (269, 271, 272, 285, 315, 318, 319, 332, 700, 33432, 42112, NODATA_TAG)
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges")
_OME_TYPES = {"float32": "float", "float64": "double"}


def collected(file: Any) -> dict[str, Any]:
    series = file.series[0]
    key = series.keyframe
    tags = {}
    for code in (*GEO_TAGS, *_DESCRIPTIVE_TAGS):
        if tag := key.tags.get(code):
            value = tag.value.encode() if isinstance(tag.value, str) else tag.value
            tags[code] = (code, int(tag.dtype), tag.count, value, True)
    found = {"tags": tags, "axes": series.axes, "tile": key.tile and key.tile[-2:], "big": file.is_bigtiff}
    found |= {"compression": int(key.compression), "extrasamples": tuple(key.extrasamples)}
    resolution = [key.tags.valueof(code) for code in (282, 283)]
    if all(pair and all(pair) for pair in resolution):
        found["resolution"] = {"resolution": tuple(resolution), "resolutionunit": key.resolutionunit}
    if series.kind == "imagej" or file.is_imagej:
        found["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in _IMAGEJ_LAYOUT}
    elif series.kind == "ome":
        found["ome"] = file.ome_metadata
    elif file.is_shaped:
        found["shaped"] = {k: v for k, v in file.shaped_metadata[0].items() if k not in ("shape", "truncated")}
    elif key.description:
        found["description"] = key.description
    return found


def options(target: Target) -> dict[str, Any]:
    """Keywords for `tifffile.imwrite`."""
    like, shape = target.like, target.axes.array_shape
    meta = like.metadata if like.format == "tif" else {}
    letters = meta["axes"] if target.native else target.axes.letters
    if not target.native:
        letters = "".join(c if c in "YXC" else "Q" for c in letters).replace("XC", "XS")
    samples = shape[letters.index("S")] if "S" in letters else 1
    colours = like.colours or ("rgb" if samples == 3 else "grey")
    photometric, inks = {"rgb": ("rgb", 3), "cmyk": ("separated", 4)}.get(colours, ("minisblack", 1))
    if samples < inks:
        photometric, inks = "minisblack", 1
    found: dict[str, Any] = {"photometric": photometric, "software": "refsep", "ome": False}
    if samples > 1:
        found["planarconfig"] = "contig" if letters.endswith("S") else "separate"
        stated = meta.get("extrasamples", ())
        guessed = [0] * (samples - inks - like.alpha) + [2] * like.alpha
        found["extrasamples"] = stated if target.native and len(stated) == samples - inks else guessed
    if "resolution" in meta:
        found |= meta["resolution"]
    elif like.dpi:
        found |= {"resolution": like.dpi, "resolutionunit": "inch"}
    if like.icc and not target.is_map:
        found["iccprofile"] = like.icc
    found["extratags"] = [tag for code, tag in meta.get("tags", {}).items() if code in GEO_TAGS or not target.is_map]
    found["bigtiff"] = target.nbytes > 2**32 - 2**26 or meta.get("big", False)
    found["metadata"] = {"axes": letters}
    if target.native and "imagej" in meta and target.dtype.str[1:] in ("u1", "u2", "i2", "f4"):
        if letters.lstrip("TZC") in ("YX", "YXS") and (samples == 1 or target.dtype == "u1"):
            found |= {"imagej": True, "metadata": meta["imagej"] | {"axes": letters}}
            found |= (
                {"colormap": meta["colormap"], "photometric": None}
                if "colormap" in meta and target.dtype == "u1"
                else {}
            )
        else:
            found["metadata"] |= {k: v for k, v in meta["imagej"].items() if isinstance(v, str | int | float)}
    elif target.native and "ome" in meta:
        pages = math.prod(n for letter, n in zip(letters, shape, strict=True) if letter not in "YXS")
        found |= {"metadata": None, "description": _ome(meta["ome"], target.dtype.name, pages)}
    elif target.native and "description" in meta:
        found |= {"metadata": None, "description": meta["description"].encode()}
    elif target.native:
        found["metadata"] = meta.get("shaped", {}) | found["metadata"]
    return found


def _ome(text: str, type_name: str, pages: int) -> bytes:
    """The input's OME-XML, for its first image alone, with every plane in order in this one file."""
    from xml.etree import ElementTree

    root = ElementTree.fromstring(text)
    space = root.tag.removesuffix("OME")
    root.attrib.pop("UUID", None)
    for image in root.findall(f"{space}Image")[1:]:
        root.remove(image)
    pixels = root.find(f"{space}Image/{space}Pixels")
    assert pixels is not None
    pixels.set("Type", _OME_TYPES.get(type_name, type_name))
    for name in ("BigEndian", "SignificantBits"):
        pixels.attrib.pop(name, None)
    for data in pixels.findall(f"{space}TiffData"):
        pixels.remove(data)
    data = ElementTree.Element(f"{space}TiffData", IFD="0", PlaneCount=str(pages))
    pixels.insert(len(pixels.findall(f"{space}Channel")), data)
    ElementTree.register_namespace("", space.strip("{}"))
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
