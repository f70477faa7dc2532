"""The file that `--mask` names, of regions or a painted image, as labelled pieces on an image."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from refsep.errors import RefsepError
from refsep.files import geo, images, limits, regions
from refsep.files.choosing import Unclear
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.marks import painted
from refsep.marks.pieces import Piece
from refsep.threads import spans


def read(path: Path, image: Picture, plane: int, labels: bool) -> list[Piece]:
    """`plane` is where a mark lies that does not say. Unless `labels` is set, they need not be told apart."""
    with reading():
        if path.suffix.lower() in regions.SUFFIXES:
            return _from_regions(_in_pixels(regions.read(path, image.shape[1:3]), image), image, plane)
        return _from_image(path, image, plane, labels)


def _in_pixels(shapes: list[regions.Region], image: Picture) -> list[regions.Region]:
    """GeoJSON that names no CRS may be in degrees, in the image's own CRS or in pixels: the first that lies on it."""
    parts = [part for region in shapes if region.crs is not None for part in region.parts if len(part)]
    if not parts:
        return shapes
    points, stated = np.concatenate(parts), next((region.crs for region in shapes if region.crs), None)
    may_be_degrees = bool((abs(points) <= (180, 90)).all())
    if not (image.place and image.place.placing["transform"]):
        # No one marks less than a pixel.
        if stated or (may_be_degrees and 0 < np.ptp(points, axis=0).max() < 1):
            way_out = "draw it in pixels" if geo.available() else "a GeoTIFF needs pip install 'refsep[geo]'"
            raise RefsepError(
                f"it is in map coordinates ({stated or 'degrees'}), and the image is on no map: {way_out}"
            )
        return shapes
    guesses = [regions.DEGREES] * (may_be_degrees and bool(image.place.placing["crs"])) + [None]
    for crs in [stated] if stated else guesses:
        there = geo.to_pixels(points, crs, image.place)
        if np.isfinite(there).all() and (there.max(0) > 0).all() and (there.min(0) < image.shape[2:0:-1]).all():
            return [
                replace(each, parts=[geo.to_pixels(part, crs, image.place) for part in each.parts]) for each in shapes
            ]
    if stated or (may_be_degrees and 0 < np.ptp(points, axis=0).max() < 1):
        raise RefsepError(f"its regions, in map coordinates ({stated or 'degrees'}), lie outside the image")
    return shapes


def _from_regions(shapes: list[regions.Region], image: Picture, plane: int) -> list[Piece]:
    pieces = []
    for number, region in enumerate(shapes, 1):
        if piece := region.piece(image.shape[1:3]):
            label = region.label or str(number)
            pieces.append(replace(piece, label=label, plane=plane_of(region.place, image, plane)))
    if shapes and not pieces:
        raise RefsepError(f"its regions lie outside the image's {image.shape[2]}x{image.shape[1]} pixels")
    return pieces


def plane_of(place: tuple[tuple[str, int], ...], image: Picture, default: int) -> int:
    lengths, named = image.axes.planes, dict(place)
    letters = [letter for letter in image.axes.letters if letter not in "YXC"]
    if not place or image.shape[0] == 1:
        return default
    if "plane" in named:
        lengths, indices = (image.shape[0],), [named["plane"]]
    elif "Q" in named:
        # napari gives the channels an axis too, unless they are colours or were split into layers.
        along = [letter for letter in image.axes.letters if letter not in "YX"]
        given = [index for _, index in place]
        if len(given) == len(along):
            given = [index for letter, index in zip(along, given, strict=True) if letter != "C"]
        indices = ([0] * len(lengths) + given)[-len(lengths) :]
    elif "*" in named and len(named) == 1:
        # ImageJ counts a hyperstack's channels as slices too.
        channels = image.shape[3] if "C" in image.axes.letters[:-1] else 1
        lengths, indices = (image.shape[0],), [named["*"] // channels]
    elif len(lengths) == 1:
        indices = [max(named.get("Z", 0), named.get("T", 0))]
    else:
        indices = [named.get(letter, 0) for letter in letters]
    if not all(0 <= index < length for index, length in zip(indices, lengths, strict=True)):
        raise RefsepError(f"a region lies on a plane that the image, with its {image.shape[0]}, does not have")
    return int(np.ravel_multi_index(indices, lengths))


def _from_image(path: Path, image: Picture, plane: int, labels: bool) -> list[Piece]:
    try:
        mask = images.open_image(path)
    except Unclear:
        raise RefsepError("it holds several images: save the mask in a file of its own") from None
    if mask.shape[1:3] != image.shape[1:3] and mask.axes.array_shape == image.axes.array_shape:
        mask.axes = image.axes
    if mask.shape[1:3] != image.shape[1:3]:
        sizes = [f"{picture.shape[2]}x{picture.shape[1]}" for picture in (mask, image)]
        raise RefsepError(f"it is {sizes[0]} pixels, and the image is {sizes[1]}: draw it on the image itself")
    if mask.shape[0] not in (1, image.shape[0]):
        raise RefsepError(f"it has {mask.shape[0]} planes, and the image has {image.shape[0]}")
    pieces = []
    for index in range(mask.shape[0]):
        rows, cols = _painted_box(mask, index)
        if rows.start == rows.stop:
            continue
        size = (rows.stop - rows.start) * (cols.stop - cols.start)
        limits.require_memory(16 * size * mask.shape[3], "reading it", "give --box, --polygon or a region file")
        stored, there = mask.stored(index, rows, cols), index if mask.shape[0] > 1 else plane
        colours, alpha = stored[..., : mask.shape[3]], stored[..., -1] if mask.alpha else None
        copy = image.read(max(there, 0), rows, cols) if size > 0.25 * image.shape[1] * image.shape[2] else None
        label_map, colour = painted.interpreted(colours, alpha, copy, mask.lossy)
        if labels and mask.metadata.get("palette") and mask.shape[0] == 1:
            indices = images.FORMATS["gif"].code().palette_indices(path)[rows, cols]
            if indices[label_map != 0].all():
                label_map, colour = np.where(label_map != 0, indices, 0), False
        for piece in painted.labelled(label_map, colour, labels):
            pieces.append(replace(piece, top=piece.top + rows.start, left=piece.left + cols.start, plane=there))
    return pieces


def _painted_box(mask: Picture, plane: int) -> tuple[slice, slice]:
    """The box round all that is not black or clear, with a pixel to spare. A huge mask is read in bands."""
    _, height, width, channels = mask.shape
    down, across = np.zeros(height, bool), np.zeros(width, bool)
    for band in spans(height, max(1, 2**24 // width)):
        stored = mask.stored(plane, band)
        inked = (stored[..., :channels] != 0).any(2)
        if mask.alpha and (stored[..., -1] == 0).any():
            inked = stored[..., -1] != 0
        down[band], across = inked.any(1), across | inked.any(0)
    if not down.any():
        return slice(0, 0), slice(0, 0)
    y, x = np.flatnonzero(down), np.flatnonzero(across)
    top, left = max(int(y[0]) - 1, 0), max(int(x[0]) - 1, 0)
    return slice(top, min(int(y[-1]) + 2, height)), slice(left, min(int(x[-1]) + 2, width))
