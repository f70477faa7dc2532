"""A small U-Net (Ronneberger, Fischer and Brox, 2015), from an image's features to its pattern.

It is written once, in operations that NumPy and PyTorch share. Images are (batch, rows, cols, channels).
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from refsep.methods.separate.estimators.unet.bands import OF_LOOK

WIDTHS = (24, 32, 48, 56, 56)
"""The channels of each level. The first has half of the image's rows and columns, and each next one half again."""
CELL = 2 ** len(WIDTHS)
"""An image's sides are multiples of this."""
FEATURES, BANDS, OUTPUTS = 10, 6, 9
OPPONENT = np.array([[1, 1, 1], [1, -2, 1], [1, 0, -1]], "f4") / np.sqrt([[3], [6], [2]], dtype="f4")
"""Grey, magenta against green, and red against blue. It is a rotation."""
LEAST = 0.002
"""No contrast is taken to be lower."""
Array = Any
Convolution = Callable[[Array, Array], Array]
"""Of an image, with zeros around it, and a (3, 3, inputs, outputs) kernel."""


def _shapes() -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {"first": (3, 3, 4 * FEATURES, WIDTHS[0]), "last": (WIDTHS[0], 4 * OUTPUTS)}
    for level, (fine, coarse) in enumerate(pairwise(WIDTHS)):
        shapes |= {f"down {level}": (4 * fine, coarse), f"up {level}": (coarse, 4 * fine)}
        for name, width in ((f"encode {level}", coarse), (f"decode {level}", fine)):
            shapes |= dict.fromkeys((f"{name} a", f"{name} b"), (3, 3, width, width)) | {f"{name} bias": (width,)}
            shapes[f"{name} mark"] = BANDS + 1, width
    return shapes


SHAPES = _shapes()


def convolve(images: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The rows are laid end to end, so that each tap is one product of matrices."""
    count, rows, cols, _ = images.shape
    flat, size = np.pad(images, [(0, 0), (1, 2), (1, 1), (0, 0)]).reshape(count, -1, kernel.shape[2]), rows * (cols + 2)
    out = np.zeros((count, size, kernel.shape[3]), "f4")
    for y, x in np.ndindex(3, 3):
        out += flat[:, y * (cols + 2) + x :][:, :size] @ kernel[y, x]
    return out.reshape(count, rows, cols + 2, -1)[:, :, :cols]


def _gathered(x: Array) -> Array:
    """Each 2x2 pixels become one, of four times the channels."""
    count, rows, cols, depth = x.shape
    return x.reshape(count, rows // 2, 2, cols // 2, 2 * depth).swapaxes(2, 3).reshape(count, rows // 2, cols // 2, -1)


def _spread(x: Array) -> Array:
    """It undoes `_gathered`."""
    count, rows, cols, _ = x.shape
    return x.reshape(count, rows, cols, 2, -1).swapaxes(2, 3).reshape(count, 2 * rows, 2 * cols, -1)


class Inputs(NamedTuple):
    features: Array
    bands: Array
    """In the `unit` of the mark."""
    mark: Array
    """(1, 1, `BANDS` + 1): the log of each band's contrast in that unit, and of the unit."""

    def as_batch(self) -> "Inputs":
        """From those of one image."""
        return Inputs(*(each[None] for each in self))


def _bands(look: str, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(`BANDS`, rows, cols): the look's two, each in `OPPONENT` colours."""
    return np.concatenate([np.tensordot(OPPONENT, band * known, 1) for band in OF_LOOK[look](values, known)])


def contrasts(look: str, values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The root mean square of each band within a mark."""
    squares = (_bands(look, values, inside)[:, inside] ** 2).mean(1)
    return np.sqrt(squares + 0.01 * squares.mean() + LEAST**2, dtype="f4")


def unit(marked: np.ndarray) -> np.float32:
    """The contrast of a whole mark, from its `contrasts`."""
    return np.float32(np.sqrt((marked**2).sum() / 3))


def inputs(look: str, values: np.ndarray, known: np.ndarray, marked: np.ndarray) -> Inputs:
    """From (3, rows, cols) on the grey scale, and its mark's `contrasts`."""
    bands, size = _bands(look, values, known), unit(marked)
    colours = np.tensordot(OPPONENT, values - np.float32(0.5), 1) * known
    features = np.concatenate(
        [colours.clip(-2, 2), np.arcsinh(bands / marked[:, None, None]), ~known[None]], dtype="f4"
    )
    mark = np.log(np.r_[2 * marked / size, (25 * size).clip(max=25)], dtype="f4")
    return Inputs(np.moveaxis(features, 0, -1), np.moveaxis(bands / size, 0, -1), mark[None, None])


def pattern(
    weights: Mapping[str, Array], given: Inputs, conv: Convolution = convolve, hidden: list[Array] | None = None
) -> Array:
    """In the unit and the colours of the bands. It is a share of each of those, and a term of its own.

    Each block's `hidden` layer is added to that list, if one is given.
    """

    def block(x: Array, name: str) -> Array:
        inner = (conv(x, weights[f"{name} a"]) + weights[f"{name} bias"] + given.mark @ weights[f"{name} mark"]).clip(0)
        if hidden is not None:
            hidden.append(inner)
        return x + conv(inner, weights[f"{name} b"])

    levels = [conv(_gathered(given.features), weights["first"])]
    for level in range(len(WIDTHS) - 1):
        levels.append(block(_gathered(levels[-1]) @ weights[f"down {level}"], f"encode {level}"))
    x = levels.pop()
    for level, skipped in reversed([*enumerate(levels)]):
        x = block(skipped + _spread(x @ weights[f"up {level}"]), f"decode {level}")
    out = _spread(x @ weights["last"])
    taken = out[..., 3:] * given.bands.clip(-8, 8)
    return out[..., :3] + taken[..., :3] + taken[..., 3:]
