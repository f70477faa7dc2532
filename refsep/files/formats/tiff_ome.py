"""OME-XML: which of a file's images are its own, and the description that an output gets."""

import math
import re
import uuid
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from refsep.files.failures import cut_short
from refsep.files.picture import Target

_TYPES = {"float32": "float", "float64": "double"}
_LEAST_PAGE, _QUICKLY_LISTED = 16, 2**17


def _only(root: ElementTree.Element, kept: list[ElementTree.Element]) -> str:
    """Without the other images, nor the plates that would point to them."""
    space = root.tag.removesuffix("OME")
    if len(kept) < len(root.findall(f"{space}Image")):
        others = {f"{space}{name}" for name in ("Image", "Plate", "Screen", "Dataset", "Project")}
        root[:] = [item for item in root if item in kept or item.tag not in others]
    return ElementTree.tostring(root, encoding="unicode")


def _require_room(images: list[ElementTree.Element], files: list[Path]) -> None:
    """tifffile lists every plane that is claimed before it looks for any."""

    def count(element: ElementTree.Element, name: str) -> int:
        return int(value) if (value := element.get(name, "").strip()).isdecimal() else 1

    claimed = 0
    for pixels in (each for image in images for each in image.findall("{*}Pixels")):
        ends = [count(data, "IFD") + count(data, "PlaneCount") for data in pixels.findall("{*}TiffData")]
        claimed += max([math.prod(count(pixels, f"Size{letter}") for letter in "ZCT"), *ends])
    size = sum(path.stat().st_size for path in files if path.is_file())
    if claimed > max(size // _LEAST_PAGE, _QUICKLY_LISTED):
        raise cut_short(f"its {size} bytes cannot hold the {claimed} planes that it claims")


def opening(file: Any) -> tuple[dict[str, Any], list[str]]:
    """tifffile's keywords for a file of a set, each of which describes the images of all; and any warning.

    An image with no plane in this file is left out. Another file is read only if it lies in the same folder.
    """
    if not file.is_ome:
        return {}, []
    try:
        root = ElementTree.fromstring(file.ome_metadata)
    except ElementTree.ParseError:
        return {}, []
    if "FileName" not in file.ome_metadata:
        _require_room(root.findall("{*}Image"), [Path(file.filehandle.path)])
        return {}, []

    def is_here(link: ElementTree.Element) -> bool:
        return link.text == root.get("UUID") if "UUID" in root.attrib else link.get("FileName") == file.filename

    links = {image: image.findall("{*}Pixels/{*}TiffData/{*}UUID") for image in root.findall("{*}Image")}
    own = [image for image, named in links.items() if not named or any(map(is_here, named))]
    others = [link.get("FileName", "") for image in own for link in links[image] if not is_here(link)]
    # Micro-Manager's own index would gather every position in the folder.
    if not own or any(re.search(r"[/\\:]", name.removeprefix("./")) for name in others):
        said = "its OME-XML points to files that are not followed: only its own pages are read"
        return {"is_ome": False, "is_mmstack": False}, [said]
    _require_room(own, [Path(file.filehandle.dirname, name) for name in {file.filename, *others}])
    said = f"it is one of a set, and planes are read from {len(set(others))} file(s) beside it too"
    return {"omexml": _only(root, own), "is_mmstack": False}, [said] * bool(others)


def of_one_image(text: str, series: Any, file: Any) -> str:
    root = ElementTree.fromstring(text)
    images = root.findall("{*}Image")
    # tifffile leaves out an image of which it finds no plane, and so may number them otherwise.
    named = [image for image in images if image.get("Name") == series.name]
    return _only(root, [images[file.series.index(series)] if len(images) == len(file.series) else (named or images)[0]])


def inherited(text: str, type_name: str, pages: int) -> bytes:
    """With every plane in order in this one file."""
    root = ElementTree.fromstring(text)
    space = root.tag.removesuffix("OME")
    root.attrib.pop("UUID", None)
    pixels = root.find(f"{space}Image/{space}Pixels")
    assert pixels is not None
    pixels.set("Type", _TYPES.get(type_name, type_name))
    for name in ("BigEndian", "SignificantBits"):
        pixels.attrib.pop(name, None)
    for data in pixels.findall(f"{space}TiffData"):
        pixels.remove(data)
    data = ElementTree.Element(f"{space}TiffData", IFD="0", PlaneCount=str(pages))
    pixels.insert(len(pixels.findall(f"{space}Channel")), data)
    ElementTree.register_namespace("", space.strip("{}"))
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)


def _letters(letters: str) -> str:
    """In OME's terms. What it has no axis for becomes a subdivision of another, which its "modulo" note names."""
    letters = letters.replace("ZZ", "TZ").replace("XC", "XS")
    letters = letters if "C" in letters else letters.replace("E", "C", 1)
    return "".join(c if c in "TZCYXSEAPR" else "Q" for c in letters)


def fresh(target: Target) -> dict[str, Any]:
    """tifffile's keywords for an image from another format that knows its axes or sizes, if OME can describe it."""
    like, shape, letters = target.like, target.axes.array_shape, _letters(target.axes.letters)
    if target.is_map or not (like.spacing or like.names_axes):
        return {}
    samples, rows, cols = shape[-1] if "S" in letters else 1, *target.axes.shape[1:3]
    try:
        pages = math.prod(shape) // (rows * cols * samples)
        tifffile.OmeXml().addimage(target.dtype, shape, (pages, 1, 1, rows, cols, samples), axes=letters)
    except (tifffile.OmeXmlError, ValueError):
        return {}
    metadata: dict[str, Any] = {"axes": letters, "Creator": "refsep"}
    metadata["UUID"] = str(uuid.uuid5(uuid.NAMESPACE_URL, ascii(target.path.name)))
    metadata |= {f"PhysicalSize{letter}": size for letter, size in like.spacing.items()}
    if like.interval:
        metadata["TimeIncrement"] = float(like.interval)
    if like.unit:
        metadata["Channel"] = {"Name": re.sub(r"[\0-\x1f]", " ", f"{like.dataset} ({like.unit})")}
    return {"ome": True, "metadata": metadata}
