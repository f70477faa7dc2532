"""The page's shapes, as `static/shapes.js` holds them: from region files, and into them."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.errors import RefsepError, UsageError
from refsep.files import mask_file, regions
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.marks.shapes import rectangle

Shape = dict[str, Any]
ROLES = {"pattern": "mask", "keep": "keep", "within": "within"}
"""With the option that reads a file of each."""


def checked(sent: Any, planes: int) -> list[Shape]:
    try:
        shapes = [
            {"kind": each["kind"], "role": each["role"], "plane": each["plane"], "points": each["points"]}
            for each in sent
        ]
        sound = all(
            each["role"] in ROLES
            and type(each["plane"]) is int
            and 0 <= each["plane"] < planes
            and len(each["points"]) > 2
            and all(type(x) is type(y) is int and max(abs(x), abs(y)) < 2**40 for x, y in each["points"])
            for each in shapes
        )
    except (LookupError, TypeError, ValueError):
        sound = False
    if not sound:
        raise UsageError("each shape needs a role, a plane of the image, and three or more corners")
    return shapes


def write(path: Path, shapes: list[Shape], image: Picture) -> None:
    """They are of one role."""
    rings = [(each["points"], each["plane"] * (each["role"] != "within")) for each in shapes]
    regions.write_labelme(path, rings, shapes[0]["role"], image.path, image.shape[1:3])


def loaded(path: Path, role: str, image: Picture) -> list[dict[str, Any]]:
    try:
        with reading():
            outlines = regions.read(path, image.shape[1:3]) if path.suffix.lower() in regions.SUFFIXES else []
        if not outlines or any(region.kind != "area" or len(region.parts) > 1 for region in outlines):
            raise RefsepError("the page can edit only a region file of boxes and polygons, with no holes")
        return [
            _shape(region.parts[0], image) | {"role": role, "plane": mask_file.plane_of(region.place, image, 0)}
            for region in outlines
        ]
    except RefsepError as error:
        raise RefsepError(f"{path}: {error}") from error


def _shape(ring: np.ndarray, image: Picture) -> dict[str, Any]:
    corners = ring.round().clip(0, image.shape[2:0:-1]).astype(int)
    box = rectangle(*corners.min(0), *corners.max(0)).astype(int)
    if {*map(tuple, corners)} == {*map(tuple, box)}:
        return {"kind": "box", "points": box.tolist()}
    return {"kind": "polygon", "points": corners.tolist()}
