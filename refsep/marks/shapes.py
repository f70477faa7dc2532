"""Drawn regions turned into marks. Pixel (row y, column x) covers x to x + 1, and is inside if its centre is."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from refsep.marks.pieces import Mark, Piece, trimmed


def polygon(rings: Iterable[np.ndarray], shape: tuple[int, int]) -> Piece | None:
    """The pixels inside rings of (x, y) points, by the even-odd rule: a ring within another is a hole."""
    rings = [np.asarray(ring, "f8") for ring in rings if len(ring) > 2]
    if not rings:
        return None
    start, end = np.concatenate(rings), np.concatenate([np.roll(ring, -1, 0) for ring in rings])
    (left, top), (right, bottom) = (
        np.ceil(ends - 0.5).clip(0, shape[::-1]).astype(int) for ends in (start.min(0), start.max(0))
    )
    first, last = np.ceil(np.sort([start[:, 1], end[:, 1]], 0) - 0.5).clip(top, bottom).astype(int)
    crossings = np.zeros((bottom - top, right - left + 1), "u1")
    for part in np.array_split(np.arange(len(start)), 1 + (last - first).sum() // 2**21):
        counts = (last - first)[part]
        edge = np.repeat(part, counts)
        y = first[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
        (x0, y0), (x1, y1) = start[edge].T, end[edge].T
        x = np.ceil(x0 + (y + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5).clip(left, right).astype(int)
        np.bitwise_xor.at(crossings, (y - top, x - left), 1)
    inside = np.bitwise_xor.accumulate(crossings, 1, out=crossings)[:, :-1].view(bool)
    return trimmed(Piece(int(top), int(left), inside))


def rectangle(x0: float, y0: float, x1: float, y1: float) -> np.ndarray:
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], "f8")


def ellipse(corners: np.ndarray) -> np.ndarray:
    """The ring inscribed in a rectangle, which may be turned."""
    angle = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]
    return corners.mean(0) + (np.cos(angle) * (corners[1] - corners[0]) + np.sin(angle) * (corners[3] - corners[0])) / 2


def points(places: np.ndarray, shape: tuple[int, int]) -> Piece | None:
    x, y = np.floor(places[((places >= 0) & (places < shape[::-1])).all(1)]).astype(int).T
    if not x.size:
        return None
    inside = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1), bool)
    inside[y - y.min(), x - x.min()] = True
    return Piece(int(y.min()), int(x.min()), inside)


def line(places: np.ndarray, shape: tuple[int, int]) -> Piece | None:
    """The pixels that a path runs through."""
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(places, axis=0).T))])
    steps = np.linspace(0, along[-1], int(min(2 * along[-1], 2**22)) + 2)
    return points(np.transpose([np.interp(steps, along, places[:, axis]) for axis in (0, 1)]), shape)


def rings(boxes: Iterable[tuple[float, ...]], polygons: Iterable[tuple[tuple[float, float], ...]]) -> list[np.ndarray]:
    """The corners of each `--box`, and then of each `--polygon`."""
    return [*(rectangle(x, y, x + width, y + height) for x, y, width, height in boxes), *map(np.array, polygons)]


def drawn(
    boxes: Iterable[tuple[float, ...]], polygons: Iterable[tuple[tuple[float, float], ...]], shape: tuple[int, int]
) -> list[Piece | None]:
    """The pieces of those, with None for one that holds no pixel of the image."""
    return [polygon([ring], shape) for ring in rings(boxes, polygons)]


def united(pieces: Iterable[Piece]) -> Mark:
    """The same pixels, with the overlaps between pieces of one label and plane taken out."""
    done: dict[tuple[str, int], list[Piece]] = {}
    for piece in pieces:
        earlier, inside = done.setdefault((piece.label, piece.plane), []), piece.inside
        for other in earlier:
            y, x = other.top - piece.top, other.left - piece.left
            if -len(other.inside) < y < len(inside) and -other.inside.shape[1] < x < inside.shape[1]:
                inside = inside.copy() if inside is piece.inside else inside
                theirs = other.inside[max(-y, 0) : len(inside) - y, max(-x, 0) : inside.shape[1] - x]
                inside[max(y, 0) :, max(x, 0) :][: len(theirs), : theirs.shape[1]] &= ~theirs
        if left := trimmed(replace(piece, inside=inside)):
            earlier.append(left)
    return tuple(piece for group in done.values() for piece in group)


def inverted(mark: Mark, shape: tuple[int, int], plane: int) -> Mark:
    """Every other pixel of the planes that are marked, or of `plane` if none is."""
    pieces = []
    for index in sorted({piece.plane for piece in mark} or {plane}):
        inside = np.ones(shape, bool)
        for piece in mark:
            if piece.plane == index:
                inside[piece.top :, piece.left :][: len(piece.inside), : piece.inside.shape[1]] &= ~piece.inside
        pieces.append(trimmed(Piece(0, 0, inside, plane=index)))
    return tuple(filter(None, pieces))
