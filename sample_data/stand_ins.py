"""Generated stand-ins for the two images of "Filtering via a Reference Set", with what its experiments rest on."""

import numpy as np

from sample_data.backdrops import field, painting

SIDE = 384
SCARF_MARK, SECTION_MARK = (150, 96, 20, 20), (30, 150, 60, 17)
"""Boxes of about the paper's 400 and 1,000 pixels."""


def _within(distance: np.ndarray) -> np.ndarray:
    return np.clip(0.5 + distance, 0, 1)


def scarf() -> np.ndarray:
    """A striped cloth that ends in shadow, beside a like cloth and an unlike one."""
    rng, (y, x) = np.random.default_rng(3), np.mgrid[:SIDE, :SIDE]
    image, folds = painting(rng, SIDE).mean(2), field(rng, y.shape, 22)
    light = 1 - 0.6 / (1 + np.exp((270 - x) / 8))
    cloths = [
        (_within(48 - abs(y - 100 - 0.001 * (x - 150) ** 2)) * _within(160 - abs(x - 200)), 0.5, 4.6, light),
        (_within(55 - np.hypot(x - 290, y - 300)), 0.76, 4.3, 0.95),
        (_within(60 - np.maximum(abs(x - 100), abs(y - 290))), 2.0, 7.0, 1.0),
    ]
    for cover, angle, period, shade in cloths:
        stripes = np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle) + 0.8 * folds) / period)
        image += cover * (shade * (0.55 + 0.02 * folds + 0.33 * stripes) - image)
    return np.asarray((255 * image + rng.normal(0, 2, y.shape)).clip(0, 255), "u1")


def section() -> np.ndarray:
    """Level layers, crossed by diagonal ones, and steep ones beside them."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:SIDE, :SIDE]
    image = 0.5 + rng.normal(0, 0.004, y.shape)
    for angle, offset, half in ((0.0, 160, 60), (0.75, -30, 42), (1.45, -305, 26)):
        across = y * np.cos(angle) - x * np.sin(angle) + 0.7 * field(rng, y.shape, 40)
        beds = np.sin(2 * np.pi * across / 12) * (1 + 0.15 * np.sin(across / 9))
        image += 0.16 * beds * _within((half - abs(across - offset)) / 8)
    return np.asarray((255 * image).clip(0, 255), "u1")
