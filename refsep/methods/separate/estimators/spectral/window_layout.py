"""How the STFT's half-overlapping windows are laid out in memory for the kernels, so that each vector lane is one."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from refsep.jit.buffers import buffer, round_up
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

    def view(self, image: np.ndarray) -> np.ndarray:
        half = self.n // 2
        region = image[self.top : self.top + (self.down + 1) * half, self.left : self.left + self.across * half]
        return region.reshape(self.down + 1, half, self.across, half).transpose(1, 3, 0, 2)

    def blocks(self, packed: np.ndarray) -> np.ndarray:
        return packed[..., : (self.down + 1) * self.across].reshape(*packed.shape[:-1], -1, self.across)

    def packed(self, images: list[np.ndarray]) -> np.ndarray:
        out = buffer(len(images), self.n // 2, self.n // 2, self.pitch)
        for target, image in zip(self.blocks(out), images, strict=True):
            target[...] = self.view(image)
        return out


class Frame:
    """The shape of the working images, with their border, and where they are known."""

    def __init__(self, known: np.ndarray) -> None:
        self.known, self.complete = known, bool(known.all())
        self.inside = np.s_[..., BORDER:-BORDER, BORDER:-BORDER]
        self._known_before = None if self.complete else np.pad(known.cumsum(1, "i4").cumsum(0, "i4"), (1, 0))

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

    def overlap_add(self, bands: list[Band], packed: list[np.ndarray], spare: np.ndarray) -> np.ndarray:
        """The sum of one packed image from each band, without the border. It is a view of `spare`."""
        spare[self.inside] = 0
        for band, image in zip(bands, packed, strict=True):
            band.view(spare)[...] += band.blocks(image)
        return spare[self.inside]


@cache
def _neighbours(n: int) -> np.ndarray:
    y, x = np.mgrid[: n // 2 + 1, :n]

    def index(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        beyond = y % n > n // 2
        return np.where(beyond, -y, y) % n * n + np.where(beyond, -x, x) % n

    steps = ((0, 1), (1, 0), (0, 2), (2, 0))
    return np.array([np.stack([index(y + j, x + i), index(y - j, x - i)], -1) for j, i in steps], "i4")
