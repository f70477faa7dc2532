"""Regions drawn in ImageJ, LabelMe, QuPath and napari."""

import base64
import io
import json
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from refsep.errors import RefsepError
from refsep.files import atomic, limits, text
from refsep.marks import shapes
from refsep.marks.pieces import Piece

SUFFIXES = (".roi", ".zip", ".json", ".geojson", ".csv", ".tsv", ".txt")
DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class Region:
    kind: str
    """`area` for rings, `line` for a path, `points`, or `bitmap` for a corner and then its pixels."""
    parts: list[np.ndarray]
    label: str | None = None
    place: tuple[tuple[str, int], ...] = ()
    """Its index along the axes of a stack, by their letters. `plane` counts planes, `*` counts ImageJ's
    slices, and `Q` takes axes in order."""
    crs: str | None = None
    """Its coordinate system, such as `EPSG:32633`. It is empty for GeoJSON that names none, and None for pixels."""

    def piece(self, shape: tuple[int, int]) -> Piece | None:
        if self.kind == "area":
            return shapes.polygon(self.parts, shape)
        if self.kind == "bitmap":
            return shapes.points(np.argwhere(self.parts[1])[:, ::-1] + self.parts[0][0], shape)
        return (shapes.line if self.kind == "line" else shapes.points)(self.parts[0], shape)


def read(path: Path, shape: tuple[int, int]) -> list[Region]:
    if path.suffix.lower() in (".roi", ".zip"):
        regions = list(_imagej(path))
    elif (content := text.read_text(path)).lstrip()[:1] in ("{", "["):
        data = text.parse_json(content)
        regions = list(_labelme(data, shape) if isinstance(data, dict) and "shapes" in data else _geojson(data))
    else:
        regions = list(_napari(text.parse_table(content)))
    count = sum(len(part) for region in regions for part in region.parts)
    if count > limits.MAX_POINTS:
        raise RefsepError(f"it has {count} points, and the limit is {limits.MAX_POINTS}: export it as a mask image")
    if not all((abs(part) < 1e12).all() for region in regions for part in region.parts):
        raise RefsepError("a point's coordinate is not a finite number: export it again")
    return regions


def write_labelme(path: Path, rings: list[tuple[Any, int]], label: str, image: Path, shape: tuple[int, int]) -> None:
    """Polygons, each with its plane. The format states the image's size, so none is laid on another by mistake."""
    common = {"label": label, "shape_type": "polygon", "flags": {}}
    drawn = [
        common | {"points": np.asarray(ring).tolist()} | ({"plane": plane} if plane else {}) for ring, plane in rings
    ]
    content: dict[str, Any] = {
        "version": "5.0.0",
        "flags": {},
        "shapes": drawn,
        "imagePath": os.path.relpath(image, path.parent),
    }
    content |= {"imageData": None, "imageHeight": shape[0], "imageWidth": shape[1]}
    with atomic.replacing(path) as draft:
        draft.write_text(json.dumps(content) + "\n", encoding="ascii")


def _points(values: Any) -> np.ndarray:
    return np.array([point[:2] for point in values], "f8").reshape(-1, 2)


def _imagej(path: Path) -> Iterator[Region]:
    import roifile

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = [
                i for i in archive.infolist() if i.filename.lower().endswith(".roi") and "__MACOSX" not in i.filename
            ]
            if sum(item.file_size for item in names) > limits.MAX_TEXT_BYTES:
                raise RefsepError(f"it unpacks to over the limit of {limits.MAX_TEXT_BYTES >> 20} MB")
            files = [(Path(item.filename).stem, archive.read(item)) for item in names]
    else:
        files = [(path.stem, path.read_bytes())]
    for name, data in files:
        roi = roifile.ImagejRoi.frombytes(data)
        parts = [_points(part) for part in roi.coordinates(multi=True)]
        kind = {"LINE": "line", "POLYLINE": "line", "FREELINE": "line", "ANGLE": "line", "POINT": "points"}.get(
            roi.roitype.name, "area"
        )
        if roi.roitype.name in ("OVAL", "RECT") and not roi.composite:
            box = shapes.rectangle(roi.left, roi.top, roi.right, roi.bottom)
            if roi.subpixelrect:
                box = shapes.rectangle(roi.xd, roi.yd, roi.xd + roi.widthd, roi.yd + roi.heightd)
            parts = [shapes.ellipse(box) if roi.roitype.name == "OVAL" else box]
        positions = {"Z": roi.z_position, "T": roi.t_position, "*": roi.position}
        place = tuple((letter, index - 1) for letter, index in positions.items() if index > 0)
        yield Region(kind, parts if kind == "area" else [parts[0] + 0.5], roi.name or name, place)


