"""A TIFF's samples as a viewer shows them: palettes expanded, few bits stretched, black lowest, colour as RGB."""

from typing import Any

import numpy as np

from refsep.files.failures import unsupported

MIN_IS_WHITE, GREY, RGB, PALETTE, YCBCR, CIELAB, ICCLAB = 0, 1, 2, 3, 6, 8, 9
CONVERTED = (YCBCR, CIELAB, ICCLAB)
_D50_TO_SRGB = np.array([[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.2290, 1.4052]])
_D50 = np.array([0.96422, 1.0, 0.82521])


def as_shown(array: np.ndarray, letters: str, photometric: int, key: Any) -> tuple[np.ndarray, str]:
    if photometric == PALETTE:
        if "S" in letters:
            raise unsupported("a palette with further channels", "convert it to RGB")
        table = key.colormap.T
        return (table >> 8 if table.max() > 255 else table).astype("u1")[
            array.view("u1") if array.dtype == bool else array
        ], letters + "S"
    if photometric in CONVERTED:
        colours = np.moveaxis(array, letters.index("S"), -1)[..., :3]
        top = np.iinfo(array.dtype).max
        for line in np.ndindex(colours.shape[:-2]):
            shares = _from_ycbcr(colours[line], key) if photometric == YCBCR else _from_lab(colours[line], photometric)
            colours[line] = np.rint(shares.clip(0, 1) * top)
        return array, letters
    array = stretched(array, key)
    if photometric == MIN_IS_WHITE and array.dtype.kind == "u":
        grey = array[(slice(None),) * letters.index("S") + (0,)] if "S" in letters else array
        np.subtract(2 ** max(key.bitspersample, 8) - 1, grey, out=grey)
    return array, letters


def has_few_bits(key: Any) -> bool:
    """tifffile itself stretches samples of unequal depths, as in RGB565."""
    return isinstance(key.bitspersample, int) and key.bitspersample < 8


def stretched(array: np.ndarray, key: Any) -> np.ndarray:
    if not has_few_bits(key):
        return array
    return np.rint(np.linspace(0, 255, 2**key.bitspersample)).astype("u1")[array.astype("u1", copy=False)]


def _ratios(key: Any, code: int, usual: list[float]) -> np.ndarray:
    stated = key.tags.valueof(code)
    return np.array(usual) if stated is None else np.divide(stated[::2], stated[1::2])


def _from_ycbcr(samples: np.ndarray, key: Any) -> np.ndarray:
    """TIFF 6.0, section 21."""
    top = np.iinfo(samples.dtype).max
    red, green, blue = _ratios(key, 529, [0.299, 0.587, 0.114])
    black, white = _ratios(key, 532, [0, top, *[(top + 1) / 2, top] * 2]).reshape(3, 2).T
    y, cb, cr = ((samples - black) / (white - black) * [1, (top // 2) / top, (top // 2) / top]).T
    r, b = y + cr * (2 - 2 * red), y + cb * (2 - 2 * blue)
    return np.stack([r, (y - red * r - blue * b) / green, b], 1)


def _from_lab(samples: np.ndarray, photometric: int) -> np.ndarray:
    """Under D50, as Photoshop writes it, to sRGB. CIELAB's a and b are signed, and ICCLAB's are offset."""
    top = np.iinfo(samples.dtype).max
    offset = samples[:, 1:] ^ (top + 1) // 2 if photometric == CIELAB else samples[:, 1:]
    a, b = (offset * (256 / (top + 1)) - 128).T
    y = (samples[:, 0] * (100 / top) + 16) / 116
    f = np.stack([y + a / 500, y, y - b / 200], 1)
    linear = (np.where(f > 6 / 29, f**3, 3 * (6 / 29) ** 2 * (f - 4 / 29)) * _D50 @ _D50_TO_SRGB.T).clip(0, 1)
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
