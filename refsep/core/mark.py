"""A mark, held as cropped pieces so that its memory does not grow with the image."""

from dataclasses import dataclass

import numpy as np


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
