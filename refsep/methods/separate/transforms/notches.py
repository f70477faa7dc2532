"""Ink can hide the rules that it crosses. Taking them from it all the same leaves light notches.

A notch is what a white top-hat (Serra, 1982) finds in a dark stroke of the residual, and did not find in the image.
"""

import numpy as np

from refsep.numerics.filters import blur
from refsep.numerics.morphology import square

NOTCH, STROKE = 7, 15
"""Each is narrower than so many pixels."""
VISIBLE = 0.07
"""A notch counts from this height on, on the grey scale, and wholly from twice that."""
INK = (0.1, 0.25)
"""Over this range of its depth below the paper, a pixel comes to be ink."""


def made(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The part of a dark pattern, (channels, rows, cols), whose removal would make them."""

    def top_hat(image: np.ndarray) -> np.ndarray:
        return np.asarray(image - square(np.maximum, square(np.minimum, image, NOTCH), NOTCH))

    grey = blur((residual := values - pattern).mean(0), 0.7)
    depth = square(np.minimum, square(np.maximum, grey, STROKE), STROKE) - grey
    ink = ((depth - INK[0]) / (INK[1] - INK[0])).clip(0, 1)
    notch = np.minimum(top_hat(residual) - top_hat(values), -pattern).clip(0)
    return np.asarray(-ink * notch * (notch.max(0) / VISIBLE - 1).clip(0, 1))
