"""A mark, held as cropped pieces so that its memory does not grow with the image."""

from dataclasses import dataclass, replace

import numpy as np

from refsep.threads import even_spans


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


def area(mark: Mark) -> int:
    return sum(int(np.count_nonzero(piece.inside)) for piece in mark)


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
