"""Gatan's DM3 and DM4, whose tags ncempy reads. Values are the detector's counts."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.files import choosing
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, extra, micrometres
from refsep.files.raw import RawArray

_TYPES = {
    1: "<i2",
    2: "<f4",
    3: "<c8",
    6: "u1",
    7: "<i4",
    9: "i1",
    10: "<u2",
    11: "<u4",
    12: "<f8",
    13: "<c16",
    14: "?",
}
_COLOUR = (8, 23)
"""Blue, green, red and a byte that is not used. The first image is a thumbnail of this type, if there is another."""


def _images(tags: dict[str, Any]) -> list[dict[str, Any]]:
    """Each image's own tags."""
    starts = [
        key.removesuffix("ImageData.DataType")
        for key in tags
        if re.fullmatch(r"\.ImageList\.\d+\.ImageData\.DataType", key)
    ]
    return [
        {
            key.removeprefix(start).removeprefix("ImageData."): value
            for key, value in tags.items()
            if key.startswith(start)
        }
        for start in starts
    ]


def _shape(image: dict[str, Any]) -> tuple[int, ...]:
    return tuple(int(value) for key, value in image.items() if key.startswith("Dimensions."))[::-1]


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with extra("ncempy.io.dm", "microscopy", "DM3 and DM4").fileDM(path, on_memory=False) as file:
        images = _images(file.allTags)
    images = images[1:] if images[1:] and images[0]["DataType"] in _COLOUR else images
    entries = {Entry(str(k), _shape(image)): image for k, image in enumerate(images, 1)}
    image = entries[entry := choosing.chosen(list(entries), dataset)]
    kind, start = int(image["DataType"]), int(image["Data.arrayOffset"])
    letters = "YX".rjust(len(entry.shape), "Z")[-len(entry.shape) :]
    if kind in _COLOUR:
        stored = RawArray(path, start, (*entry.shape, 4), np.dtype("u1")).opened()
        array: Any = Lazy(
            (*entry.shape, 3), "u1", lambda index: stored[index[:-1]][..., 2::-1][..., index[-1]]
        ).opened()
    elif kind in _TYPES:
        array = RawArray(path, start, entry.shape, np.dtype(_TYPES[kind])).opened()
    else:
        raise unsupported(f"its data type {kind}", "convert it to real numbers in DigitalMicrograph")
    layout, colours = Axes(letters + "C" * (kind in _COLOUR), array.shape), "rgb" if kind in _COLOUR else "grey"
    picture = Picture(path, "dm", array, layout, colours=colours, names_axes=True, dataset=entry.name)
    sides = [[image.get(f"Calibrations.Dimension.{k}.{key}") for key in ("Scale", "Units")] for k in (1, 2, 3)]
    picture.spacing = micrometres({letter: (side, unit) for letter, (side, unit) in zip("XYZ", sides, strict=True)})
    return picture