def _labelme(data: dict[str, Any], shape: tuple[int, int]) -> Iterator[Region]:
    size = (data.get("imageHeight") or shape[0], data.get("imageWidth") or shape[1])
    if tuple(map(float, size)) != shape:
        raise RefsepError(f"it was drawn on {size[1]}x{size[0]} pixels, and the image is {shape[1]}x{shape[0]}")
    for item in data["shapes"]:
        kind, points = item.get("shape_type") or "polygon", _points(item["points"])
        place = (("plane", item["plane"]),) if type(item.get("plane")) is int else ()
        region = Region("area", [points], str(item.get("label") or "") or None, place)
        if kind == "rectangle" and len(points) == 2:
            region = replace(region, parts=[shapes.rectangle(*points.ravel())])
        elif kind == "circle":
            radius = np.hypot(*(points[1] - points[0]))
            region = replace(region, parts=[shapes.ellipse(shapes.rectangle(*points[0] - radius, *points[0] + radius))])
        elif kind == "mask":
            from PIL import Image

            with Image.open(io.BytesIO(base64.b64decode(item["mask"]))) as bitmap:
                if bitmap.height > 2 * shape[0] or bitmap.width > 2 * shape[1]:
                    raise RefsepError("it holds a mask that is larger than the image")
                region = replace(region, kind="bitmap", parts=[points, np.asarray(bitmap.convert("L")) > 0])
        elif kind in ("line", "linestrip", "point", "points"):
            region = replace(region, kind="line" if "line" in kind else "points")
        elif kind not in ("polygon", "rectangle", "oriented_rectangle"):
            raise RefsepError(f"it has a shape of the unknown type {kind!r}: draw it as a polygon")
        yield region


def _crs(member: Any) -> str:
    name = str((member.get("properties") or {}).get("name", ""))
    if not (match := re.search(r"(EPSG|ESRI)\D*?(?:[:/][\d.]*[:/])?(\d+)$|CRS:?84$", name, re.IGNORECASE)):
        raise RefsepError(f"its CRS, {name or member.get('type')}, has no EPSG code: export it in degrees")
    return f"{match[1].upper()}:{match[2]}" if match[1] else DEGREES


def _geojson(data: Any, label: str | None = None, crs: str | None = "") -> Iterator[Region]:
    if isinstance(data, list):
        for item in data:
            yield from _geojson(item, label, crs)
        return
    kind = data.get("type") if isinstance(data, dict) else None
    crs = _crs(data["crs"]) if kind and data.get("crs") else crs
    if kind in ("FeatureCollection", "GeometryCollection"):
        yield from _geojson(data["features" if kind == "FeatureCollection" else "geometries"], label, crs)
    elif kind == "Feature":
        properties = data.get("properties") or {}
        named = properties.get("classification")
        if isinstance(named, dict):
            named = named.get("name") or ": ".join(named.get("names", ()))
        name = named or properties.get("name") or properties.get("label")
        by_qupath = not crs and (
            "objectType" in properties or "object_type" in properties or "classification" in properties
        )
        yield from _geojson(data.get("geometry") or [], None if name is None else str(name), None if by_qupath else crs)
    elif kind in ("Polygon", "MultiPolygon", "LineString", "MultiLineString", "Point", "MultiPoint"):
        plane = data.get("plane") or {}
        place = tuple((letter, int(plane[letter.lower()])) for letter in "ZT" if letter.lower() in plane)
        for part in data["coordinates"] if kind.startswith("Multi") else [data["coordinates"]]:
            if "Polygon" in kind:
                yield Region("area", [_points(ring) for ring in part], label, place, crs)
            else:
                yield Region(
                    "line" if "Line" in kind else "points",
                    [_points(part if "Line" in kind else [part])],
                    label,
                    place,
                    crs,
                )
    else:
        raise RefsepError("it is neither LabelMe JSON nor GeoJSON")


def _napari(table: list[list[str]]) -> Iterator[Region]:
    header = [re.sub(r"[ _]", "-", name.lower()) for name in table[0]] if table else []
    axes = [header.index(name) for name in sorted(header) if re.fullmatch(r"axis--?\d", name)]
    if len(axes) < 2 or "index" not in header or len(set(header) - {""}) < len([name for name in header if name]):
        raise RefsepError("it is not a napari shapes table, with one column each of index, shape-type, axis-0, axis-1")
    if "vertex-index" in header and "shape-type" not in header:
        raise RefsepError("its column shape-type is missing: save the Shapes layer again")
    groups: dict[str, list[dict[str, Any]]] = {}
    for row in table[1:]:
        cells: dict[str, Any] = dict(zip(header, row, strict=False))
        try:
            cells["at"] = [text.number(row[column]) for column in axes]
            cells["order"] = text.number(cells.get("vertex-index") or "0")
            if any(row[len(header) :]):
                raise ValueError
        except (ValueError, IndexError):
            raise RefsepError(f"the row {','.join(row)!r} does not have a number under each axis") from None
        groups.setdefault(cells["index"], []).append(cells)
    for rows in groups.values():
        at = np.array([cells["at"] for cells in sorted(rows, key=lambda cells: cells["order"])])
        # napari puts whole numbers at pixel centres, and the row first.
        points, kind = at[:, :-3:-1] + 0.5, rows[0].get("shape-type", "points").lower()
        kinds = {
            "path": "line",
            "line": "line",
            "points": "points",
            "polygon": "area",
            "rectangle": "area",
            "ellipse": "area",
        }
        if kind not in kinds:
            raise RefsepError(f"it has a shape of the unknown type {kind!r}: draw it as a polygon")
        place = tuple(("Q", round(index)) for index in at[0, :-2])
        label = rows[0].get("label") or rows[0].get("name") or None
        yield Region(kinds[kind], [shapes.ellipse(points) if kind == "ellipse" else points], label, place)
