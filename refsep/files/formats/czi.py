"""Zeiss's CZI, through pylibCZIrw: one scene at full resolution, with its tiles put together."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from refsep.engine.axes import Axes
from refsep.files import choosing
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.lazy import Index, Lazy
from refsep.files.picture import Picture, extra, micrometres

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_LETTERS = str.maketrans("RH", "AP")
"""Rotation and phase, as OME names them."""


def _spacing(file: Any) -> dict[str, float]:
    distances = ElementTree.fromstring(file.raw_metadata or "<none/>").iterfind("Metadata/Scaling/Items/Distance")
    return micrometres({item.get("Id", ""): (item.findtext("Value"), "m") for item in distances})


def _first_places(file: Any) -> dict[str, int]:
    """A file that was cut out of another keeps its numbers, and the library's bounds do not show that."""
    least: dict[str, int] = {}

    def note(index: int, block: Any) -> bool:
        for letter, place in block.coordinate.to_dict().items():
            least[letter] = min(least.get(letter, place), place)
        return True

    file.enumerate_subblocks(note)
    return {letter: place for letter, place in least.items() if letter != "S"}


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    file = extra("pylibCZIrw.czi", "microscopy", "CZI").CziReader(str(path))
    scenes = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle_no_pyramid}
    entries = {Entry(str(k), (box.h, box.w)): (scene, box) for k, (scene, box) in enumerate(scenes.items(), 1)}
    entry = choosing.chosen(list(entries), dataset)
    (scene, box), kinds, bounds = entries[entry], set(file.pixel_types.values()), file.total_bounding_box
    if len(kinds) > 1 or not kinds <= set(_TYPES):
        raise unsupported(f"a CZI with pixels of type {' and '.join(sorted(kinds))}", "export its channels from ZEN")
    (kind,) = kinds
    lead = {letter: bounds[letter][1] for letter in "BVIHRTZC" if bounds.get(letter, (0, 1))[1] > 1}
    first = _first_places(file)
    coloured = kind.startswith("Bgr")

    def fetch(index: Index) -> np.ndarray:
        spans, (rows, cols, *colours) = index[: len(lead)], index[len(lead) :]
        out = np.empty([span.stop - span.start for span in index], _TYPES[kind])
        region = (box.x + cols.start, box.y + rows.start, cols.stop - cols.start, rows.stop - rows.start)
        for place in np.ndindex(out.shape[: len(lead)]):
            plane = first | {a: first.get(a, 0) + span.start + k for a, span, k in zip(lead, spans, place, strict=True)}
            out[place] = file.read(region, plane, scene)[..., ::-1][..., colours[0] if coloured else 0]
        return out

    shape = (*lead.values(), box.h, box.w, *[3] * coloured)
    letters = "".join(lead).translate(_LETTERS)
    letters = letters.replace("C", "E") + "YXC" if coloured else letters + "YX"
    array, colours = Lazy(shape, _TYPES[kind], fetch).opened(), "rgb" if coloured else "grey"
    return Picture(
        path,
        "czi",
        array,
        Axes(letters, shape),
        colours=colours,
        spacing=_spacing(file),
        names_axes=True,
        dataset=entry.name,
    )
