"""How the STFT's half-overlapping windows are laid out in memory for the kernels, so that each vector lane is one."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, odd_lines
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, load_some, shifted, store
from refsep.methods.separate.estimators.spectral.stft_kernel import Grid, Windows
from refsep.methods.separate.signal.stft import sine_window
from refsep.numerics.fourier_kernel import transform
from refsep.numerics.transpose_kernel import from_narrow, to_narrow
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
        """With room for a last vector of windows."""
        return odd_lines((self.down + 1) * self.across + 16)

    def packed(self, images: list[np.ndarray]) -> np.ndarray:
        out, blocks = buffer(len(images), self.n // 2, self.n // 2, self.pitch, zeroed=False), self._blocks(images[0])
        for target, image in zip(out, images, strict=True):
            _pack(blocks, image[self.top :, self.left :], target)
        return out

    def add(self, packed: np.ndarray, *targets: tuple[np.ndarray, np.ndarray]) -> None:
        """Add a packed image to its place in one or two working images. A target is some weights, and an image."""
        first, last = (_Target(*(each[self.top :, self.left :] for each in targets[k])) for k in (0, -1))
        _unpack(self._blocks(first.image), packed, first, last, len(targets))

    def _blocks(self, image: np.ndarray) -> "_Blocks":
        one, other = buffer(2, self.n // 2 * self.pitch + 16, zeroed=False)
        return _Blocks(self.n // 2, self.down + 1, self.across, self.pitch, image.strides[0] // 4, one, other)


class _Blocks(NamedTuple):
    side: int
    down: int
    across: int
    pitch: int
    stride: int
    """From one row of the working image to the next."""
    one: Floats
    other: Floats
    """Each has room for one row of every block."""


class _Target(NamedTuple):
    weights: Floats
    image: Floats


@kernel
def _pack(blocks: _Blocks, image: Floats, out: Floats) -> None:
    """The same row of every block is put end to end, and transposed."""
    side, width, size = blocks.side, blocks.across * blocks.side, blocks.side * blocks.pitch
    for y in range(side):
        for row in range(blocks.down):
            for x in range(0, width, LANES):
                store(blocks.one, row * width + x, load_some(image, (row * side + y) * blocks.stride + x, width - x))
        for x in range(blocks.down * width, size, LANES):
            store(blocks.one, x, 0.0)
        from_narrow(blocks.one, size, side, blocks.other, shifted(out, y * size))


@kernel
def _unpack(blocks: _Blocks, packed: Floats, first: _Target, second: _Target, targets: int) -> None:
    """It adds zeros up to a vector beyond each row's end, which lies in the border."""
    side, width, size = blocks.side, blocks.across * blocks.side, blocks.side * blocks.pitch
    for y in range(side):
        source = to_narrow(shifted(packed, y * size), size, side, blocks.one, blocks.other)
        for k in range(targets):
            weights, image = second if k else first
            for row in range(blocks.down):
                at = (row * side + y) * blocks.stride
                for x in range(0, width, LANES):
                    change = load_some(source, row * width + x, width - x)
                    store(image, at + x, fma(change, load(weights, at + x), load(image, at + x)))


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
