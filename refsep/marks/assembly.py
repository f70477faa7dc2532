"""A mask's pieces, boxes and polygons, made into one mark as the options ask."""

from dataclasses import replace

import numpy as np

from refsep.errors import RefsepError
from refsep.marks import shapes
from refsep.marks.painted import MAX_LABELS
from refsep.marks.pieces import EVERY_PLANE, Mark, Piece, area, by_label
from refsep.request import Request

TINY = 64
"""So few pixels hold no more than a period or two of any pattern."""


def assembled(from_mask: list[Piece], request: Request, shape: tuple[int, ...], name: str) -> tuple[Mark, list[str]]:
    """The mark and any warnings, on an image of (planes, rows, cols, ...). `name` is the mask's."""
    size, warnings = (shape[1], shape[2]), []
    if request.plane >= shape[0]:
        raise RefsepError(f"--plane {request.plane}: it has {shape[0]} plane(s), counted from 0")
    labels = list(dict.fromkeys(piece.label for piece in from_mask))
    if request.label and labels:
        if request.label not in labels:
            raise RefsepError(f"mask {name} has no label {request.label!r}; it has {', '.join(map(repr, labels[:20]))}")
        from_mask = [piece for piece in from_mask if piece.label == request.label]
    if request.invert_mask:
        from_mask = list(shapes.inverted(tuple(from_mask), size, request.plane))
    if request.mask and not from_mask:
        way_out = "leave --invert-mask out" if request.invert_mask else "paint the pattern in white on black"
        raise RefsepError(f"mask {name} is empty: {way_out}")
    covered = area(tuple(from_mask)) / (size[0] * size[1] * max(1, len({piece.plane for piece in from_mask})))
    if covered > 0.5 and not request.invert_mask:
        warnings.append(
            f"the mask covers {min(covered, 1):.0%} of the image; if you marked in black, add --invert-mask"
        )
    pieces, free = list(from_mask), (str(n) for n in range(1, 10**9) if str(n) not in labels)
    for index, piece in enumerate(shapes.drawn(request.box, request.polygon, size)):
        if piece is None:
            raise _outside(_typed("--box", request.box[index]) if index < len(request.box) else "a --polygon", size)
        pieces.append(replace(piece, label=next(free), plane=request.plane))
    if not request.each_label:
        pieces = [replace(piece, label=request.label or "1") for piece in pieces]
    if len({piece.label for piece in pieces}) > MAX_LABELS:
        raise RefsepError(f"the mark has over {MAX_LABELS} labels: give regions of one pattern the same name")
    return shapes.united(pieces), warnings


def to_keep(from_mask: list[Piece], request: Request, shape: tuple[int, ...], name: str) -> Mark:
    """The sample of what must stay. `name` is that of its mask."""
    size, pieces = (shape[1], shape[2]), list(from_mask)
    if request.keep and not pieces:
        raise RefsepError(f"--keep {name} is empty: paint what must stay in white on black")
    for index, piece in enumerate(shapes.drawn(request.keep_box, request.keep_polygon, size)):
        if piece is None:
            boxes = request.keep_box
            raise _outside(_typed("--keep-box", boxes[index]) if index < len(boxes) else "a --keep-polygon", size)
        pieces.append(replace(piece, plane=request.plane))
    return shapes.united(replace(piece, label="keep") for piece in pieces)


def to_confine(from_mask: list[Piece], request: Request, shape: tuple[int, ...], name: str, deep: bool) -> Mark | None:
    """Where the pattern may be removed, or None for everywhere. Unless its mask is `deep`, that is on every plane."""
    if request.within and not from_mask:
        raise RefsepError(f"--within {name} is empty: paint the region in white on black")
    pieces = [piece if deep else replace(piece, plane=EVERY_PLANE) for piece in from_mask]
    for index, piece in enumerate(
        shapes.drawn(boxes := request.within_box, request.within_polygon, (shape[1], shape[2]))
    ):
        if piece is None:
            drawn = _typed("--within-box", boxes[index]) if index < len(boxes) else "a --within-polygon"
            raise _outside(drawn, (shape[1], shape[2]))
        pieces.append(replace(piece, plane=EVERY_PLANE))
    return tuple(pieces) if request.confined else None


def doubts(mark: Mark, request: Request, shape: tuple[int, ...]) -> list[str]:
    """Warnings of shapes that were likely mistyped, and of a mark too small to show a pattern."""
    warnings, size, settings = [], (shape[1], shape[2]), request.settings
    # Where single pixels or the patches around them are the reference, a few are enough.
    spectra = settings.patch == (1, 1) or (not settings.patch and shape[3] > 8 and request.command != "separate")
    needs_area = (
        not (settings.literal or spectra or request.command in ("nlmeans", "embed")) and size[0] * size[1] > 16 * TINY
    )
    for prefix, boxes, polygons in (
        ("--", request.box, request.polygon),
        ("--keep-", request.keep_box, request.keep_polygon),
        ("--within-", request.within_box, request.within_polygon),
    ):
        names = [*(_typed(f"{prefix}box", box) for box in boxes), *[f"a {prefix}polygon"] * len(polygons)]
        wanted = [*(box[2] * box[3] for box in boxes), *map(_enclosed, polygons)]
        for name, whole, piece in zip(names, wanted, shapes.drawn(boxes, polygons, size), strict=True):
            pixels = area((piece,)) if piece else 0
            if pixels < min(0.5 * whole - 4, size[0] * size[1]):
                warnings.append(
                    f"{name} lies mostly outside the image's {size[1]}x{size[0]} pixels: X is the column, Y the row"
                    + (", and W,H are a width and a height" if "box" in name else "")
                )
            elif needs_area and pixels < TINY and prefix == "--":
                warnings.append(f"{name} holds only {pixels} pixel(s): mark at least four periods of the pattern")
    if needs_area and not warnings and (least := min(map(area, by_label(mark).values()), default=TINY)) < TINY:
        warnings.append(f"the mark has only {least} pixel(s): mark at least four periods of the pattern")
    return warnings


def _enclosed(corners: tuple[tuple[float, float], ...]) -> float:
    x, y = np.transpose(corners).astype(float)
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def _typed(flag: str, box: tuple[float, ...]) -> str:
    return f"{flag} {','.join(map(str, box))}"


def _outside(drawn: str, size: tuple[int, int]) -> RefsepError:
    return RefsepError(f"{drawn} holds none of its {size[1]}x{size[0]} pixels: X is the column and Y the row")
