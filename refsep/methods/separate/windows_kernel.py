"""The spectra of half-overlapping n x n windows, one window a lane, and the way back.

An image comes as [row in block][column in block][block], with blocks of side n / 2 numbered along rows of
`across` and `pitch` floats for each place. So a window is four blocks, and neighbouring windows lie in
neighbouring lanes. A spectrum is [n / 2 + 1 rows][n columns], and each bin's two vectors are `step` floats
after the last's. `taper` is a sine, whose squares add up to 1 where windows overlap.
"""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, Ints, fma, inlined, load, shifted, store
from refsep.numerics.fourier_kernel import backward, forward

PAIR = 2 * LANES


@inlined
def _place(y: int, x: int, half: int, pitch: int, across: int) -> int:
    return ((y & (half - 1)) * half + (x & (half - 1))) * pitch + (y >= half) * across + (x >= half)


@inlined
def analyse(
    image: Floats,
    pitch: int,
    across: int,
    n: int,
    taper: Floats,
    turns: Floats,
    order: Ints,
    line: Floats,
    out: Floats,
    step: int,
) -> None:
    """Scaled so that a bin's mean square is the spectral density. Two columns share each transform."""
    half = n >> 1
    for x in range(0, n, 2):
        for y in range(n):
            at = _place(y, x, half, pitch, across)
            store(line, order[y] * PAIR, load(image, at) * taper[y])
            store(line, order[y] * PAIR + LANES, load(image, at + pitch) * taper[y])
        backward(line, n, PAIR, LANES, turns)
        left, right = taper[x] / n, taper[x + 1] / n
        for k in range(half + 1):
            here, there = shifted(line, k * PAIR), shifted(line, ((n - k) & (n - 1)) * PAIR)
            a, b, c, d = load(here, 0), load(here, LANES), load(there, 0), load(there, LANES)
            first, second = (shifted(out, (k * n + order[x]) * step), shifted(out, (k * n + order[x + 1]) * step))
            store(first, 0, (a + c) * left)
            store(first, LANES, (b - d) * left)
            store(second, 0, (b + d) * right)
            store(second, LANES, (c - a) * right)
    for k in range(half + 1):
        backward(shifted(out, k * n * step), n, step, LANES, turns)


@inlined
def synthesise(
    image: Floats,
    pitch: int,
    across: int,
    n: int,
    taper: Floats,
    turns: Floats,
    order: Ints,
    line: Floats,
    spectrum: Floats,
    step: int,
) -> None:
    """Add the windows to the image. The spectrum is overwritten."""
    half = n >> 1
    for k in range(half + 1):
        forward(shifted(spectrum, k * n * step), n, step, LANES, turns)
    for x in range(0, n, 2):
        left, right = taper[x] / (2 * n), taper[x + 1] / (2 * n)
        for k in range(half + 1):
            first, second = (
                shifted(spectrum, (k * n + order[x]) * step),
                shifted(spectrum, (k * n + order[x + 1]) * step),
            )
            paired = 0 < k < half
            a, b = load(first, 0) * left, load(first, LANES) * (left * paired)
            c, d = load(second, 0) * right, load(second, LANES) * (right * paired)
            here, there = shifted(line, k * PAIR), shifted(line, ((n - k) & (n - 1)) * PAIR)
            store(there, 0, a + d)
            store(there, LANES, c - b)
            store(here, 0, a - d)
            store(here, LANES, c + b)
        forward(line, n, PAIR, LANES, turns)
        for y in range(n):
            at = _place(y, x, half, pitch, across)
            store(image, at, fma(load(line, order[y] * PAIR), taper[y], load(image, at)))
            store(image, at + pitch, fma(load(line, order[y] * PAIR + LANES), taper[y], load(image, at + pitch)))
