"""How the STFT's half-overlapping windows are laid out in memory for the kernels, so that each vector lane is one."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.vectors import Floats, shifted
from refsep.methods.separate.estimators.spectral.stft_kernel import Grid, Windows
from refsep.methods.separate.signal.stft import sine_window
from refsep.numerics.fourier_kernel import transform
from refsep.threads import even_spans

BORDER = 128
"""Zeros round each working image, for the windows that overhang it. No window is larger."""


@dataclass(frozen=True)
class Band:
    """Some rows of one stage's windows, as blocks of half their side."""

    n: int
    top: int
    left: int
    down: int
    """Rows of windows; there is one more of blocks."""
    across: int

    @property
    def pitch(self) -> int:
        # An odd number of cache lines keeps a window's pixels from sharing a few cache sets.
        return round_up((self.down + 1) * self.across + 17, 16) | 16

    def packed(self, images: list[np.ndarray]) -> np.ndarray:
        out = buffer(len(images), self.n // 2, self.n // 2, self.pitch)
        for target, image in zip(out, images, strict=True):
            _pack(self._blocks(image), self._corner(image), target)
        return out

    def add(self, packed: np.ndarray, weights: np.ndarray, image: np.ndarray) -> None:
        """Add a packed image, times some weights, to its place in a working image."""
        line = np.empty(self.across * self.n // 2, "f4")
        _unpack(self._blocks(image), packed, line, self._corner(weights), self._corner(image))

    def _blocks(self, image: np.ndarray) -> "_Blocks":
        return _Blocks(self.n // 2, self.down + 1, self.across, self.pitch, image.strides[0] // 4)

    def _corner(self, image: np.ndarray) -> np.ndarray:
        return image[self.top :, self.left :]


class _Blocks(NamedTuple):
    side: int
    down: int
    across: int
    pitch: int
    stride: int
    """From one row of the working image to the next."""


@kernel
def _pack(blocks: _Blocks, image: Floats, out: Floats) -> None:
    side = blocks.side
    for y in range(side):
        for row in range(blocks.down):
            source = shifted(image, (row * side + y) * blocks.stride)
            for x in range(side):
                target = shifted(out, (y * side + x) * blocks.pitch + row * blocks.across)
                for column in range(blocks.across):
                    target[column] = source[column * side + x]


@kernel
def _unpack(blocks: _Blocks, packed: Floats, line: Floats, weights: Floats, image: Floats) -> None:
    side = blocks.side
    for y in range(side):
        for row in range(blocks.down):
            for x in range(side):
                source = shifted(packed, (y * side + x) * blocks.pitch + row * blocks.across)
                for column in range(blocks.across):
                    line[column * side + x] = source[column]
            start = (row * side + y) * blocks.stride
            for x in range(blocks.across * side):
                image[start + x] += line[x] * weights[start + x]


class Frame:
    """The shape of the working images, with their border, and where they are known."""

    def __init__(self, known: np.ndarray) -> None:
        self.known = known
        self.inside = np.s_[..., BORDER:-BORDER, BORDER:-BORDER]
        self._known_before = None if known.all() else np.pad(known.cumsum(1, "i4").cumsum(0, "i4"), (1, 0))

    def zeros(self, *lead: int) -> np.ndarray:
        return np.zeros((*lead, self.known.shape[0] + 2 * BORDER, self.known.shape[1] + 2 * BORDER), "f4")

    def bands(self, n: int, overhang: tuple[int, int], parts: int) -> list[Band]:
        """Every window of side n that touches the image, in at most so many parts."""
        half = n // 2
        down, across = (-(-length // half) + 1 for length in np.add(self.known.shape, overhang).tolist())
        top, left = (BORDER - extra - half for extra in overhang)
        return [
            Band(n, top + rows.start * half, left, rows.stop - rows.start, across)
            for rows in even_spans(down, -(-down // parts))
        ]

    def windows(self, band: Band, images: list[np.ndarray]) -> Windows:
        """The band's windows of each channel's three images."""
        n, half = band.n, band.n // 2
        y, x = (
            (first - BORDER + half * np.arange(count + 2)).clip(0, length)
            for first, count, length in zip(
                (band.top, band.left), (band.down, band.across), self.known.shape, strict=True
            )
        )
        corners = y[:, None] * x if self._known_before is None else self._known_before[y[:, None], x]
        counts = corners[2:, 2:] - corners[2:, :-2] - corners[:-2, 2:] + corners[:-2, :-2]
        missing, wanted = buffer(2, band.pitch)
        missing[: counts.size], wanted[: counts.size] = 1 - counts.ravel() / n**2, 1
        return Windows(
            images=band.packed(images),
            channels=len(images) // 3,
            size=counts.size,
            grid=Grid(pitch=band.pitch, across=band.across, taper=sine_window(n), fourier=transform(n)),
            missing=missing,
            wanted=wanted,
            neighbours=_neighbours(n),
        )


@cache
def _neighbours(n: int) -> np.ndarray:
    y, x = np.mgrid[: n // 2 + 1, :n]

    def index(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        beyond = y % n > n // 2
        return np.where(beyond, -y, y) % n * n + np.where(beyond, -x, x) % n

    steps = ((0, 1), (1, 0), (0, 2), (2, 0))
    return np.array([np.stack([index(y + j, x + i), index(y - j, x - i)], -1) for j, i in steps], "i4")
