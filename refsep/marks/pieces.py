"""A mark, held as cropped pieces so that its memory does not grow with the image."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from refsep.threads import even_spans

EVERY_PLANE = -1
"""Where a piece of `--within` lies that names no plane."""


@dataclass(frozen=True)
class Piece:
    """Marked pixels of one label: `inside` is a boolean crop whose corner is at (`top`, `left`)."""

    top: int
    left: int
    inside: np.ndarray
    label: str = "1"
    plane: int = 0


Mark = tuple[Piece, ...]
"""Pieces of one label never overlap. None is empty, and all lie within the image."""


@dataclass(frozen=True)
class Marks:
    """All that is marked on an image."""

    pattern: Mark
    keep: Mark = ()
    """A sample of what must stay."""
    within: Mark | None = field(default=None, kw_only=True)
    """Where the pattern may be removed, if that is not everywhere."""
    chosen: ClassVar[bool] = True
    """By a person."""


def area(mark: Mark) -> int:
    return sum(int(np.count_nonzero(piece.inside)) for piece in mark)


def covered(mark: Mark, plane: int, rows: slice, cols: slice) -> np.ndarray:
    """Which of some pixels of a plane lie in a mark."""
    out = np.zeros((rows.stop - rows.start, cols.stop - cols.start), bool)
    for piece in (piece for piece in mark if piece.plane in (plane, EVERY_PLANE)):
        y, x = piece.top - rows.start, piece.left - cols.start
        part = piece.inside[max(-y, 0) : max(len(out) - y, 0), max(-x, 0) : max(out.shape[1] - x, 0)]
        out[max(y, 0) :, max(x, 0) :][: len(part), : part.shape[1]] |= part
    return out


def by_label(mark: Mark) -> dict[str, Mark]:
    labels = dict.fromkeys(piece.label for piece in mark)
    return {label: tuple(piece for piece in mark if piece.label == label) for label in labels}


def trimmed(piece: Piece) -> Piece | None:
    """The piece cut down to its marked pixels, or None if it has none."""
    rows, cols = np.flatnonzero(piece.inside.any(1)), np.flatnonzero(piece.inside.any(0))
    if not rows.size:
        return None
    top, left = int(rows[0]), int(cols[0])
    inside = piece.inside[top : rows[-1] + 1, left : cols[-1] + 1]
    return replace(piece, top=piece.top + top, left=piece.left + left, inside=inside)


def divided(mark: Mark, side: int) -> Mark:
    """The same pixels, in pieces no larger than `side` each way."""
    parts = []
    for piece in mark:
        for down in even_spans(piece.inside.shape[0], side):
            for across in even_spans(piece.inside.shape[1], side):
                top, left = piece.top + down.start, piece.left + across.start
                parts.append(trimmed(replace(piece, top=top, left=left, inside=piece.inside[down, across])))
    return tuple(part for part in parts if part is not None)


def largest(mark: Mark, side: int, count: int) -> Mark:
    """At most so many pieces, none larger than `side` each way, from the one that holds most."""
    return tuple(sorted(divided(mark, side), key=lambda piece: -np.count_nonzero(piece.inside))[:count])


def islands(mark: Mark, least: int) -> list[Mark]:
    """The parts that an empty row or column lies between, as far as they hold so many pixels."""
    separate = [part for piece in mark for part in _apart(piece, least)]
    joined: list[list[Piece]] = []
    for piece in separate:
        near = (
            [parts for parts in joined if any(_touch(piece, other) for other in parts)]
            if len(separate) < 200
            else joined
        )
        joined = [parts for parts in joined if all(parts is not each for each in near)]
        joined.append([*(other for parts in near for other in parts), piece])
    return [tuple(parts) for parts in joined]


def _apart(piece: Piece, least: int) -> list[Piece]:
    for axis in (0, 1):
        counts = piece.inside.sum(1 - axis).cumsum()
        gaps = np.flatnonzero((np.diff(counts) == 0) & (counts[1:] >= least) & (counts[-1] - counts[1:] >= least))
        if gaps.size:
            cut = int(gaps[len(gaps) // 2]) + 1
            first, second = np.split(piece.inside, [cut], axis)
            later = replace(piece, top=piece.top + cut * (1 - axis), left=piece.left + cut * axis, inside=second)
            halves = trimmed(replace(piece, inside=first)), trimmed(later)
            return [part for half in halves if half for part in _apart(half, least)]
    return [piece]


def _touch(one: Piece, other: Piece) -> bool:
    starts = zip((one.top, one.left), (other.top, other.left), one.inside.shape, other.inside.shape, strict=True)
    return one.plane == other.plane and all(a <= b + m and b <= a + n for a, b, n, m in starts)
