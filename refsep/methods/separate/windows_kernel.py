"""The spectra of half-overlapping n x n windows, one window a lane, and the way back.

A packed image is [row in block][column in block][block], with blocks of side n / 2 numbered along their rows. So a
window is four blocks, and neighbouring windows lie in neighbouring lanes. A spectrum is [n / 2 + 1 rows][n columns]
of `PAIR`s.
"""

from typing import NamedTuple

from refsep.jit.cpu import LANES
from refsep.jit.vectors import PAIR, Floats, Ints, fma, load, shifted, store
from refsep.numerics.fourier_kernel import Transform, backward, forward


class Grid(NamedTuple):
    pitch: int
    """Floats from one place in a block to the next place."""
    across: int
    """Blocks in a row."""
    taper: Floats
    fourier: Transform
    """Its length is the windows' side."""


class Windows(NamedTuple):
    images: Floats
    """Each channel's P, Q and R, packed."""
    channels: int
    size: int
    """How many windows there are."""
    grid: Grid
    missing: Floats
    """The share of each window's pixels that is not known."""
    wanted: Floats
    """1 for a window, and 0 for a spare lane after the last."""
    neighbours: Ints
    """[4][bin][2]: each bin's two neighbours across and down, one bin away and then two. The half plane is mirrored."""


def _place(y: int, x: int, half: int, grid: Grid) -> int:
    return ((y & (half - 1)) * half + (x & (half - 1))) * grid.pitch + (y >= half) * grid.across + (x >= half)


def analyse(image: Floats, grid: Grid, line: Floats, out: Floats) -> None:
    """Scaled so that a bin's mean square is the spectral density. Two columns share each transform, in `line`."""
    n, order, pitch, taper = grid.fourier.n, grid.fourier.order, grid.pitch, grid.taper
    half = n >> 1
    for x in range(0, n, 2):
        for y in range(n):
            at = _place(y, x, half, grid)
            store(line, order[y] * PAIR, load(image, at) * taper[y])
            store(line, order[y] * PAIR + LANES, load(image, at + pitch) * taper[y])
        backward(line, grid.fourier)
        left, right = taper[x] / n, taper[x + 1] / n
        for k in range(half + 1):
            here, there = shifted(line, k * PAIR), shifted(line, ((n - k) & (n - 1)) * PAIR)
            a, b, c, d = load(here, 0), load(here, LANES), load(there, 0), load(there, LANES)
            first, second = (shifted(out, (k * n + order[x]) * PAIR), shifted(out, (k * n + order[x + 1]) * PAIR))
            store(first, 0, (a + c) * left)
            store(first, LANES, (b - d) * left)
            store(second, 0, (b + d) * right)
            store(second, LANES, (c - a) * right)
    for k in range(half + 1):
        backward(shifted(out, k * n * PAIR), grid.fourier)


def synthesise(spectrum: Floats, grid: Grid, line: Floats, image: Floats) -> None:
    """Add the windows to the image. The spectrum is overwritten."""
    n, order, pitch, taper = grid.fourier.n, grid.fourier.order, grid.pitch, grid.taper
    half = n >> 1
    for k in range(half + 1):
        forward(shifted(spectrum, k * n * PAIR), grid.fourier)
    for x in range(0, n, 2):
        left, right = taper[x] / (2 * n), taper[x + 1] / (2 * n)
        for k in range(half + 1):
            first, second = (
                shifted(spectrum, (k * n + order[x]) * PAIR),
                shifted(spectrum, (k * n + order[x + 1]) * PAIR),
            )
            paired = 0 < k < half
            a, b = load(first, 0) * left, load(first, LANES) * (left * paired)
            c, d = load(second, 0) * right, load(second, LANES) * (right * paired)
            here, there = shifted(line, k * PAIR), shifted(line, ((n - k) & (n - 1)) * PAIR)
            store(there, 0, a + d)
            store(there, LANES, c - b)
            store(here, 0, a - d)
            store(here, LANES, c + b)
        forward(line, grid.fourier)
        for y in range(n):
            at = _place(y, x, half, grid)
            store(image, at, fma(load(line, order[y] * PAIR), taper[y], load(image, at)))
            store(image, at + pitch, fma(load(line, order[y] * PAIR + LANES), taper[y], load(image, at + pitch)))
