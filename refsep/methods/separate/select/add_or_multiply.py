"""Whether a pattern is additive or multiplicative. That shows in how its strength goes with the brightness."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.marks.pieces import Piece
from refsep.methods.separate.signal.stft import sine_window
from refsep.methods.separate.transforms import logarithm
from refsep.methods.separate.transforms.domain import Domain
from refsep.numerics.filters import blur, box_sums
from refsep.numerics.order_statistics import quantile
from refsep.numerics.spectra import radial_frequency, whitening

SIDE = 16
"""The side of the windows that are compared, in decimated pixels. Small ones fit within a bright or a dark patch."""
LEAD = 0.08
"""By so much the multiplicative hypothesis must beat the additive one to be tried first."""
DEEP = 0.65
"""A pattern that dips below this share of the light, as a halftone does, is distorted by the logarithm."""


class Mixings(NamedTuple):
    possible: list[str]
    """Those that the image allows, the likelier first."""
    lead: float = 0.0
    dip: float = 1.0
    """The share of the light that the darker marked pixels have."""

    def measures(self) -> list[float]:
        return [len(self.possible), float(np.arcsinh(10 * self.lead)), self.dip]


def measure(canvas: Canvas, piece: Piece, stride: int) -> Mixings:
    marked, canvas = canvas.around(piece, (SIDE * stride // 4,) * 2), replace(canvas, plane=piece.plane)
    size = [min(length, 384 * stride) for length in canvas.shape]
    tops, lefts = (
        np.linspace(0, n - side, min(2, -(-n // side)), dtype=int) for n, side in zip(canvas.shape, size, strict=True)
    )
    tiles = [canvas.tile(Box(int(top), int(left), *size)) for top in tops for left in lefts]
    if _sparse_counts(canvas, marked.box, *(tile.box for tile in tiles)):
        return Mixings(["multiply"])
    # No gain takes a value below zero.
    negative = np.mean([np.mean(tile.values < tile.black - 1e-6) for tile in tiles])
    if negative > 0.002 or np.mean(marked.values <= marked.black) > 0.1:
        return Mixings(["add"])
    light = marked.values - np.float32(marked.black)
    dip, ahead = (quantile(light / np.maximum(blur(light, 4 * stride), 1e-30), 0.15), lead(marked, tiles, stride))
    return Mixings(["multiply", "add"] if ahead > LEAD and dip > DEEP else ["add", "multiply"], ahead, dip)


def _sparse_counts(canvas: Canvas, *boxes: Box) -> bool:
    """Whether parts of the image are a few photons or none, from which nothing could be subtracted.

    Their values are whole and are sometimes 0, and their variance from pixel to pixel is their mean.
    """
    poisson = total = 0
    for box in boxes:
        values = canvas.source.read(canvas.plane, *box.slices)[: box.rows // SIDE * SIDE, : box.cols // SIDE * SIDE, 0]
        if not values.size or not (values == 0).any():
            continue
        if (values < 0).any() or (values.dtype.kind == "f" and (values > np.floor(values)).any()):
            return False
        squares = values.reshape(-1, SIDE, values.shape[1] // SIDE, SIDE).swapaxes(1, 2).reshape(-1, SIDE, SIDE)
        squares = squares[(squares == 0).any((1, 2))].clip(max=1e6)
        zeros, mean = (squares == 0).mean((1, 2)), squares.mean((1, 2))
        corners = np.diff(np.diff(squares, axis=1), axis=2)
        like = (abs((corners**2).mean((1, 2)) / 4 - mean) < 0.35 * mean) & (abs(zeros - np.exp(-mean)) < 0.15)
        sparse = mean > 0.015
        poisson, total = poisson + int((like & sparse).sum()), total + int(sparse.sum())
    return poisson > max(0.6 * total, 4)


def lead(marked: Tile, tiles: list[Tile], stride: int) -> float:
    """From the mark, each hypothesis predicts the pattern's energy in any window. This is how much better one does.

    The picture can add energy but cannot take any away, so too little in a window counts for more than too much.
    One that is far off either way, as on a star, favours neither.
    """
    own, own_brightness, _ = _windows(marked, stride, 64)
    spectra, brightness, rise = map(
        np.concatenate, zip(*(_windows(t, stride, 1200 // len(tiles)) for t in tiles), strict=True)
    )
    if not len(own) or len(spectra) < 20:
        return 0.0
    # The pattern's bins are those in which the mark's whitened spectrum stands above its floor.
    radius = radial_frequency(np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE)).ravel()
    white = whitening(radius, 0.2, power=2, above=0.07)
    typical = np.median(own, 0) * white
    on = (typical / (typical.max() + 1e-30)) ** 1.5
    off = (typical < np.median(typical)) * (white > 0) * (1 - on)

    def energies(rows: np.ndarray) -> list[np.ndarray]:
        return [rows * white @ weights / (weights.sum() + 1e-30) + 1e-30 for weights in (on, off)]

    (inside, outside), (own_inside, own_outside) = energies(spectra), energies(own)
    misses = []
    # Under the logarithm, a pattern that multiplies has one strength, and one that adds falls with the brightness.
    for power in (2, 0):
        pure = np.median(np.maximum(own_inside - own_outside, 0.2 * own_inside) * np.exp(power * own_brightness))
        error = np.log(inside / (pure * np.exp(-power * brightness) + outside))
        misses.append(np.where(error < 0, np.minimum(error**2, 2), np.log1p(np.minimum(error**2, 4))))
    return float(np.average(misses[0] - misses[1], weights=1 / (1 + (rise / 0.3) ** 2) ** 2))


def _windows(tile: Tile, stride: int, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For windows that are all lit: the spectrum of the logarithm, its mean, and how far it changes across them."""
    logs, known = Domain(multiplies=True).forward(tile)
    known = (known & (tile.values > tile.black).all(0))[::stride, ::stride]
    logs = logs[:3, ::stride, ::stride] / np.float32(logarithm.LOG_SCALE)
    if min(known.shape) < SIDE:
        return np.zeros((0, SIDE * (SIDE // 2 + 1))), np.zeros(0), np.zeros(0)
    step = max(SIDE // 4, int((known.size / most) ** 0.5))
    whole = box_sums(known, (SIDE, SIDE))[::step, ::step] > 0.97 * SIDE**2
    blocks = sliding_window_view(logs, (SIDE, SIDE), (1, 2))[:, ::step, ::step][:, whole]
    means = blocks.mean((2, 3), keepdims=True)
    spectra = np.fft.rfft2((blocks - means) * np.outer(sine_window(SIDE), sine_window(SIDE)))
    halves = np.eye(2, dtype="f4").repeat(SIDE // 2, 0) / (SIDE // 2)
    quarters = blocks.mean(0).reshape(-1, SIDE**2) @ np.kron(halves, halves)
    power = (spectra.real**2 + spectra.imag**2).sum(0, "f8").reshape(-1, SIDE * (SIDE // 2 + 1))
    return power, means.mean((0, 2, 3), "f8"), np.ptp(quarters, axis=1)
